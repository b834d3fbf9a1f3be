"""The status page in Chromium, served by a real agent."""

import json
import math
import re
from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from mg1_agent.findings import format_time
from mg1_agent.sources.pool import PoolSimulator
from tests.support import Mosquitto, free_port
from tests.support.browser import PHONE
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender, batches

MARKUP = '<img src=x onerror=alert(1)> & it\'s 100% "naïve"?' + "x" * 60
CONFIG = {"windows": {"recent": 4000, "all": "growing"}, "drift": {"reference": 6000}, "refresh": "0.3s"}


@pytest.fixture(scope="module")
def busy_agent():
    """Four queues: slower, overloaded, sending no workload, and just begun."""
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


@pytest.fixture(scope="module")
def pools_agent():
    """One pool has four workers. One has no limit, and is sampled too seldom for more than its mean."""
    pools = {
        "mail": PoolSimulator("gamma", workers=4, mean=0.05, interval=0.0125, seed=1, start=1.75e9),
        "seldom": PoolSimulator("gamma", workers=math.inf, load=3, mean=0.05, interval=1, seed=2),
    }
    with Mosquitto() as broker, EmbeddedAgent(CONFIG, broker=broker) as agent:
        for name, pool in pools.items():
            times, fields = pool.run(3000).samples
            counts = {field: fields[field].tolist() for field in ("waiting", "busy", "completed")}
            broker.publish(f"mg1/{name}/jobs", json.dumps({"t": times.tolist(), **counts}))
        agent.wait_for(
            lambda: all((agent.report(q) or {}).get("samples") == 3000 for q in pools), timeout=200
        )
        yield agent


def colour(locator, property_name):
    text = locator.evaluate("(element, name) => getComputedStyle(element)[name]", property_name)
    return [int(channel) for channel in re.findall(r"\d+", text)[:3]]


def test_the_worst_queue_comes_first_and_says_what_changed(visit, busy_agent):
    page = visit(busy_agent)
    expect(page.locator("h1")).to_have_text(
        "Jobs have got slower on 1 of 4 queues; 1 overloaded, 1 without an estimate"
    )
    expect(page).to_have_title(re.compile("^Jobs have got slower"))
    expect(page.locator("tbody th")).to_have_text([MARKUP, "overloaded", "counter", "young"])
    expect(page.locator("tbody .badge")).to_have_text(["Slower", "Overloaded", "No estimate", "Collecting"])
    expect(page.locator(".message").first).to_contain_text("Median up")
    load = busy_agent.metric("mg1_drift_load_ratio", queue=MARKUP)
    expect(page.locator(".message").first).to_contain_text(f"load since then is about {load:.0%}")

    report = busy_agent.report(MARKUP)
    shown = [format_time(quantile["value"]) for quantile in report["quantiles"]]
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


def test_a_name_stays_text_in_the_page_and_its_address(visit, busy_agent):
    page = visit(busy_agent, "#queue=young")
    page.locator("tbody a").first.click()
    expect(page.locator("h2")).to_have_text(MARKUP)
    page.reload()
    expect(page.locator("h2")).to_have_text(MARKUP)
    assert page.locator("img").count() == 0
    expect(page.locator(".drift")).to_contain_text("start the agent with a token")


def test_a_queue_without_an_estimate_shows_advice_and_no_figure(visit, busy_agent):
    page = visit(busy_agent, "#queue=counter")
    report = busy_agent.report("counter")
    expect(page.locator(".message").first).to_have_text(
        f"{report['advice'][0].replace('`', '')} {report['status']}"
    )
    assert page.locator(".tiles, [data-chart=cdf]").count() == 0
    assert page.locator("tr[aria-current] [data-title]").all_inner_texts() == ["–"] * 7 + ["learning"]


def pairs(page, selector):
    return {
        item.locator("dt").inner_text(): item.locator("dd").first.inner_text()
        for item in page.locator(f"{selector} > div").all()
    }


def test_a_pool_shows_its_wait_and_workers_and_no_screening(visit, pools_agent):
    page = visit(pools_agent, "#queue=mail", **PHONE)
    expect(page.locator("[data-chart=cdf]")).to_be_visible()
    assert pairs(page, ".tiles")["Mean wait"] == format_time(pools_agent.report("mail")["wait"]["value"])
    facts = pairs(page, ".facts")
    assert (facts["Workers"], list(facts)[-2:]) == ("4", ["In service", "Waiting"])
    expect(page.locator("tr[aria-current] [data-title=Workers]")).to_have_text("4")
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


