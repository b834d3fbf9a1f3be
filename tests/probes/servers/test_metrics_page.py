"""The kinds `gauge` and `metrics`, on a real HTTP server."""

import base64
import time

import pytest
from prometheus_client import CollectorRegistry, Counter, Gauge
from prometheus_client.openmetrics import exposition as openmetrics

from mg1_agent.probes import Probe
from mg1_agent.probes.polling import Poller
from tests.support import free_port
from tests.support.page import Page
from tests.support.polls import Heard, Polls, poll_once

PAGE = r"""# HELP backlog Unfinished work.
# TYPE backlog gauge
backlog{link="a",dir="in"} 1.5e3
backlog{link="a",dir="out"} 2
backlog{link="b, \"c\" } # d",dir="in"} 3
backlog_limit 99
other{about="backlog_limit"} 98
# TYPE sent_total counter
sent_total 5
# TYPE received counter
received_total 5
broken NaN
garbled{ 5
# TYPE "queue.depth" gauge
{"queue.depth","k8s.pod"="a"} 6
{"k8s.pod"="b", "queue.depth"} 7
{"väntande"} 8
escaped_name{escaped_label="a"} 9
"""
OPENMETRICS = "application/openmetrics-text; version=1.0.0"


@pytest.fixture
def page():
    with Page(PAGE) as page:
        yield page


def gauge(url, selector, **more):
    return Probe(kind="gauge", target=url, queue="q", fields={"workload": selector}, **more)


def metrics(url, **fields):
    return Probe(kind="metrics", target=url, fields=fields)


@pytest.mark.parametrize(
    ("selector", "value"),
    [
        ("backlog_limit", 99),
        ('backlog{dir="in", link="a"}', 1500),
        ("backlog{dir=out}", 2),
        (r'backlog{link="b, \"c\" } # d"}', 3),
        ('backlog{link=~"b.*"}', 3),
        ('sum(backlog{link!~"b.*", dir!="up"})', 1502),
        ('{"queue.depth", "k8s.pod"="a"}', 6),
        ("queue.depth{k8s.pod=b}", 7),
        ('{__name__="väntande"}', 8),
        ("escaped.name{escaped.label=a}", 9),
    ],
)
async def test_a_selector_chooses_one_series(page, selector, value):
    assert await poll_once(gauge(page.url, selector)) == {"q": {"workload": value}}


@pytest.mark.parametrize(
    ("selector", "cause"),
    [
        ('backlog{link="a"}', "2 series of backlog match: add them up with sum(...), or choose one"),
        ('backlog{link="z"}', '0 series of backlog match: choose one, such as  backlog{link="a",dir="in"}'),
        ("backlo", "has no metric backlo"),
        ("sent_total", "is a counter"),
        ("received_total", "is a counter"),
        ("broken", "is nan"),
        ("garbled", "not in Prometheus's text format"),
    ],
)
async def test_a_wrong_choice_says_why(page, selector, cause):
    assert cause in await poll_once(gauge(page.url, selector))


@pytest.mark.parametrize(
    ("content_type", "text", "seconds"),
    [
        ("text/plain", "x 4 1097855382250\n", 1097855382.25),
        (OPENMETRICS, "x 4 1097855382.25\n# EOF\n", 1097855382.25),
        (OPENMETRICS, "x 4 1097855382\n", 1097855382),
        ("text/plain", "x 4 1097855382.25\r\n# EOF\r\n", 1097855382.25),
        ("text/plain", f"x 4 {(now := int(time.time()))}", now),
        (OPENMETRICS, f"x 4 {now}000\n# EOF\n", now),
    ],
    ids=range(6),
)
async def test_the_page_s_own_timestamp_is_the_time_in_its_format_s_unit(content_type, text, seconds):
    with Page(text, content_type) as page:
        async with Polls(gauge(page.url, "x")) as polls:
            assert (await polls.read())["q"][:2] == pytest.approx((seconds, seconds), abs=1e-5, rel=0)


async def test_a_cached_page_gives_each_sample_once(page):
    page.text, taken = "x 4 1097855382250\n", []
    await Poller(gauge(page.url, "x", interval=0.02), Heard()).run(lambda *row: taken.append(row), 0.2)
    assert taken == [("q", 1097855382.25, {"workload": 4})]


async def test_openmetrics_as_the_client_library_writes_it_with_an_exemplar(page):
    registry = CollectorRegistry()
    Gauge("running", "", registry=registry).set(2)
    Counter("done", "", registry=registry).inc(7, exemplar={"trace": "a b"})
    page.text, page.content_type = openmetrics.generate_latest(registry).decode(), OPENMETRICS
    async with Polls(metrics(page.url, busy="running", completed="done_total")) as polls:
        reading = (await polls.read())["running"]
    assert reading.fields == {"busy": 2, "completed": 7}
    assert reading.start < reading.end


@pytest.mark.parametrize(
    "takes",
    [lambda accept: "*/*" in accept, lambda accept: accept == "*/*", lambda accept: "openm" in accept],
)
async def test_a_page_that_is_choosy_about_accept_is_read(page, takes):
    page.text = lambda headers: "x 1\n" if takes(headers["Accept"]) else 406
    assert await poll_once(gauge(page.url, "x")) == {"q": {"workload": 1}}


