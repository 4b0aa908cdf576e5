"""The dashboard in headless Chromium. Every test also demands a clean console, and no request to another origin."""

import asyncio
import re
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
import pytest_asyncio
from playwright.async_api import expect

from controller.serve.tokens import revoke_token
from tests.serve.browser import PHONE, chromium, watched_page
from tests.serve.rig import serve
from tests.serve.sites import crowded_site

expect.set_options(timeout=60_000)
pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def shared_browser():
    async with chromium() as browser:
        yield browser


@pytest_asyncio.fixture(loop_scope="module")
async def browser(shared_browser):
    yield shared_browser
    for context in shared_browser.contexts:
        await context.close()


@asynccontextmanager
async def demo():
    """The address that `mgcc demo` prints."""
    options = "--listen", "127.0.0.1:0", "--no-outage", "--speed", "4", "--set", "control.auto_reconnect=false"
    mgcc, pipe = Path(sys.executable).with_name("mgcc"), asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(mgcc, "demo", *options, stdout=pipe, stderr=pipe)
    try:
        line = await asyncio.wait_for(process.stderr.readuntil(b"#token="), 120) + await process.stderr.readline()
        yield re.search(r"Dashboard: (\S+)", line.decode())[1]
    finally:
        process.terminate()
        _, errors = await process.communicate()
    assert process.returncode == 0 and b"Traceback" not in errors, errors.decode()[-2000:]


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


async def test_the_demo_loses_the_grid_and_an_operator_brings_it_back(browser):
    async with demo() as address:
        page, faults = await watched_page(browser, address.partition("/#")[0])
        await page.goto(address)
        await expect(page.locator("#ready .verdict")).to_have_text("Yes")
        await expect(page.locator("#units tr", has_text="fuel_cell").last).to_contain_text("kW")
        assert "token" not in page.url and not await page.evaluate("'Plotly' in window")

        await button(page, "Drop the grid").click()
        await expect(page.locator("#mode")).to_have_text("Islanded")
        await expect(page.locator("#ready h2")).to_have_text("Is the island holding?")
        await expect(page.locator("#cost")).not_to_contain_text("Buying")
        await expect(page.locator(".feeder.pcc")).to_contain_text("Breaker open")
        alarm = page.locator("#alarms li", has_text="grid lost")
        await button(alarm, "Acknowledge").click()
        await expect(alarm).to_contain_text("Acknowledged by demo")

        await button(page, "Restore it").click()
        await expect(page.locator(".source")).to_contain_text("healthy")
        await button(page, "Reconnect").click()
        await button(page.get_by_role("dialog"), "Reconnect").click()
        await expect(page.locator("#mode")).to_have_text("On the grid")
        await expect(alarm).to_have_count(0)

        await page.get_by_role("link", name="Plan").click()
        await expect(page.locator("#plan-chart")).to_contain_text("Renewables available")
        await page.get_by_role("link", name="History").click()
        await expect(page.locator("#events")).to_contain_text("is acknowledged (demo)")
        area = page.locator("#history-chart .nsewdrag").first
        await expect(area).to_be_attached()
        box = await area.bounding_box()
        async with page.expect_request(re.compile(r"history\?from=[^Z&]+&")):  # a zoom asks again, in the site's time
            await page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 30)
            await page.mouse.down()
            await page.mouse.move(box["x"] + box["width"] * 3 / 4, box["y"] + 30, steps=3)
            await page.mouse.up()
        await expect(page.locator("#history-note")).to_contain_text("zoom out")

        await page.set_viewport_size(PHONE)  # the plan was drawn wide, and is out of sight now
        for view in ("History", "Plan"):
            await page.get_by_role("link", name=view).click()
            await expect(page.locator(f"#{view.lower()}-chart svg").first).to_have_attribute(
                "width", re.compile(r"^3..$")
            )
        assert faults == []


async def test_a_hundred_assets_fit_a_phone_and_their_names_stay_text(browser, tmp_path):
    names = ["<img src=x onerror=alert(1)>", "constructor", "a/b <b>%{y}", "a very long name " * 3 + "indeed"]
    site = crowded_site(tmp_path, names=names)
    async with serve(tmp_path, "history.flush_s=0.1", source=site, cycling=False, pause_s=0.5) as served:
        await served.rig.run(12)
        served.resume()
        page, faults = await watched_page(browser, served.url, viewport=PHONE, color_scheme="dark")
        await page.goto(f"{served.url}/#token={served.operator}")
        await expect(page.locator(".tap")).to_have_count(100)
        assert set(names) <= set(await page.locator(".tap .name").all_text_contents())
        await page.locator(".tap", has_text=names[0]).click()
        await button(page, "Withdraw").click()
        await expect(page.locator("#units tbody tr").first).to_contain_text("withdrawn by control-room")
        assert list(served.daemon.memory.orders) == names[:1]
        await served.pause()

        for view in ("devices", "plan", "history", "overview"):
            await page.goto(f"{served.url}/#{view}")
            await expect(page.locator(f"#{view}-view")).to_be_visible()
            assert await page.locator(f"#{view}").count() == 0  # or the browser would scroll to it
            if view == "history":
                await page.locator("#subject").select_option(names[2])
                await expect(page.locator("#history-chart")).to_contain_text(f"{names[2]}, kW")
            assert await page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], view
        assert await page.locator("img, b").count() == 0 and faults == []


async def test_signing_in_shadow_mode_refusals_and_stale_data(browser, tmp_path):
    async with serve(tmp_path, "serve.require_token=true", write=False, pause_s=0.2) as served:
        page, faults = await watched_page(browser, served.url)
        dialog = page.get_by_role("dialog")

        async def sign_in(token):
            await dialog.get_by_label("Token").fill(token)
            await button(dialog, "Sign in").click()

        await page.goto(served.url)
        await sign_in("mgcc_wrong")
        await expect(dialog).to_contain_text("not known here")
        await sign_in(served.viewer)
        await expect(page.locator("#shadow")).to_be_visible()
        await expect(page.locator("#demo-panel")).to_be_hidden()
        await button(page, "Island").click()
        await sign_in(served.operator)
        await expect(page.locator("#session")).to_contain_text("control-room")
        await button(page, "Island").click()
        await button(dialog, "Island").click()
        await expect(dialog).to_contain_text("Refused: nothing is written in shadow mode.")
        await button(dialog, "Cancel").click()
        await button(page, "Go live").click()
        await button(dialog, "Go live").click()
        await expect(page.locator("#shadow")).to_be_hidden()

        await served.stall()
        await expect(page.locator("#stale")).to_contain_text("cycles have stopped")
        await expect(page.locator(".verdict")).to_have_text(["Not known"] * 3)
        served.resume()
        await expect(page.locator("#stale")).to_be_hidden()

        revoke_token(tmp_path, "control-room")
        await expect(page.locator("#locked")).to_be_visible()
        await sign_in(served.viewer)
        await expect(page.locator("main")).to_be_visible()
        assert [fault for fault in faults if not re.search("status of (401|409)", fault)] == []

        served.servers.app.state.desk.watch.close()  # as when the daemon goes away
        await expect(page.locator("#stale")).to_contain_text("No word from the daemon")
