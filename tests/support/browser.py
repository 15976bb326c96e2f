"""Headless Chromium, which reaches nothing but loopback."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.peers import need
from tests.support.waiting import PATIENCE_S

DESKTOP = {"width": 1440, "height": 900}
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    path = need("chromium")
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()


@contextmanager
def status_page(browser, plant, own_clock=False):
    """A script's error, a breach of the page's policy or a request to elsewhere fails the test."""
    address, faults = f"http://127.0.0.1:{plant.http_port}/", []
    with browser.new_context(viewport=DESKTOP) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("pageerror", faults.append)
        page.on("console", lambda said: "net::ERR_" in said.text or faults.append(said.text))
        page.on("request", lambda sent: sent.url.startswith(address) or faults.append(sent.url))
        if own_clock:
            page.clock.install()
        page.goto(address)
        expect(page.locator("tr.point").first).to_be_visible()
        yield page
    assert faults == []


def cell(page, point, column):
    return page.locator(f'[data-point="{point}"] td.{column}')