def test_a_mean_alone_is_shown_and_is_no_fault(visit, pools_agent):
    page, report = visit(pools_agent, "#queue=seldom"), pools_agent.report("seldom")
    expect(page.locator(".message.wait")).to_have_text(f"{report['advice'][0].replace('`', '')} mean_only")
    assert pairs(page, ".tiles")["Mean"] == format_time(report["mean"]["value"])
    assert pairs(page, ".facts")["Workers"] == "no limit"
    expect(page.locator("[data-chart=history] + figcaption .key")).to_have_text(["Mean"])
    assert page.locator(".detail :is(.warn, .bad, [data-chart=cdf])").count() == 0


def test_a_probe_that_cannot_reach_its_server_is_the_headline(visit):
    probe = {"kind": "beanstalkd", "target": f"127.0.0.1:{free_port()}", "queue": "mail"}
    with EmbeddedAgent({"queues": [{"name": "mail", "probe": probe}]}) as agent:
        page = visit(agent)
        expect(page.locator("h1")).to_have_text("The agent cannot poll mail")
        expect(page.locator(".headline p")).to_contain_text("refused")


def test_a_link_to_the_runbook_lands_on_its_entry(visit, busy_agent):
    page = visit(busy_agent, "page/runbook.html#mg1shardmissing", **PHONE)
    expect(page.get_by_role("heading", name="Mg1ShardMissing")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


def test_another_window_can_be_chosen_and_an_unknown_queue_is_named(visit, busy_agent):
    page = visit(busy_agent, "#queue=overloaded")
    samples = page.locator(".facts dd").first
    expect(samples).to_have_text("4,000")
    page.get_by_role("link", name=re.compile("^all: 160 s")).click()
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

    page.get_by_role("link", name="overloaded", exact=True).tap()
    expect(page.locator("h2")).to_have_text("overloaded")
    expect(page.locator(".tiles")).to_be_in_viewport()


def test_it_follows_the_agent_without_a_reload(visit, mosquitto):
    with EmbeddedAgent(CONFIG, broker=mosquitto) as agent:
        page = visit(agent)
        headline = page.locator("h1")
        expect(headline).to_have_text("Waiting for the first sample")

        for number in range(30):
            mosquitto.publish(f"mg1/queue-{number:02}/workload", "0.5")
        expect(page.locator(".pager")).to_contain_text("1 to 25 of 30")
        search = page.get_by_role("searchbox")
        search.fill("E-29")
        expect(page.locator("tbody th")).to_have_text(["queue-29"])

        agent.reload(CONFIG | {"stale_after": "1s"})
        expect(headline).to_have_text("Samples have stopped on all 30 queues")
        expect(search).to_be_focused()
        expect(search).to_have_value("E-29")

        mosquitto.stop()
        expect(headline).to_have_text("The agent is not ready")
        expect(page.locator(".headline p")).to_contain_text(str(mosquitto.port))
    expect(headline).to_have_text("The agent does not answer")
    expect(page.locator(".figures.outdated")).to_be_visible()


def test_figures_read_as_they_do_in_the_agents_own_sentences(visit, busy_agent):
    page = visit(busy_agent)
    seconds = [0, 3.2e-5, 0.000999, 0.0009996, 0.04812, 0.9996, 59.9, 299, 301, 7100, 7300]
    said = page.evaluate("async all => all.map((await import('./page/format.js')).duration)", seconds)
    assert said == [format_time(value) for value in seconds]

    bounds = [(0.5, 0.4, 0.6), (0.9, 0.8, 1.2), (2, 1.5, None), (2, None, None), (None, None, None)]
    script = """async all => {
        const { interval, duration } = await import('./page/format.js');
        return all.map(([value, lower, upper]) => interval({ value, lower, upper }, duration));
    }"""
    expected = ["400 to 600 ms", "800 ms to 1.2 s", "at least 1.5 s", "no interval", "withheld"]
    assert page.evaluate(script, [list(one) for one in bounds]) == expected
