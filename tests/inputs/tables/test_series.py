"""Files with several series, with counts of jobs, and from monitoring tools."""

import json
import math
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mg1_agent.errors import InputError
from mg1_agent.inputs import textfile
from mg1_agent.inputs.payloads import Decoder
from mg1_agent.inputs.tables import Options, read_tables

T = 1797855360
N = 60
RNG = np.random.default_rng(0)
UP, DOWN = ([(T + i, w) for i, w in enumerate(RNG.exponential(1, N).round(3).tolist())] for _ in range(2))
STACKED = [("up", *sample) for sample in UP] + [("down", *sample) for sample in DOWN]
COUNTS = {"busy": RNG.integers(0, 4, N).tolist(), "arrived": RNG.integers(0, 3, N).cumsum().tolist()}
POLLS = list(zip(range(T, T + N), *COUNTS.values(), strict=True))


@pytest.fixture
def tables(tmp_path):
    def tables(content, **options):
        (tmp_path / "file").write_text(content if isinstance(content, str) else json.dumps(content))
        return read_tables(tmp_path / "file", Options(**options))

    return tables


@pytest.fixture
def read(tables):
    """Each series by name: its times and workloads, or its times and counts."""

    def plain(times, fields):
        columns = [fields[name] for name in ("workload", *COUNTS) if name in fields]
        assert len(columns) == len(fields)
        return list(map(tuple, np.c_[times, *columns].tolist()))

    return lambda content, **options: {
        name: plain(*samples) for name, samples, _ in tables(content, **options)
    }


def iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


def lines(head, row, rows):
    return "".join(f"{line}\n" for line in [*filter(None, [head]), *(row(*cells) for cells in rows)])


def matrix(*series):
    result = [{"metric": labels, "values": [[t, str(v)] for t, v in rows]} for labels, rows in series]
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


