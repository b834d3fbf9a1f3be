"""Each payload format, by its specification."""

import json
from math import isnan

import pytest

from mg1_agent.inputs.payloads import Decoder

T = 1797855382


def decode(payload, received=None, **fields):
    """The samples as (time or None, workload), and the drops."""
    if not isinstance(payload, str | bytes):
        payload = json.dumps(payload)
    payload = payload.encode() if isinstance(payload, str) else payload
    decoded = Decoder(**fields).decode(payload, received)
    times, workloads, dropped = decoded.times, decoded.fields.get("workload", []), decoded.dropped
    return [(None if isnan(t) else t, w) for t, w in zip(times, workloads, strict=True)], dict(dropped)


@pytest.mark.parametrize(
    "time",
    [
        T + 0.25,
        T * 10**3 + 250,
        T * 10**6 + 250_000,
        T * 10**9 + 250_000_000,
        f"{T}250000000",
        f" {T}.25 ",
        "2026-12-21T12:16:22.25Z",
        "2026-12-21t12:16:22.250000000z",
        "2026-12-21 12:16:22,25",
        "2026-12-21T07:16:22.25-05:00",
    ],
)
def test_every_spelling_of_a_time_gives_the_same_second(time):
    assert decode({"t": time, "w": 1}) == ([(T + 0.25, 1)], {})
    assert decode({"t": [time], "w": [1]}) == ([(T + 0.25, 1)], {})


@pytest.mark.parametrize(
    ("payload", "samples"),
    [
        ({"t": -3.5, "w": -0.001}, [(-3.5, -0.001)]),
        ({"t": None, "w": 2}, [(None, 2)]),
        ({"Time": T, "Workload": 2, "jobs": 7}, [(T, 2)]),
        ({"ts": T, "tx": {"backlog": 2}, "state": "up", "busy": True}, [(T, 2)]),
        ({"samples": [{"t": 1, "w": 2}, {"t": 2, "w": 3}], "dropped": {}}, [(1, 2), (2, 3)]),
        ([{"t": [1, 2], "w": [5, 6]}, {"t": 3, "w": 7}], [(1, 5), (2, 6), (3, 7)]),
        ({"t": 12.5, "v": 3}, [(12.5, 3)]),
        ('{"t":1,"w":2}\n{"t":2,"w":3}\n', [(1, 2), (2, 3)]),
        (b'{"t":1,"w":2,"site":"K\xf6ln"}', [(1, 2)]),
        ('{"t":1,"w":2}'.encode("utf-16"), [(1, 2)]),
        ('"4.5"', [(None, 4.5)]),
        (" +1.5e-3\r\n", [(None, 0.0015)]),
        ("", []),
        ("[]", []),
        ({"t": [], "w": []}, []),
    ],
)
def test_plain_json_and_numbers(payload, samples):
    assert decode(payload) == (samples, {})


@pytest.mark.parametrize(
    ("payload", "fields", "samples"),
    [
        ({"a.b": {"c": 1}, "a": {"b": 2}}, {"value": "a.b.c"}, [(None, 1)]),
        ({"t": 1, "w": 2, "bytes": 3}, {"value": "bytes"}, [(1, 3)]),
        ({"at": 1, "bytes": 3}, {"time": "at"}, [(1, 3)]),
        ({"r": [{"at": 1, "b": 5}, {"at": 2, "b": 6}]}, {"value": "r.b", "time": "r.at"}, [(1, 5), (2, 6)]),
        ([[1, 5], [2, 6]], {"value": "1", "time": "0"}, [(1, 5), (2, 6)]),
        ([T, 5], {"value": "1", "time": "0"}, [(T, 5)]),
    ],
)
def test_paths_name_fields(payload, fields, samples):
    assert decode(payload, **fields) == (samples, {})


@pytest.mark.parametrize(
    ("payload", "dropped"),
    [
        ({"t": 1, "backlog": None, "sequence": 5}, {"ambiguous": 1}),
        ({"t": 1, "w": None, "sequence": 5}, {"bad_value": 1}),
        ([{"queue": "a", "t": 1, "w": 2}, {"queue": "b", "t": 2, "w": 9}], {"ambiguous": 2}),
        ({"status": "online"}, {"missing_field": 1}),
        ({"t": "soon", "w": 1}, {"bad_time": 1}),
        ({"t": True, "w": 1}, {"bad_time": 1}),
        ({"t": 1e25, "w": 1}, {"bad_time": 1}),
        ({"t": [1, 2], "w": [1, 2, 3]}, {"bad_time": 3}),
        ({"t": 1, "w": [1, 2]}, {"bad_time": 2}),
        ({"w": [1, 2]}, {"bad_time": 2}),
        ([1, 2, 3], {"bad_time": 3}),
        ({"t": 1, "w": "1_000"}, {"bad_value": 1}),
        ({"t": 1, "w": "infinity"}, {"bad_value": 1}),
        ("nan", {"bad_value": 1}),
        ("1,5", {"unreadable": 1}),
        ("12:30", {"unreadable": 1}),
        ('{"t":1,"w":', {"unreadable": 1}),
        ('{\n  "w": [\n    7\n', {"unreadable": 1}),
    ],
)
def test_what_is_not_a_sample_is_dropped_for_its_reason(payload, dropped):
    assert decode(payload) == ([], dropped)


def test_a_named_time_must_be_there():
    assert decode({"w": 1}, time="at") == ([], {"missing_field": 1})


@pytest.mark.parametrize("bad", ["NaN", "-Infinity", "1e999", "9" * 5000, '"x"', "null", "false", "[1]"])
def test_one_bad_value_costs_only_itself(bad):
    kept = [(1, 5), (3, 7)]
    assert decode(f'{{"t":[1,2,3],"w":[5,{bad},7]}}') == (kept, {"bad_value": 1})
    assert decode(f'{{"t":[1,{bad},3],"w":[5,6,7]}}') == (kept, {"bad_time": 1})


