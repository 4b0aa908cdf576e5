"""The daemon, its servers and a simulated plant. Cycles run in the background, each a second of the plant's time."""

import asyncio
from contextlib import asynccontextmanager, suppress

import httpx

from controller.serve.servers import serving
from controller.serve.tokens import Role, create_token
from controller.site.serve import LOOPBACK, Address
from controller.studies.demo.controls import Controls
from tests.runtime.rig import QUICK, rig_for
from tests.waiting import PATIENCE_S, until


class Served:
    def __init__(self, rig, servers, http, pause_s):
        self.rig, self.daemon, self.plant = rig, rig.daemon, rig.plant
        self.servers, self.url, self.http = servers, servers.url, http
        self.operator = create_token(rig.data_dir, "control-room", Role.OPERATOR)
        self.viewer = create_token(rig.data_dir, "wall", Role.VIEWER)
        self._pause_s, self._cycling, self._stopping = pause_s, None, False

    def resume(self):
        self._stopping = False
        self._cycling = asyncio.create_task(self._cycle())

    async def pause(self):
        self._stopping = True
        if self._cycling:
            await self._cycling

    async def stall(self):
        await self.pause()
        self.rig.served.advance(10)

    async def command(self, method, path, body=None):
        return await self.http.request(method, f"/api/v1/{path}", json=body, headers=bearer(self.operator))

    async def status(self):
        return (await self.http.get("/api/v1/status", headers=bearer(self.viewer))).json()

    async def until(self, reached):
        """`reached` is given each decision."""
        await until(lambda: self.daemon.latest and reached(self.daemon.latest.decision))

    @property
    def grid_kw(self):
        """At the plant, and not as the controller sees it."""
        return self.plant.read("pcc")["power_kw"]

    async def _cycle(self):
        while not self._stopping:
            await self.rig.run()
            await asyncio.sleep(self._pause_s)


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@asynccontextmanager
async def serve(
    data_dir, *overrides, source="starter", write=True, demo=False, pause_s=0.02, cycling=True, verify=False
):
    async with (
        rig_for(data_dir, source, (*QUICK, *overrides), write=write) as rig,
        serving(rig.daemon, Address(LOOPBACK, 0), Controls(rig.served) if demo else None) as servers,
        httpx.AsyncClient(base_url=servers.url, trust_env=False, timeout=PATIENCE_S, verify=verify) as http,
    ):
        served = Served(rig, servers, http, pause_s)
        if cycling:
            await rig.run_until(lambda decision: decision.targets)
            served.resume()
        try:
            yield served
        finally:
            with suppress(asyncio.CancelledError):
                await served.pause()