async def test_a_series_that_is_absent_while_idle_is_zero_once_it_has_been_seen(page):
    read = []
    async with Polls(gauge(page.url, "x")) as polls:
        for page.text in ("y 1", "x 3", "y 1", "", "x 2"):
            read.append(await polls.fields())
    assert "has no metric x" in read[0]
    assert [each["q"]["workload"] for each in read[1:]] == [3, 0, 0, 2]
    assert polls.told[-1] == "x is absent at times: that is read as 0"
    assert page.connections == 1


async def test_a_series_may_replace_another_but_two_that_take_turns_are_not_one_queue(page):
    async with Polls(gauge(page.url, "x")) as polls:
        page.text = 'x{link="a"} 1'
        await polls.read()
        page.text = 'x{link="b"} 1'
        await polls.read()
        page.text = 'x{link="a"} 1'
        assert 'x{link="a"}  x{link="b"}' in await polls.fields()


async def test_each_label_set_is_a_queue_and_an_absent_counter_stands_still(page):
    a = 'jobs{pool="a",state="running"} 1\njobs{pool="a",state="queued"} 8\ndone{pool="a",ok="1"} 10\n'
    b = 'jobs{pool="b",state="running"} 2\ndone{pool="b",ok="1"} 20\n'
    async with Polls(metrics(page.url, busy="jobs{state=running}", completed="done")) as polls:
        page.text = a
        assert await polls.fields() == {"a": {"busy": 1, "completed": 10}}
        page.text = b
        assert await polls.fields() == {"a": {"busy": 0, "completed": 10}, "b": {"busy": 2, "completed": 20}}


async def test_a_counter_split_by_outcome_is_added_up_within_each_queue(page):
    a = 'running{pool="a"} 1\ndone{pool="a",ok="1"} 10\n'
    b = 'running{pool="b"} 2\ndone{pool="b",ok="1"} 20\n'
    expected = {"a": {"busy": 1, "completed": 13}, "b": {"busy": 2, "completed": 20}}
    page.text = a + b + 'done{pool="a",ok="0"} 3\n'
    assert "add them up" in await poll_once(metrics(page.url, busy="running", completed="done"))
    async with Polls(metrics(page.url, busy="running", completed="sum(done)")) as polls:
        assert await polls.fields() == expected
        page.text = a + b
        assert await polls.fields() == expected


async def test_a_token_or_a_password_is_sent_and_read_anew_after_a_refusal(page, tmp_path):
    secret = tmp_path / "secret"
    allowed = "Bearer hunter2", f"Basic {base64.b64encode(b'me:hunter2').decode()}"
    page.text = lambda headers: "x 1" if headers["Authorization"] in allowed else 401
    with_user = page.url.replace("//", "//me@")
    for probe in gauge(page.url, "x", token_file=secret), gauge(with_user, "x", password_file=secret):
        secret.write_text("stale\n")
        async with Polls(probe) as polls:
            assert "refuses the request (HTTP status 401)" in await polls.fields()
            secret.write_text("hunter2\n")
            assert await polls.fields() == {"q": {"workload": 1}}


async def test_a_fault_of_the_page_is_named_without_its_secrets(page):
    page.text = 404
    for url, cause in ((page.url, "status 404"), (f"http://127.0.0.1:{free_port()}/", "connection refused")):
        said = await poll_once(gauge(url.replace("//", "//me:hunter2@") + "?key=hunter2", "x"))
        assert cause in said
        assert "hunter2" not in said


@pytest.mark.parametrize("bad", ["NaN", "+Inf", "-1", "0.5"])
async def test_a_value_that_cannot_be_costs_only_its_own_queue(page, bad):
    page.text = f'x{{pool="a"}} 2\nx{{pool="b"}} {bad}\n'
    async with Polls(metrics(page.url, busy="x")) as polls:
        assert await polls.fields() == {"a": {"busy": 2}}
    assert 'x{pool="b"} is ' in polls.told[0]
    assert await poll_once(metrics(page.url, busy="sum(x)")) == {"x": {"busy": 2}}


async def test_a_summed_counter_does_not_fall_when_one_of_its_series_is_reset(page):
    async with Polls(metrics(page.url, completed="sum without (pod) (x)")) as polls:
        read = []
        for a, b in (50, 7), (1, 8), (3, 8):
            page.text = f'x{{pool="p",pod="a"}} {a}\nx{{pool="p",pod="b"}} {b}\n'
            read.append((await polls.fields())["p"]["completed"])
    assert read == [57, 58, 60]


@pytest.mark.parametrize(("options", "unit"), [({}, 1e-3), ({"duration_unit": "us"}, 1e-6)])
async def test_totals_are_read_in_the_unit_of_their_name_unless_one_is_given(page, options, unit):
    page.text = "# TYPE t_ms summary\nt_ms_count 2\nt_ms_sum 7\n# TYPE sq counter\nsq 25\n"
    fields = {"completed": "t_ms_count", "duration_sum": "t_ms_sum", "duration_squares": "sq"}
    [read] = (
        await poll_once(Probe(kind="metrics", target=page.url, fields=fields, options=options))
    ).values()
    assert list(read.values()) == pytest.approx([2, 7 * unit, 25 * unit**2], rel=1e-9, abs=0)


async def test_a_line_without_end_is_refused(page):
    page.text = 'x{a="' + '\\"' * 99_999
    assert "more than 16,384 characters" in await poll_once(gauge(page.url, "x"))
