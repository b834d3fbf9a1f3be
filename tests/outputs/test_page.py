"""The status page in Chromium, served by a real agent."""

import re
import shlex
from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from mg1_agent.findings import spoken
from tests.support import Mosquitto
from tests.support.browser import chromium
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender, batches

MARKUP = '<img src=x onerror=alert(1)> & it\'s 100% "naïve"?' + "x" * 60
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
CONFIG = {"windows": {"recent": 4000, "all": "growing"}, "drift": {"reference": 6000}, "refresh": "0.3s"}

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def busy_agent():
    """One queue has got slower, one is overloaded but normal, one counts jobs, and one has just begun."""
    with Mosquitto() as broker, EmbeddedAgent(CONFIG, broker=broker) as agent:
        slower, overloaded, young = (
            Sender(broker, name, law="gamma", mean=0.04, interval=0.02, load=load, start=1.75e9)
            for name, load in ((MARKUP, 0.5), ("overloaded", 1.3), ("young", 0.7))
        )
        slower.send(8000)
        slower.simulator.mean *= 1.5
        slower.send(4000)
        overloaded.send(8000)
        young.send(5)
        counts = np.abs(np.cumsum(np.random.default_rng(1).choice([-1, 0, 0, 1], 3000)))
        broker.publish("mg1/counter/workload", *batches(np.arange(3000) * 0.5, counts))
        for sender in (slower, overloaded, young):
            sender.taken_by(agent)
        agent.wait_for(lambda: (agent.report("counter") or {}).get("samples") == 3000)
        yield agent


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


def colour(locator, property_name):
    text = locator.evaluate("(element, name) => getComputedStyle(element)[name]", property_name)
    return [int(channel) for channel in re.findall(r"\d+", text)[:3]]


def test_the_worst_queue_comes_first_and_says_what_changed(visit, busy_agent):
    page = visit(busy_agent)
    expect(page.locator("h1")).to_have_text("Service times have changed on 1 of 4 queues")
    expect(page).to_have_title(re.compile("^Service times have changed"))
    expect(page.locator("tbody th")).to_have_text([MARKUP, "counter", "young", "overloaded"])
    expect(page.locator("tbody .badge")).to_have_text(["Changed", "No estimate", "Collecting", "Normal"])
    expect(page.locator("tbody tr").last).to_contain_text("overload")
    expect(page.locator(".message").first).to_contain_text("Median up")

    report = busy_agent.report(MARKUP)
    shown = [spoken(quantile["value"]) for quantile in report["quantiles"]]
    assert page.locator(".tiles .value").all_inner_texts()[:4] == shown
    assert page.locator(".facts div", has_text="First stage").locator("dd").inner_text() == (
        f"{report['screening']['k']:,}"
    )


def test_a_slower_queue_is_drawn_right_of_its_reference_and_in_its_band(visit, busy_agent):
    chart = visit(busy_agent).locator("[data-chart=cdf]")

    def points(selector):
        return np.array(re.findall(r"([\d.]+),([\d.]+)", chart.locator(selector).get_attribute("d")), float)

    now, normal, band = points(".series-0 .line"), points(".reference .line"), points(".series-0 .band")
    grid = chart.locator(".grid line").evaluate_all("lines => lines.map(line => +line.getAttribute('y1'))")
    zero, half = float(chart.locator(".grid line").first.get_attribute("x1")), grid[2]
    medians = [np.interp(-half, -line[:, 1], line[:, 0]) - zero for line in (now, normal)]
    assert medians[0] / medians[1] == pytest.approx(1.5, abs=0.15)
    upper, lower = band[: len(now), 1], band[len(now) :, 1][::-1]
    assert np.all((upper <= now[:, 1]) & (now[:, 1] <= lower))
    assert np.max(lower - upper) > 2

    chart.hover()
    expect(chart.locator("+ figcaption")).to_contain_text(re.compile(r"[\d.]+% within [\d.]+ ms"))


