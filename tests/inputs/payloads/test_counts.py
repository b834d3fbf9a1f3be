"""Counts of jobs, series and units, in each payload format."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.errors import InputError
from mg1_agent.inputs.payloads import Decoder
from mg1_agent.samples import JOB_FIELDS

T = 1797855382
COUNTS = {"busy": [2, 3], "arrived": [70, 72]}


def decode(payload, **selection):
    text = payload if isinstance(payload, str) else json.dumps(payload)
    return Decoder(**selection).decode(text.encode())


def collectd(instance, value, time):
    identifier = {"host": "a", "plugin": "pool", "type": "gauge", "type_instance": instance}
    return identifier | {"dsnames": ["value"], "values": [value], "time": time, "interval": 1}


def in_each_format(busy, arrived):
    rows = [(T, 2, 70), (T + 1, 3, 72)]
    samples = [{"t": t, busy: b, arrived: a} for t, b, a in rows]
    return {
        "a batch": {"t": [T, T + 1], busy: [2, 3], arrived: [70, 72]},
        "a list": samples,
        "an envelope": {"queue": "a", "samples": samples},
        "JSON lines": "\n".join(map(json.dumps, samples)),
        "line protocol": "\n".join(f"q,host=a {busy}={b}i,{arrived}={a}u,cpu=0.5 {t}" for t, b, a in rows),
        "a line for each field": "\n".join(f"q {busy}={b} {t}\nr {arrived}={a} {t}" for t, b, a in rows),
        "Telegraf JSON": [{"name": "q", "fields": {busy: b, arrived: a}, "timestamp": t} for t, b, a in rows],
        "collectd": [r for t, b, a in rows for r in (collectd(busy, b, t), collectd(arrived, a, t + 0.002))],
        "SenML": [
            r
            for t, b, a in rows
            for r in ({"bn": "dev/", "bt": t, "n": busy, "v": b}, {"n": arrived, "v": a})
        ],
    }


@pytest.mark.parametrize("form", in_each_format("", ""))
def test_counts_are_read_by_their_own_names_or_mapped_from_others(form):
    for names, fields in [
        (("busy", "arrived"), {}),
        (("Busy", "total"), {"arrived": "total"}),
        (("active", "total"), {"busy": "active", "arrived": "total"}),
    ]:
        decoded = decode(in_each_format(*names)[form], fields=fields)
        assert (decoded.times, decoded.fields, decoded.dropped) == ([T, T + 1], COUNTS, {})


@pytest.mark.parametrize(
    ("payload", "selection", "fields"),
    [
        ({"waiting": 3}, {}, {"workload": [3]}),
        ({"t": 1, "waiting": 3}, {}, {"workload": [3]}),
        ({"waiting": 3, "busy": True}, {}, {"workload": [3]}),
        ({"w": 1.5, "waiting": 3, "busy": 1}, {}, {"workload": [1.5]}),
        ({"waiting": 3, "busy": 1}, {"value": "waiting"}, {"workload": [3]}),
        ({"t": 1, "w": 1.5}, {"counts": True}, {"workload": [1.5]}),
        ({"t": 1, "waiting": 3}, {"counts": True}, {"waiting": [3]}),
        ({"t": 1, "waiting": 3, "workers": None}, {"counts": True}, {"waiting": [3]}),
        ({"t": [1, 2], "waiting": [3, 4], "workers": 2}, {}, {"waiting": [3, 4], "workers": [2, 2]}),
        ({"t": 1, "busy": 3, "workers": "unlimited"}, {}, {"busy": [3], "workers": [math.inf]}),
        ({"workers": 2, "rows": [{"t": 1, "busy": 1}]}, {}, {"busy": [1], "workers": [2]}),
        ({"stats": {"waiting": 3, "busy": 1}}, {}, {"waiting": [3], "busy": [1]}),
        ({"waiting": 3, "busy": 1}, {"fields": {"present": "busy", "waiting": "none"}}, {"present": [1]}),
        ("7", {"fields": {"waiting": "value"}}, {"waiting": [7]}),
        (f"{T}:2:70\0", {"fields": {"busy": "0", "arrived": "1"}}, {"busy": [2], "arrived": [70]}),
    ],
)
def test_the_kind_is_told_from_the_fields(payload, selection, fields):
    decoded = decode(payload, **selection)
    assert (decoded.fields, decoded.dropped) == (fields, {})


@pytest.mark.parametrize(
    ("payload", "selection", "reason"),
    [
        ("7", {"counts": True}, "missing_field"),
        ({"depth": 7}, {"counts": True}, "missing_field"),
        ({"t": 1, "workers": 7}, {"counts": True}, "missing_field"),
        ({"busy": 7}, {"fields": {"arrived": "total"}}, "missing_field"),
        ({"t": 1, "busy": 1.5, "arrived": 7}, {}, "bad_value"),
        ({"t": 1, "busy": None, "arrived": 7}, {}, "bad_value"),
        ({"t": [1], "busy": [1], "arrived": [7, 8]}, {}, "bad_time"),
        ({"a": {"busy": 1, "arrived": 2}, "b": {"busy": 3, "arrived": 4}}, {}, "ambiguous"),
        ({"state": "online", "last_seen": T * 1000}, {}, "missing_field"),
        ({"updatedAt": T}, {}, "missing_field"),
        ({"state": "online", "uptime": 500}, {}, "missing_field"),
    ],
)
def test_what_is_no_sample_of_either_kind_is_dropped(payload, selection, reason):
    decoded = decode(payload, **selection)
    assert (decoded.times, decoded.fields, list(decoded.dropped)) == ([], {}, [reason])


def test_a_sample_that_lacks_a_count_costs_only_itself():
    lines = f"q busy=2,arrived=70 {T}\nq busy=9 {T}.5\nq busy=3,arrived=72 {T + 1}"
    assert (decode(lines).fields, decode(lines).dropped) == (COUNTS, {"missing_field": 1})


@pytest.mark.parametrize("selection", [{"fields": {"bussy": "a"}}, {"fields": {"busy": "a"}, "value": "b"}])
def test_fields_that_make_no_sense_are_refused(selection):
    with pytest.raises(InputError, match=r"'bussy' is not a field|not both"):
        Decoder(**selection)


@given(
    st.dictionaries(st.sampled_from(JOB_FIELDS), st.lists(st.integers(0, 2**53) | st.just(0.5), max_size=2)),
    st.sampled_from([[T], [T * 1000, T * 1000 + 1], []]),
    st.booleans(),
)
def test_the_quick_way_and_the_general_way_agree(columns, times, counts):
    quick, general = (decode({"t": times} | columns | more, counts=counts) for more in ({}, {"note": "x"}))
    assert quick == general


@pytest.mark.parametrize(
    "write",
    [
        lambda name: f"queue,lane={name} work=1 {T}",
        lambda name: f"{name} work=1 {T}",
        lambda name: f"queue,lane={name} busy=1,arrived=2 {T}",
        lambda name: {"name": "q", "tags": {"lane": name}, "fields": {"work": 1}},
        lambda name: collectd("", 1, T) | {"host": name},
        lambda name: collectd(name, 1, T),
        lambda name: {"bn": f"{name}/", "n": "backlog", "v": 1},
        lambda name: {"t": T, "w": 1, "queue": name},
        lambda name: {"t": T, "w": 1, "labels": {"anything": name}},
        lambda name: {"t": T, name: 1},
        lambda name: {"host": name, "samples": [{"t": T, "w": 1}]},
    ],
)
def test_a_message_says_which_series_it_is_of_and_two_are_never_pooled(write):
    left, right = write("left"), write("right")
    assert "left" in decode(left).series
    assert "right" in decode(right).series
    both = decode(f"{left}\n{right}" if isinstance(left, str) else [left, right])
    assert (both.times, list(both.dropped)) == ([], ["ambiguous"])
    assert "left" in both.series
    assert "right" in both.series


def test_what_changes_from_sample_to_sample_is_no_part_of_the_series():
    assert decode({"t": T, "w": 1, "state": "busy", "queue": 7}).series == ""
    assert decode({"w": 1, "queue": "e\u0301"}).series == decode({"w": 1, "queue": "é"}).series


@pytest.mark.parametrize(
    "payload",
    [
        [{"n": "q", "u": "ms", "v": 420}],
        [{"bn": "q", "bu": "ms", "v": 420}],
        {"w": 420, "unit": "milliseconds"},
        {"backlog": {"value": 420, "unit": "ms"}},
        {"unit": "ms", "samples": [{"t": T, "w": 420}]},
        "q,unit=ms backlog=420",
        'q backlog=420,unit="ms"',
    ],
)
def test_a_stated_unit_is_converted_unless_the_drain_rate_is_in_it(payload):
    assert decode(payload).fields == {"workload": [0.42]}
    as_written = decode(payload, drain_rate=1000)
    assert as_written.fields == {"workload": [420]}
    assert "unit=m" in as_written.series  # so that a change of unit is a change of series


def test_units_may_differ_within_a_pack():
    pack = [{"bn": "q", "bt": T, "bu": "ms", "v": 500}, {"t": 1, "u": "min", "v": 2}, {"t": 2, "v": 250}]
    assert decode(pack).fields == {"workload": [0.5, 120, 0.25]}


@pytest.mark.parametrize(
    ("payload", "selection", "time"),
    [
        ({"date_time": "2026-12-21T12:16:22Z", "backlog": 1}, {}, T),
        ({"timestampMs": T * 1000, "backlog": 1}, {}, T),
        ({"t": T, "backlog": 1, "last_seen": T - 500}, {}, T),
        ({"uptime_ms": 250, "backlog": 1}, {"time": "uptime_ms"}, 0.25),
        ({"t": T, "Ru\u0308ckstand": 1, "drops": 5}, {"value": " rückstand "}, T),
    ],
)
def test_names_are_read_as_people_write_them(payload, selection, time):
    decoded = decode(payload, **selection)
    assert (decoded.times, decoded.fields) == ([time], {"workload": [1]})


def test_a_span_or_another_moment_is_not_taken_for_the_time():
    assert math.isnan(decode({"w": 1, "wait_time": 0.3, "boot_time": T}).times[0])
