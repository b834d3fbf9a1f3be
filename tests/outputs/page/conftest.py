import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def usual_tab(browser):
    """A new window costs more than most tests, so they share this one. Its time zone is far from UTC."""
    return browser.new_page(timezone_id="Asia/Kathmandu")


@pytest.fixture
def visit(browser, usual_tab):
    """Opens the page. A script error, a breach of its policy or a request to another host fails the test."""
    faults, opened = [], []

    def open_page(agent, fragment="", **options):
        page = browser.new_page(**options) if options else usual_tab
        listeners = {
            "pageerror": lambda error: faults.append(error),
            "dialog": lambda dialog: faults.append(dialog),
            "request": lambda request: request.url.startswith((agent.url, "data:")) or faults.append(request),
            "console": lambda said: "Failed to load" in said.text or faults.append(said.text),
        }
        for event, listener in listeners.items():
            page.on(event, listener)
        opened.append((page, listeners))
        page.goto(f"{agent.url}/{fragment}")
        return page

    yield open_page
    for page, listeners in opened:
        for event, listener in listeners.items():
            page.remove_listener(event, listener)
        if page is usual_tab:
            page.unroute_all()
            page.evaluate("() => addEventListener('pagehide', () => sessionStorage.clear())")
            page.goto("about:blank")
        else:
            page.close()
    assert faults == []
