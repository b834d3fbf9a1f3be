import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens the page. A script error, a breach of its policy or a request to another host fails the test."""
    contexts, faults = [], []

    def open_page(agent, fragment="", **options):
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on(
            "request", lambda request: request.url.startswith((agent.url, "data:")) or faults.append(request)
        )
        page.on("console", lambda said: "Failed to load" in said.text or faults.append(said.text))
        page.goto(f"{agent.url}/{fragment}")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
