import asyncio

import structlog

from controller.cli.listen import ListenOption, address_of
from controller.cli.options import DEFAULT_DATA_DIR, DataDirOption, SetOption, SiteArgument
from controller.control.fitness import run_problems
from controller.runtime.daemon import Daemon
from controller.runtime.logs import configure_logs
from controller.runtime.service import run_as_service
from controller.runtime.signals import until_stopped
from controller.serve.servers import serving
from controller.site.load import load_site
from controller.site.schema import Site

log = structlog.get_logger()


def command(
    source: SiteArgument,
    data_dir: DataDirOption = DEFAULT_DATA_DIR,
    listen: ListenOption = None,
    overrides: SetOption = None,
) -> None:
    """Run the daemon. Without control.write it is in shadow mode, and writes nothing. SIGHUP reloads SITE."""

    def read_site() -> Site:
        return load_site(source, overrides, also=run_problems)

    async def run(site: Site) -> None:
        async with Daemon(site, data_dir) as daemon, serving(daemon, address):
            log.info("started", site=site.name, data_dir=str(data_dir))
            await run_as_service(daemon, read_site)

    address, site = address_of(listen), read_site()
    configure_logs()
    asyncio.run(until_stopped(run(site)))
    log.info("stopped")