FORMS = {
    "a known label": ("host", "time,host,workload", lambda q, t, w: f"{t},{q},{w}"),
    "any label": ("leg", "time,leg,workload", lambda q, t, w: f"{t},{q},{w}"),
    "beside a state": (
        "leg",
        "t,state,leg,w",
        lambda q, t, w: f"{t},{'busy' if w > 0.3 else 'idle'},{q},{w}",
    ),
    "InfluxDB": (
        "leg",
        "#group,false,false,false,false,true,true\n,result,table,_time,_value,_field,leg",
        lambda q, t, w: f",,{int(q == 'up')},{iso(t)},{w},backlog,{q}",
    ),
    "JSON lines": ("leg", "", lambda q, t, w: json.dumps({"t": t, "leg": q, "w": w})),
    "JSON batches": ("leg", "", lambda q, t, w: json.dumps({"t": [t], "leg": q, "w": [w]})),
    "line protocol": ("leg", "", lambda q, t, w: f"spool,leg={q} backlog={w} {t}"),
    "line protocol with text": ("leg", "", lambda q, t, w: f'spool,leg={q} backlog={w},note="a b" {t}'),
    "Telegraf JSON": (
        "leg",
        "",
        lambda q, t, w: json.dumps({"name": "q", "tags": {"leg": q}, "fields": {"b": w}, "timestamp": t}),
    ),
    "mosquitto_sub -v": ("topic", "", lambda q, t, w: f"{q} {json.dumps({'t': t, 'w': w})}"),
    "a log of line protocol": ("leg", "", lambda q, t, w: f"telegraf/a spool,leg={q} backlog={w} {t}"),
    "promtool query": ("leg", "", lambda q, t, w: f'backlog{{job="a, b", leg="{q}"}} =>\n{w} @[{t}]'),
    "promtool tsdb dump": ("leg", "", lambda q, t, w: f'{{__name__="backlog", leg="{q}"}} {w} {t}000'),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("order", [lambda row: 0, lambda row: row[1]], ids=["stacked", "interleaved"])
def test_each_series_is_kept_apart_and_where_chooses_one(read, monkeypatch, form, order):
    monkeypatch.setattr(textfile, "BLOCK_BYTES", 1024)
    label, head, row = FORMS[form]
    content = lines(head, row, sorted(STACKED, key=order))
    assert read(content) == {f"{label}=up": UP, f"{label}=down": DOWN}
    assert read(content, where={label.upper(): "down"}) == {"": DOWN}
    with pytest.raises(InputError, match="none matches --where"):
        read(content, where={label: "sideways"})


@pytest.mark.parametrize(
    "times",
    [lambda i: T + i + 0.25, lambda i: T + 2 * i + 0.5, lambda i: T + 5000 + i],
    ids=["between the other's", "another interval", "another day"],
)
def test_series_need_not_share_their_times(read, times):
    down = [(times(i), w) for i, (_, w) in enumerate(DOWN)]
    rows = sorted([(*sample, "up") for sample in UP] + [(*sample, "down") for sample in down])
    assert read(lines("t,w,leg", "{},{},{}".format, rows)) == {"leg=up": UP, "leg=down": down}


def test_two_labels_and_numbered_labels(read):
    rows = [(t, a, b, w) for t, w in UP for a in (1, 2) for b in "xy"]
    found = read(lines("time,queue,leg,backlog", "{},{},{},{}".format, rows))
    assert [sorted(name.split(",")) for name in found] == [
        [f"leg={b}", f"queue={a}"] for a in "12" for b in "xy"
    ]
    assert list(found.values()) == [UP] * 4


@pytest.mark.parametrize(
    "cell",
    [
        lambda i, w: "busy" if w > 0.3 else "idle",
        lambda i, w: i % 2,
        lambda i, w: math.ceil(w),
        lambda i, w: "" if i % 20 else "checkpoint",
        lambda i, w: f"note {i}",
    ],
    ids=["a state", "a cycle", "a count", "a regular note", "free text"],
)
@pytest.mark.parametrize("rate", [1, 4], ids=["exact times", "coarse times"])
def test_a_column_that_describes_samples_does_not_split_them(read, cell, rate):
    samples = [(T + i / rate, w) for i, w in enumerate(np.random.default_rng(1).exponential(1, 600).tolist())]
    rows = [
        (int(t), w, cell(i, w) if rate == 1 or i % 2 != cell(i, w) else 0) for i, (t, w) in enumerate(samples)
    ]
    assert read(lines("time,workload,other", "{},{},{}".format, rows)) == {"": samples}


def test_a_label_that_changes_with_no_break_in_time_is_pointed_out(tables):
    rows = [(t, w, "before" if t < T + 30 else "after") for t, w in UP]
    (table,) = tables(lines("t,w,phase", "{},{},{}".format, rows))
    assert "--where 'phase=before'" in table.notes[0]


def test_series_without_times_are_each_spaced_by_the_interval(read):
    found = read(lines("leg,workload", lambda q, _, w: f"{q},{w}", STACKED), interval=1.0)
    assert found == {"leg=up": [(t - T, w) for t, w in UP], "leg=down": [(t - T, w) for t, w in DOWN]}


def test_numbers_under_the_name_queue_are_not_passed_over(read):
    content = lines("time,queue,dropped", lambda t, w: f"{t},{w},{t // 20}", UP)
    with pytest.raises(InputError, match=r"'queue' or 'dropped' .* --value"):
        read(content)
    assert read(content, value="queue") == read(lines("time,queue", "{},{}".format, UP)) == {"": UP}
    assert read(lines("time,queue,backlog", "{},0,{}".format, UP)) == {"": UP}


def counts_in_each_form(busy, arrived):
    long = [(t, name, n) for t, b, a in POLLS for name, n in ((busy, b), (arrived, a))]
    records = [{"time": iso(t), busy: b, arrived: a} for t, b, a in POLLS]
    return {
        "CSV": lines(f"time,{busy},{arrived}", "{},{},{}".format, POLLS),
        "CSV, untidy": lines(f"{arrived};Clock;{busy};cpu", lambda t, b, a: f"{a},0;{t};{b};0,5\n", POLLS),
        "long": lines("time,what,value", "{},{},{}".format, long),
        "long, a moment apart": lines(
            "t,metric,n", lambda t, m, n: f"{t + 0.01 * (m != busy)},{m},{n}", long
        ),
        "InfluxDB": lines(",table,_time,_value,_field", lambda t, m, n: f",{len(m)},{iso(t)},{n},{m}", long),
        "JSON lines": lines("", json.dumps, zip(records)),
        "JSON list": json.dumps(records, indent=1),
        "JSON envelope": json.dumps({"ok": True, "data": records}),
        "JSON, long": lines("", lambda t, m, n: json.dumps({"t": t, "metric": m, "value": n}), long),
        "line protocol": lines("", lambda t, b, a: f"q {busy}={b}i,{arrived}={a}i {t}", POLLS),
        "a line for each field": lines("", lambda t, m, n: f"q {m}={n}i {t}", long),
        "a topic for each field": lines("", lambda t, m, n: f"{t} pool/a/{m} {n}", long),
        "Prometheus": matrix(
            *(({"__name__": m}, [(t, n) for t, k, n in long if k == m]) for m in (busy, arrived))
        ),
        "rrdtool": lines(f"    {busy}   {arrived}\n", "{}: {:.10e} {:.10e}".format, POLLS)
        + f"{T + N}: -nan nan",
    }


@pytest.mark.parametrize("form", counts_in_each_form("a", "b"))
def test_counts_are_read_by_their_own_names_or_mapped_from_others(read, form):
    def same(found):
        return list(found) == [""] and np.allclose(found[""], POLLS, rtol=0, atol=0.011)

    assert same(read(counts_in_each_form("busy", "arrived")[form]))
    assert same(read(counts_in_each_form("busy", "arrived")[form], counts=True))
    assert same(
        read(counts_in_each_form("active", "total")[form], fields={"busy": "active", "arrived": "total"})
    )


def test_a_long_table_of_several_pools_is_joined_for_each(read, tables):
    rows = [
        (t, pool, m, n + k)
        for k, pool in enumerate("ab")
        for t, *ns in POLLS
        for m, n in zip(COUNTS, ns, strict=True)
    ]
    content = lines("time,pool,metric,value", "{},{},{},{}".format, [*rows[1:], (T, "a", "cpu", 0.5)])
    assert read(content) == {"pool=a": POLLS[1:], "pool=b": [(t, b + 1, a + 1) for t, b, a in POLLS]}
    notes = " ".join(note for table in tables(content) for note in table.notes)
    assert "passed over 1 series that are not counts" in notes
    assert "skipped 1 times" in notes
    assert read(content, value="busy")["pool=b"] == [(t, b + 1) for t, b, _ in POLLS]


def test_a_lone_gauge_counts_jobs_only_if_that_is_said(tables):
    def fields(content, **options):
        return {
            name: column.tolist() for name, column in tables(content, **options)[0].samples.fields.items()
        }

    assert fields("time,waiting\n0,3\n") == {"workload": [3]}
    assert fields("time,waiting\n0,3\n", counts=True) == {"waiting": [3]}
    assert fields("time,depth\n0,3\n", fields={"waiting": "depth"}) == {"waiting": [3]}
    assert fields('mg1/a/jobs {"t": 0, "waiting": 3}\n') == {"waiting": [3]}
    assert fields("time,waiting,workers\n0,3,unlimited\n") == {"waiting": [3], "workers": [math.inf]}
    assert fields("time,waiting,busy,workload\n0,3,1,2.5\n") == {"workload": [2.5]}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("time,depth\n0,3\n", {"counts": True}, "--field waiting="),
        ("time,depth\n0,3\n", {"fields": {"busy": "active"}}, "--field: there is no column 'active'"),
        ("time,host,value\n0,a,3\n", {"fields": {"busy": "active"}}, "no column or series 'active'"),
        ("time,busy,arrived\n0,1.5,3\n1,2.5,4\n", {}, "not a whole number .* averages"),
        ("time,busy,arrived\n0,1,1.02 K\n1,2,1.03 K\n", {}, "must be exact"),
        ("time,w\n0,1 GiB\n1,2 GiB\n2,1 ZiB\n", {}, "line 4: '1 ZiB' is in an unknown unit"),
        (lines("t,name,w", lambda t: f"{t},n{t},1", zip(range(1100))), {}, "over 1,000 series"),
        ({"status": "error", "errorType": "bad_data", "error": "parse error"}, {}, "says 'parse error'"),
        (json.dumps(matrix(({}, UP)))[:-9], {}, "not a whole answer"),
        (matrix(), {}, "no samples"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_a_file_that_cannot_be_read_says_why(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_an_answer_of_prometheus(read, tables):
    answer = matrix(
        ({"__name__": "b", "leg": "up"}, [*UP, (T + N, "NaN")]), ({"__name__": "b", "leg": "down"}, DOWN)
    )
    assert read(answer) == read(answer["data"]["result"]) == {"leg=up": UP, "leg=down": DOWN}
    assert read(json.dumps(answer, indent=2), value='b{leg=~"d.*"}') == {"": DOWN}
    assert tables(answer)[0].notes == ["skipped 1 samples that are NaN or infinite"]


def test_a_log_of_a_whole_broker_gives_its_queues_and_counts_the_rest(tables):
    content = "site/status online\n" + lines("", lambda t, w: f"{iso(t)} my site/b {w}", UP)
    ((_, (times, fields), notes),) = tables(content)
    assert list(zip(times, fields["workload"], strict=True)) == UP
    assert "skipped 1 row where the message is in no known format (line 1" in notes[0]


@pytest.mark.parametrize(
    "record",
    [
        lambda t, w: {"date_time": iso(t), "workload": w, "errorType": "none"},
        lambda t, w: {"when": f"{datetime.fromtimestamp(t, UTC):%m/%d/%Y %I:%M:%S %p}", "backlog": w},
        lambda t, w: {"elapsed_ms": 1000 * t, "backlog": str(w)},
        lambda t, w: {"t": t, "tx": {"backlog": w}},
        lambda t, w: {"t": t, "w": round(w * 1000), "unit": "ms"} if t % 2 else {"t": t, "w": w, "unit": "s"},
    ],
)
def test_json_records_are_read_as_a_table_is(read, record):
    records = [record(*sample) for sample in UP]
    spaced = json.dumps(records, indent=1).replace("\n", "\n \n")
    assert read(lines("", json.dumps, zip(records))) == read(records) == read(spaced) == {"": UP}


def test_a_name_may_have_spaces_and_either_unicode_form(read):
    name = "Ru\u0308ckstand"
    assert read([{"t": t, name: w, "drops": 0} for t, w in UP], value=" rückstand ") == {"": UP}
    assert read(lines(f"t,{name},drops", "{},{},0".format, UP), value=" rückstand ") == {"": UP}
    assert read(lines("", lambda t, w: f"q {name}={w},drops=0 {t}", UP), value=" rückstand ") == {"": UP}


def test_of_two_lists_in_one_document_neither_is_passed_over(read):
    document = {leg: [{"t": t, "w": w} for t, w in samples] for leg, samples in (("up", UP), ("down", DOWN))}
    with pytest.raises(InputError, match="several series"):
        read(document)
    assert read(document, value="down.w", time="down.t") == {"": DOWN}


def test_a_nan_in_a_list_costs_only_its_record(tables):
    (table,) = tables([{"t": t, "w": math.nan if t == T + 2 else w} for t, w in UP])
    assert len(table.samples.times) == N - 1
    assert "(record 3" in table.notes[0]


@pytest.mark.parametrize("step", [0.5, 0.4, 0.02, 0.93])
def test_times_coarser_than_the_samples_are_spread_evenly(tables, step):
    true = T + 0.3 + step * np.r_[0:2000, 2900:4000]
    (table,) = tables(lines("t,w", lambda i, t: f"{int(t)},{i % 97 == 0:d}", enumerate(true)))
    assert np.diff(table.samples.times)[:1999] == pytest.approx(step, abs=1e-5)
    assert np.abs(table.samples.times - true).max() <= step
    assert "timestamps are too coarse" in table.notes[0]


def test_coarse_times_that_no_even_spacing_fits_are_blamed(read):
    times = T + np.random.default_rng(0).uniform(0.1, 0.6, 2000).cumsum()
    with pytest.raises(InputError, match="too coarse"):
        read(lines("t,w", lambda i, t: f"{int(t)},{i % 7}", enumerate(times)))


def test_two_series_with_no_label_are_not_taken_for_one_with_coarse_times(read):
    with pytest.raises(InputError, match="several series"):
        read(lines("t,w", lambda t, w: f"{t},{w}\n{t},{w + 9}", UP))


def test_a_bad_value_in_the_first_message_does_not_decide_the_fields(read):
    records = [{"t": t, "busy": b, "arrived": a} for t, b, a in POLLS]
    assert read([records[0] | {"busy": "n/a"}, *records[1:]]) == {"": POLLS[1:]}


def test_rows_that_were_written_twice_are_left_to_the_monitor(read):
    assert read(lines("t,w", "{},{}".format, sorted(UP * 2))) == {"": sorted(UP * 2)}


cells = st.sampled_from(
    [0, 3, 1.5, -2, "4", "x", "1_0", "nan", None, True, 1e300, T, T * 1000, "2026-12-21T00:00Z"]
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], deadline=None)
@given(st.lists(st.tuples(cells, cells), max_size=4), st.sampled_from([{"w"}, {"busy", "arrived"}]))
def test_a_file_of_messages_gives_what_the_daemon_would_read(tables, rows, fields):
    messages = [json.dumps({"t": t} | dict.fromkeys(fields, w)) for t, w in [(5, 1)] * 5 + rows]
    decoded = [Decoder().decode(message.encode()) for message in messages]
    timed = [one for one in decoded if one.times and not math.isnan(one.times[0])]
    ((_, (times, found), _),) = tables("\n".join(messages))
    assert times.tolist() == [one.times[0] for one in timed]
    assert {n: column.tolist() for n, column in found.items()} == {
        n: [d.fields[n][0] for d in timed] for n in found
    }
