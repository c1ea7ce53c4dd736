"""The system's Chromium, driven by Playwright."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.end_to_end.service import WAIT_SECONDS


@contextmanager
def open_browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs chromium on PATH")
    expect.set_options(timeout=1000 * WAIT_SECONDS / 2)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path) as browser:
        yield browser


@contextmanager
def open_page(browser, worker, address="", width=1300):
    """Fails if a script raises, the page's policy blocks something, or anything is fetched from elsewhere."""
    home, faults = f"http://127.0.0.1:{worker.http.rpartition(':')[2]}/", []

    def on_console(message):
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    with browser.new_page(viewport={"width": width, "height": 900}) as page:
        page.on("pageerror", faults.append)
        page.on("console", on_console)
        page.on("request", lambda request: request.url.startswith(home) or faults.append(request.url))
        page.goto(f"{home}#/{address}")
        yield page
    assert faults == []