def test_a_name_stays_text_in_the_page_its_address_and_its_command(visit, busy_agent):
    page = visit(busy_agent, "#queue=young")
    page.locator("tbody a").first.click()
    expect(page.locator("h2")).to_have_text(MARKUP)
    page.reload()
    expect(page.locator("h2")).to_have_text(MARKUP)
    assert page.locator("img").count() == 0
    assert shlex.split(page.locator(".drift pre").inner_text()) == ["mg1-agent", "accept", MARKUP]


def test_a_queue_without_an_estimate_shows_advice_and_no_figure(visit, busy_agent):
    page = visit(busy_agent, "#queue=counter")
    report = busy_agent.report("counter")
    expect(page.locator(".message").first).to_have_text(f"{report['advice'][0]} {report['status']}")
    assert page.locator(".tiles, [data-chart=cdf]").count() == 0
    assert page.locator("tr[aria-current] [data-title]").all_inner_texts() == ["–"] * 5


def test_another_window_can_be_chosen_and_an_unknown_queue_is_named(visit, busy_agent):
    page = visit(busy_agent, "#queue=overloaded")
    samples = page.locator(".facts dd").first
    expect(samples).to_have_text("4,000")
    page.get_by_role("link", name="all", exact=True).click()
    expect(samples).to_have_text("8,000")
    page.goto(f"{busy_agent.url}/#{urlencode({'queue': 'gone'})}")
    expect(page.locator(".detail")).to_contain_text("no queue 'gone'")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_it_fits_a_phone_and_follows_the_colour_scheme(visit, busy_agent, scheme):
    page = visit(busy_agent, color_scheme=scheme, **PHONE)
    expect(page.locator("[data-chart=history]")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    paper, ink = colour(page.locator(".detail"), "backgroundColor"), colour(page.locator("h2"), "color")
    dark, light = (paper, ink) if scheme == "dark" else (ink, paper)
    assert max(dark) < 60
    assert min(light) > 200
    red, green, _ = colour(page.locator("h1"), "color")
    assert red > 2 * green

    page.locator("tbody a").last.tap()
    expect(page.locator("h2")).to_have_text("overloaded")
    expect(page.locator(".tiles")).to_be_in_viewport()


def test_it_follows_the_agent_without_a_reload(visit, mosquitto):
    with EmbeddedAgent(CONFIG, broker=mosquitto) as agent:
        page = visit(agent)
        headline = page.locator("h1")
        expect(headline).to_have_text("Waiting for the first sample")

        for number in range(30):
            mosquitto.publish(f"mg1/queue-{number:02}/workload", "0.5")
        expect(page.locator(".overview .note")).to_contain_text("5 more")
        search = page.get_by_role("searchbox")
        search.fill("E-29")
        expect(page.locator("tbody th")).to_have_text(["queue-29"])

        agent.reload(CONFIG | {"stale_after": "1s"})
        expect(headline).to_have_text("Samples have stopped on all 30 queues")
        expect(search).to_be_focused()
        expect(search).to_have_value("E-29")

        mosquitto.stop()
        expect(headline).to_have_text("The agent is not subscribed at its broker")
    expect(headline).to_have_text("The agent does not answer")
    expect(page.locator(".outdated")).to_be_visible()


def test_figures_read_as_they_do_in_the_agents_own_sentences(visit, busy_agent):
    page = visit(busy_agent)
    seconds = [0, 3.2e-5, 0.000999, 0.0009996, 0.04812, 0.9996, 59.9, 299, 301, 7100, 7300]
    said = page.evaluate("async all => all.map((await import('./page/format.js')).duration)", seconds)
    assert said == [spoken(value) for value in seconds]

    bounds = [(0.5, 0.4, 0.6), (0.9, 0.8, 1.2), (2, 1.5, None), (2, None, None), (None, None, None)]
    script = """async all => {
        const { interval, duration } = await import('./page/format.js');
        return all.map(([value, lower, upper]) => interval({ value, lower, upper }, duration));
    }"""
    expected = ["400 to 600 ms", "800 ms to 1.2 s", "at least 1.5 s", "no interval", "withheld"]
    assert page.evaluate(script, [list(one) for one in bounds]) == expected
