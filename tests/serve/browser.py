import shutil
from contextlib import asynccontextmanager

from tests.peers.installed import require_peer

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
DESKTOP, PHONE = {"width": 1440, "height": 900}, {"width": 390, "height": 844}


@asynccontextmanager
async def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    require_peer("chromium", path)
    from playwright.async_api import async_playwright

    async with (
        async_playwright() as playwright,
        await playwright.chromium.launch(executable_path=path, args=QUIET) as browser,
    ):
        yield browser


async def watched_page(browser, origin, **options):
    """A page, and the list in which its console errors and any request to another origin gather."""
    page = await browser.new_page(**{"viewport": DESKTOP, **options})
    page.set_default_timeout(60_000)
    faults = []
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.url.startswith(f"{origin}/") or faults.append(request.url))
    return page, faults
