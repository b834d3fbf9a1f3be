"""The system's Chromium, headless, under Playwright."""

import contextlib

from playwright.sync_api import sync_playwright

from tests.support.machine import need


@contextlib.contextmanager
def chromium():
    program = need("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"]
        )
        try:
            yield browser
        finally:
            browser.close()
