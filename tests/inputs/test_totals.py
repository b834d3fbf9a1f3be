"""A count and a summed time are read alike in every format, and come out in seconds."""

import json

import pytest

from mg1_agent.errors import InputError
from mg1_agent.inputs.payloads import Decoder
from mg1_agent.inputs.tables import Options, read_tables

T = 1797855382
ROWS = [(T, 10, 420.5), (T + 1, 12, 433.25), (T + 2, 15, 500.0)]
IN_MS = {"completed": [10, 12, 15], "duration_sum": [0.4205, 0.43325, 0.5]}

MESSAGES = {
    "own": '{"t": $t, "completed": $n, "duration_sum": $s}',
    "labelled": '{"time": $t, "queue": "a", "stats": {"completed": $n, "durationSum": "$s"}}',
    "line protocol": "db,host=a completed=$ni,duration_sum=$s $t000000000",
    "telegraf": '{"name": "db", "fields": {"completed": $n, "duration_sum": $s}, "timestamp": $t}',
    "collectd": '[{"values": [$n, $s], "dsnames": ["completed", "duration_sum"], "time": $t}]',
    "senml": '[{"bt": $t, "n": "completed", "v": $n}, {"n": "duration_sum", "v": $s}]',
}
WITH_A_UNIT = {
    "json": '{"t": $t, "completed": $n, "duration_sum": $s, "unit": "ms"}',
    "line protocol": "db,unit=ms completed=$ni,duration_sum=$s $t000000000",
    "senml": '[{"bt": $t, "n": "completed", "v": $n}, {"n": "duration_sum", "u": "ms", "v": $s}]',
}


def lines(template):
    return [template.replace("$t", str(t)).replace("$n", str(n)).replace("$s", str(s)) for t, n, s in ROWS]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_text("\n".join(content) + "\n")
        (table,) = read_tables(tmp_path / "file", Options(**options))
        assert table.samples.times.tolist() == [row[0] for row in ROWS]
        return {name: column.tolist() for name, column in table.samples.fields.items()}

    return read


@pytest.mark.parametrize(
    ("template", "unit"),
    [(template, "ms") for template in MESSAGES.values()]
    + [(template, unit) for template in WITH_A_UNIT.values() for unit in (None, "ms")],
)
def test_every_format_gives_seconds_as_a_message_and_as_a_file(read, template, unit):
    decoded = [Decoder(duration_unit=unit).decode(line.encode()).fields for line in lines(template)]
    assert {name: [each[name][0] for each in decoded] for name in decoded[0]} == IN_MS
    assert read(lines(template), duration_unit=unit) == IN_MS


@pytest.mark.parametrize(
    ("header", "template", "options"),
    [
        ("time,completed,duration_sum", "$t,$n,$s", {"duration_unit": "ms"}),
        ("time;queue;Completed;Duration Sum", '$t;"a";$n;$s', {"duration_unit": "ms"}),
        ("time,calls,total_ms", "$t,$n,$s", {"fields": {"completed": "calls", "duration_sum": "total_ms"}}),
        ("time,metric,value", "$t,completed,$n\n$t,duration_sum,$s", {"duration_unit": "ms"}),
        ("", "$t.000:$n:$s\0", {"fields": {"completed": "0", "duration_sum": "1"}, "duration_unit": "ms"}),
        (
            "",
            '{__name__="a_milliseconds_count"} $n $t000\n{__name__="a_milliseconds_sum"} $s $t000',
            {"fields": {"completed": "a_milliseconds_count", "duration_sum": "sum(a_milliseconds_sum)"}},
        ),
    ],
)
def test_every_table_gives_seconds(read, header, template, options):
    assert read([header, *lines(template)], **options) == IN_MS


def test_squares_take_the_square_of_the_unit_and_the_default_is_seconds():
    payload = json.dumps({"t": T, "completed": 2, "duration_sum": 3.5, "duration_squares": 6.5}).encode()
    assert Decoder().decode(payload).fields["duration_squares"] == [6.5]
    assert Decoder(duration_unit="ns").decode(payload).fields == {
        "completed": [2],
        "duration_sum": [3.5e-9],
        "duration_squares": [pytest.approx(6.5e-18, rel=1e-15, abs=0)],
    }


def test_the_count_beside_a_sum_must_still_be_whole(read):
    assert Decoder().decode(b'{"t": 1, "completed": 2.5, "duration_sum": 3}').dropped == {"bad_value": 1}
    with pytest.raises(InputError, match="a count is not a whole number"):
        read(["time,completed,duration_sum", *lines("$t,$s,$n")])


@pytest.mark.parametrize("end", ["", "\0", " "])
def test_a_file_of_collectd_lines_is_read_as_its_messages_are(read, end):
    assert read(lines("$t.000:$s" + end)) == {"workload": [row[2] for row in ROWS]}


@pytest.mark.parametrize("where", [{}, {"queue": "b"}])
def test_each_queue_of_a_probe_file_has_the_fields_that_it_fills(tmp_path, where):
    rows = [f"{T + t},a,{t % 3},{t},," for t in range(400)] + [
        f"{T + t},b,,{t},{t / 2}," for t in range(400, 403)
    ]
    (tmp_path / "file").write_text("\n".join(["time,queue,busy,completed,duration_sum,workers", *rows]))
    tables = read_tables(tmp_path / "file", Options(where=where))
    assert [(len(times), sorted(fields), notes) for _, (times, fields), notes in tables] == [
        (400, ["busy", "completed"], []),
        (3, ["completed", "duration_sum"], []),
    ][len(where) :]


def test_totals_that_stop_early_do_not_cost_the_counts_beside_them(tmp_path):
    rows = [f"{T + t},a,{t % 3},{t},{t if t < 10 else ''}" for t in range(100)]
    (tmp_path / "file").write_text("\n".join(["time,queue,busy,completed,duration_sum", *rows]))
    ((_, (times, fields), notes),) = read_tables(tmp_path / "file")
    assert (len(times), sorted(fields)) == (100, ["busy", "completed"])
    assert notes == ["left out duration_sum, which covers under half of the time"]
