"""Headless Chromium on a console's page."""

import contextlib
import shutil

from playwright.sync_api import sync_playwright

from tests.helpers.network import eventually

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser
        browser.close()


def address_of(console):
    return eventually(
        lambda: console.out.read_text().endswith("\n") and console.out.read_text(), 60
    ).strip()


def opened(browser, address, width=1366, height=900):
    """The page keeps its `requests_made`, and its scripts' `errors`."""
    page = browser.new_page(viewport={"width": width, "height": height})
    page.requests_made, page.errors = [], []
    page.on("request", lambda request: page.requests_made.append(request.url))
    page.on("pageerror", lambda error: page.errors.append(error))
    page.goto(address)
    page.wait_for_function("() => window.did_handshake")
    return page


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