class TestTelegraf:
    def test_escapes_and_strings(self):
        line = rf'my\ spool,path=C:\a\,b\=c note="a, b=1 \"c\" ",back\ log=12u,up=t {T}000000000'
        assert decode(line) == decode(line, value="my spool.back log") == ([(T, 12)], {})

    def test_a_string_may_hold_what_looks_like_a_line(self):
        assert decode(f'q n="x\nq b=9 1\n",b=1 {T}\nq b=2 {T + 1}') == ([(T, 1), (T + 1, 2)], {})

    def test_comments_blank_lines_and_crlf(self):
        assert decode(f"# a=1\r\n\r\nq b=-1.5e2 {T}000\r\n") == ([(T, -150)], {})

    def test_a_line_without_a_timestamp_takes_the_time_of_receipt(self):
        assert decode("q b=3i") == ([(None, 3)], {})

    def test_a_bad_line_costs_only_itself(self):
        lines = f"q b=1 {T}\nq b=oops {T + 1}\nq b=2 soon\nrubbish\nq b=4 {T + 3}"
        assert decode(lines) == ([(T, 1), (T + 3, 4)], {"bad_value": 1, "bad_time": 1, "unreadable": 1})

    def test_other_measurements_are_passed_over(self):
        lines = f"cpu idle=90 {T}\nspool size=5 {T}\ndisk size=70 {T}"
        assert decode(lines, value="spool.size") == ([(T, 5)], {})
        assert decode(lines, value="size") == ([], {"ambiguous": 1})
        assert decode(lines, value="backlog") == ([], {"missing_field": 1})

    def test_two_hosts_are_not_one_queue(self):
        assert decode(f"q,host=a b=1 {T}\nq,host=b b=2 {T + 1}") == ([], {"ambiguous": 2})

    def test_the_order_of_tags_does_not_matter(self):
        assert decode(f"q,x=1,y=2 b=1 {T}\nq,y=2,x=1 b=2 {T + 1}") == ([(T, 1), (T + 1, 2)], {})

    def test_a_field_may_hold_the_time(self):
        assert decode(f"q b=1,at={T}.5 {T}", time="at") == ([(T + 0.5, 1)], {})

    @pytest.mark.parametrize("value", ["backlog", "spool.backlog", "fields.backlog"])
    def test_json(self, value):
        metric = {"name": "spool", "tags": {"n": "4"}, "fields": {"backlog": 5, "files": 2}}
        batch = {"metrics": [metric | {"timestamp": T * 1000}, 7, metric | {"timestamp": T * 1000 + 500}]}
        assert decode(batch, value=value) == ([(T, 5), (T + 0.5, 5)], {"unreadable": 1})
        assert decode(batch) == ([], {"unreadable": 1, "ambiguous": 2})


class TestCollectd:
    def test_text(self):
        assert decode(f"{T}.250:1.5e+06\0") == ([(T + 0.25, 1.5e6)], {})
        assert decode("N:4") == ([(None, 4)], {})
        assert decode(f"{T}.250:nan\0") == ([], {"bad_value": 1})

    def test_text_with_several_sources(self):
        assert decode(f"{T}:1:2\0", value="1") == ([(T, 2)], {})
        assert decode(f"{T}:1:2\0") == ([], {"ambiguous": 1})

    def test_json(self):
        def values(instance, names, numbers):
            identifier = {"host": "a", "plugin": "spool", "type": "gauge", "type_instance": instance}
            return identifier | {"dsnames": names, "values": numbers, "time": T, "interval": 1}

        lists = [
            values("in", ["value"], [1]),
            values("out", ["value"], [2]),
            values("", ["rx", "tx"], [3, None]),
        ]
        assert decode(lists, value="out") == decode(lists, value="spool/gauge-out") == ([(T, 2)], {})
        assert decode(lists, value="rx") == ([(T, 3)], {})
        assert decode(lists, value="tx") == ([], {"bad_value": 1})
        assert decode(lists) == ([], {"ambiguous": 1})


class TestSenML:
    def test_base_fields_hold_until_they_are_given_again(self):
        pack = [
            {"bn": "q", "bt": T, "bv": 10, "v": 1},
            {"t": 1, "v": 2},
            {"bt": T + 5, "bv": 0, "t": -1, "v": 3},
        ]
        assert decode(pack) == ([(T, 11), (T + 1, 12), (T + 4, 3)], {})

    def test_a_record_of_base_fields_alone_is_no_sample(self):
        assert decode([{"bn": "q", "bt": T, "bv": 10}, {"t": 1}]) == ([(T + 1, 10)], {})

    def test_small_times_count_from_now(self):
        pack = [{"n": "q", "t": -2, "v": 1}, {"n": "q", "v": 2}]
        assert decode(pack, received=float(T)) == ([(T - 2, 1), (T, 2)], {})
        assert decode(pack[1:]) == ([(None, 2)], {})

    def test_a_name_chooses_among_records(self):
        pack = [
            {"bn": "dev/", "bt": T, "n": "backlog", "v": 1},
            {"n": "volts", "v": 5},
            {"n": "on", "vb": True},
        ]
        assert decode(pack, value="backlog") == decode(pack, value="dev/backlog") == ([(T, 1)], {})
        assert decode(pack) == ([], {"ambiguous": 1})

    @pytest.mark.parametrize("field", [{"bver": 11}, {"scale_": 2}])
    def test_a_pack_that_needs_more_than_the_standard_is_refused(self, field):
        assert decode([{"n": "q", "v": 1} | field]) == ([], {"unreadable": 1})
