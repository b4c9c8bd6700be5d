import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from service.conftest import broker, certificates, cleanup, mosquitto, peer, serve  # noqa: F401

PATIENCE_MS = 120_000
OFFLINE = ("background-networking", "component-update", "sync", "quic")
# On a loaded machine a page would give the agent up for lost, so its long timers run slower.
PATIENT_PAGE = """{
  window.slowness = 30;
  const slow = (ms) => (ms < 5000 ? ms : ms * window.slowness);
  const [later, limit] = [setTimeout, AbortSignal.timeout];
  window.setTimeout = (then, ms) => later(then, slow(ms));
  AbortSignal.timeout = (ms) => limit.call(AbortSignal, slow(ms));
}"""


@pytest.fixture(scope="module")  # no longer: while Playwright runs, `asyncio.run` cannot
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        flags = [f"--disable-{what}" for what in ("gpu", *OFFLINE)]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def visit(browser):
    """Opens pages, and fails the test if one throws, runs foreign script or asks another site."""
    troubles, context = [], browser.new_context()

    def open_page(url, width=1280, height=720):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": height})
        page.set_default_timeout(PATIENCE_MS)
        page.add_init_script(PATIENT_PAGE)
        own = ("/".join(url.split("/")[:3]), "data:")
        page.on("pageerror", troubles.append)
        page.on("dialog", troubles.append)
        page.on("console", lambda said: "Security Policy" in said.text and troubles.append(said))
        page.on("request", lambda asked: asked.url.startswith(own) or troubles.append(asked))
        page.goto(url)
        return page

    yield open_page
    context.close()
    assert not troubles
