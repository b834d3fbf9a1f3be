import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.errors import InputError
from mg1_agent.inputs.prometheus.selector import Selector, labels_of
from mg1_agent.inputs.prometheus.timers import is_timer, timer_name, timer_unit

AWKWARD = st.text("ab \"'`\\\n{},=~()é😀\x1b")
LABELS = {"__name__": "jobs", "pool": "a", "code": "200", "host_name": "x"}


@pytest.mark.parametrize(
    "text",
    [
        'jobs{pool="a"}',
        "jobs{pool='a'}",
        "jobs{pool=`a`}",
        " jobs { pool = a , } ",
        '{"jobs", "pool"="a"}',
        '{__name__="jobs",pool="\\x61"}',
    ],
)
def test_every_spelling_is_one_selector(text):
    assert Selector.parse(text) == Selector("jobs", (("pool", "=", "a"),))
    assert Selector.parse(text).query() == 'jobs{pool="a"}'


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("jobs", list(LABELS)),
        ("sum(jobs)", []),
        ("sum by (pool) (jobs)", ["pool"]),
        ('SUM(jobs{code=~"(2|3)\\d+"}) BY (pool, "host.name")', ["pool", "host_name"]),
        ("sum without (code)\n(jobs{code!=') by (x'})", ["pool", "host_name"]),
        ("sum(jobs) without ()", ["pool", "code", "host_name"]),
    ],
)
def test_a_sum_keeps_the_labels_that_promql_keeps(text, kept):
    selector = Selector.parse(text)
    assert selector.matches(LABELS)
    assert not selector.matches(LABELS | {"__name__": "other"})
    assert list(selector.kept(LABELS)) == kept


@pytest.mark.parametrize(
    "text",
    ["", "{}", "rate(a[1m])", "a{b}", "a{b=}", 'a{b="c}', "a b", "sum(a) + sum(b)", "sum(sum(a))", "a{b=~(}"],
)
def test_other_expressions_are_refused(text):
    with pytest.raises(InputError, match="is not a selector"):
        Selector.parse(text)


def test_a_server_may_be_asked_for_several_names():
    text = '{__name__=~"a|b",c=~"\\\\pL"}'
    assert Selector.parse(text, strict=False).query() == text
    with pytest.raises(InputError):
        Selector.parse(text)


@given(AWKWARD.filter(bool), AWKWARD, AWKWARD)
def test_any_name_and_label_survive_the_query(name, label, value):
    selector = Selector.parse("sum({{{}, {}={}}})".format(*map(json.dumps, (name, label, value))))
    assert labels_of(selector.query()) == {"__name__": name, label: value}
    assert selector.matches({label: value})
    assert not selector.matches({label: value + "x"})


@pytest.mark.parametrize(
    ("metric", "timer", "unit"),
    [
        ("http_server_requests_seconds_count", True, "s"),
        ("http_server_duration_milliseconds_sum", True, "ms"),
        ("rpc_latency_us_histogram_bucket", True, "us"),
        ("RequestLatencyMs", True, "ms"),
        ("batch_size_check_duration_seconds", True, "s"),
        ("envoy_cluster_upstream_rq_time", True, None),
        ("http.server.request.duration", True, None),
        ("http_server_requests_active_seconds", False, "s"),
        ("push_timestamp_seconds", False, "s"),
        ("response_size_bytes", False, None),
        ("tokens_per_second", False, None),
        ("orders_us", False, None),
        ("_sum", False, None),
    ],
)
def test_a_name_says_whether_it_is_a_timer_and_in_which_unit(metric, timer, unit):
    assert (is_timer(timer_name(metric)), timer_unit(timer_name(metric))) == (timer, unit)
