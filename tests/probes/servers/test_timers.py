"""The `timers` probe, on a real HTTP server."""

import itertools
import math

import pytest
from prometheus_client import CollectorRegistry, Histogram, Summary, generate_latest

from mg1_agent.errors import InputError
from mg1_agent.probes import Probe, busiest, exposition
from mg1_agent.probes.servers.timers.reader import Reader
from tests.support.page import Page
from tests.support.polls import Polls, poll_once


def timer(name, count, total, labels=""):
    return f"{name}_count{labels} {count}\n{name}_sum{labels} {total}\n"


@pytest.fixture
def page(monkeypatch):
    """The probe looks for new timers at every poll."""
    monkeypatch.setattr(busiest, "DISCOVER_EVERY", 0)
    monkeypatch.setattr(Reader, "budget", math.inf)
    with Page() as page:
        yield page


def timers(page, **options):
    return Probe(kind="timers", target=page.url, options=options)


def totals(count, seconds):
    return {"completed": count, "duration_sum": pytest.approx(seconds)}


async def test_summaries_and_histograms_of_time_are_found_and_read_in_seconds(page):
    registry = CollectorRegistry()
    route = Summary("http_seconds", "", ["uri"], registry=registry)
    query = Histogram("query_duration_ms", "", registry=registry)
    others = [
        Summary(name, "", registry=registry) for name in ("body_bytes", "http_active_seconds", "rq_time")
    ]
    series = [route.labels('/a "b"}'), route.labels("/metrics"), query, *others]
    page.text = lambda _: generate_latest(registry).decode()
    async with Polls(timers(page)) as polls:
        await polls.read()
        for each in series * 2:
            each.observe(3)
        readings = await polls.read()
    assert {each.description.title: each.fields for each in readings.values()} == {
        r'http_seconds{uri="/a \"b\"}"}': totals(2, 6),
        "query_duration_ms": totals(2, 0.006),
    }
    assert "leaving out rq_time, whose name has no unit" in polls.told[0]


async def test_a_selector_adds_series_up_and_one_that_restarts_or_is_nan_harms_no_other(page):
    def text(a, b):
        return (
            timer("rq", *a, '{uri="x",pod="a"}')
            + timer("rq", *b, '{uri="x",pod="b"}')
            + timer("b_seconds", 1, 1)
        )

    async with Polls(timers(page, timer="sum by (uri) (rq_count)", duration_unit="ms")) as polls:
        read = []
        for page.text in (
            text((9, 90), (5, 50)),
            text((11, 99), (6, 51)),
            text((1, 7), (7, 52)),
            text((2, 9), (8, "NaN")),
        ):
            read.append((await polls.fields())["rq{uri=x}"])
    assert read == [totals(0, 0), totals(3, 0.01), totals(4, 0.011), totals(5, 0.013)]


async def test_a_timer_needs_twice_the_time_of_a_followed_one_to_take_its_place(page):
    async with Polls(timers(page, top="2")) as polls:
        followed = []
        for seconds in (30, 20, 10), (35, 21, 10), (35, 21, 11.5), (35, 21, 13):
            page.text = "".join(
                timer(f"{name}_seconds", int(2 * s), s) for name, s in zip("abc", seconds, strict=True)
            )
            followed.append("".join(sorted(name[0] for name in await polls.read())))
    assert followed == ["ab", "ab", "ab", "ac"]


async def test_processes_that_answer_in_turn_get_no_estimate(page):
    turns = itertools.cycle([5, 5, 900, 900])
    page.text = lambda _: timer("a_seconds", n := next(turns), n)
    async with Polls(timers(page)) as polls:
        refusals = [(await polls.read())["a_seconds"].description.refusal for _ in range(30)]
    assert refusals[5] is None
    assert "several processes" in refusals[-1].advice


async def test_what_is_missing_or_too_much_is_named(page, monkeypatch):
    page.text = timer("body_bytes", 1, 1)
    assert "no _count and _sum that measure time" in await poll_once(timers(page))
    page.text = timer("a_seconds", 1, 1) + timer("b_seconds", 1, 1)
    assert "there are a_seconds, b_seconds" in await poll_once(timers(page, timer="c_seconds"))
    with pytest.raises(InputError, match=r"--timer or `timer:`: '\(' is not a regular expression"):
        timers(page, timer='{a=~"("}')
    monkeypatch.setattr(exposition, "MOST_SERIES", 1)
    assert "more than 1 series" in await poll_once(timers(page))
