"""Tables as people save them give the same samples; an ambiguous one names the flag that settles it."""

import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mg1_agent.errors import InputError
from mg1_agent.inputs import textfile
from mg1_agent.inputs.tables import Options, read_tables

START = datetime(2026, 12, 21, 12, 59, 58, tzinfo=UTC)
TIMES = [START.timestamp() + second for second in range(6)]
WORK = [0.0, 1.5, 0.5, 1234.25, 1233.25, 0.0]


@pytest.fixture
def read(tmp_path):
    def read(content, saved_as="utf-8", may_split=False, **options):
        (tmp_path / "file").write_bytes(content.encode(saved_as) if isinstance(content, str) else content)
        (_, (times, fields), notes), *others = read_tables(tmp_path / "file", Options(**options))
        assert others == [] or may_split
        return times.tolist(), fields["workload"].tolist(), notes

    return read


def rows(row="{t},{w}"):
    """The samples, a line each. `d` is the time as a datetime, and `c` the workload with a decimal comma."""
    lines = []
    for i, (t, w) in enumerate(zip(TIMES, WORK, strict=True)):
        d = datetime.fromtimestamp(t, UTC)
        local, comma = d.astimezone(timezone(timedelta(hours=-5))), str(w).replace(".", ",")
        grouped = f"{w:_}".replace(".", ",").replace("_", ".")
        lines.append(row.format(i=i, t=t, ms=int(t * 1000), d=d, local=local, w=w, c=comma, g=grouped))
    return "\n".join(lines) + "\n"


SAME = {
    "plain": "time,workload\n" + rows(),
    "no header": rows(),
    "no last line end": "t,w\n" + rows().rstrip(),
    "any case, any order": "WORKLOAD,Time\n" + rows("{w},{t}"),
    "names in another language": "Zeitpunkt,Rückstand\n" + rows(),
    "semicolons and decimal commas": "time;workload\n" + rows("{t:.0f};{c}"),
    "thousands by points": "time;workload\n" + rows("{t:.0f};{g}"),
    "thousands by commas": "time,workload\n" + rows('{t},"{w:,}"'),
    "quoted decimal commas": "time,workload\n" + rows('{t},"{c}"'),
    "tabs": "time\tworkload\n" + rows("{t}\t{w}"),
    "tabs and decimal commas": rows("{t:.0f}\t{c}"),
    "aligned": "  time   workload\n" + rows("  {t}  {w:8}"),
    "aligned, with dates": "time   workload\n" + rows("{d:%F %T}  {w:8}"),
    "spaces after commas": "time, workload, note\n" + rows("{d:%F %T}, {w}, all is well"),
    "quotes": '"time","workload"\n' + rows('"{t}","{w}"'),
    "a trailing delimiter": "time;workload;\n" + rows("{t};{w};"),
    "a declared delimiter": "sep=:\ntime:workload\n" + rows("{t}:{w}"),
    "a title": "Uplink backlog, December\nInterval,1\n,\n\ntime,workload\n" + rows(),
    "a title and no header": "Uplink backlog\n" + rows(),
    "a row of units": "time,backlog\ns,bytes\n" + rows(),
    "a header in a comment": "# made by numpy\n# time workload\n" + rows("{t:.18e} {w:.18e}"),
    "empty rows and comments": "time,workload\n" + rows("{t},{w}\n\n,\n# 1,2"),
    "a data frame's index": ",time,backlog\n" + rows("{i},{t},{w}"),
    "a sample number": "sample,clock,backlog\n" + rows("{i},{t},{w}"),
    "other columns": "time,wait_time,workload,jobs\n" + rows("{t},{i},{w},3"),
    "notes of several lines": "time,note,backlog\n" + rows('{t},"a,\n1,2\nb",{w}'),
    "a stray quote": "time,backlog,note\n" + rows('{t},{w},"5 inch'),
    "one series": "Series;Time;Value\n" + rows("uplink;{d:%FT%T.000Z};{w}"),
    "Grafana": '\ufeff"Time","backlog{job=""a"", lane=""1""}"\r\n' + rows("{d:%F %T},{w}\r"),
    "Grafana, unformatted": 'sep=,\n"Time","10.0.0.1:9100"\n' + rows("{ms},{w}"),
    "a date and a time of day": "Date,Time,Backlog\n" + rows("{d:%d/%m/%Y},{d:%T},{w}"),
    "JSON Lines": rows('{{"t": {t}, "w": {w}}}'),
    "JSON Lines, other names": rows('{{"Time": "{d:%FT%TZ}", "host": "a", "backlog": {w}}}\n'),
    "a JSON list": json.dumps([{"t": t, "w": w} for t, w in zip(TIMES, WORK, strict=True)], indent=2),
    "JSON columns": json.dumps({"t": TIMES, "w": WORK}),
    "line protocol": rows("spool,host=a backlog={w} {ms}000000"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_samples(read, form):
    assert read(SAME[form]) == (TIMES, WORK, [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850", "mac-roman"])
def test_encodings(read, encoding):
    assert read("Zeit;Rückstand\r\n" + rows("{t:.0f};{c}\r"), encoding) == (TIMES, WORK, [])


@pytest.mark.parametrize(
    "spelling",
    [
        "{ms}",
        "{ms}000",
        "{d:%FT%T}+00:00",
        "{local:%FT%T%z}",
        "{local:%F %T.%f %z} EST",
        "{d:%F %T} UTC",
        "{d:%Y%m%dT%H%M%SZ}",
        "{d:%Y%m%d%H%M%S}",
        "{d:%Y/%m/%d %T}",
        "{d:%F_%T}",
        "{d:%d.%m.%Y %T},000",
        "{d:%d.%m.%y, %T}",
        "{d:%d/%m/%Y %T}",
        "{d:%m/%d/%Y %I:%M:%S %p}",
        "{d:%m/%d/%y %T}",
        "{d:%d-%b-%Y %T}",
        "{d:%B %d, %Y at %I:%M:%S %p}",
        "{d:%a, %d %b %Y %T} GMT",
        "{d:%a %b %d %T UTC %Y}",
        "{local:%d/%b/%Y:%T %z}",
        "{local:%a %b %d %Y %T GMT%z} (Eastern Standard Time)",
        "{d:%Y年%m月%d日 %T}",
    ],
)
def test_spellings_of_dates(read, spelling):
    assert read("when,backlog\n" + rows(f'"{spelling}",{{w}}')) == (TIMES, WORK, [])


@pytest.mark.parametrize(
    ("content", "times"),
    [
        ("time_ms,w\n0,1\n250,2\n", [0, 0.25]),
        ("Elapsed [min],w\n0,1\n2,2\n", [0, 120]),
        ("time,w\n0 ms,1\n250 ms,2\n", [0, 0.25]),
        ("time,w\n12:00:00 AM,1\n12:00:01.5 PM,2\n", [0, 43201.5]),
        ("time,w\n16:22.5,1\n16:23.0,2\n", [982.5, 983]),
        ("time,w\n01.02.2026 00:00,1\n", [datetime(2026, 2, 1, tzinfo=UTC).timestamp()]),
        ('{"elapsed_ms": 250, "w": 1}\n', [0.25]),
        ("0,5\n1,4\n2,25\n", [0, 1, 2]),
    ],
)
def test_other_kinds_of_time(read, content, times):
    assert read(content, time="elapsed_ms" if "{" in content else None)[0] == times


@pytest.mark.parametrize(
    "content",
    [
        rows("{w}"),
        rows("{c}"),
        rows("{w}\r\r"),
        rows("{w}") + "\n\n",
        "backlog\n" + rows("{c}"),
        ",backlog\n" + rows("{i},{w}"),
        "sample,backlog\n" + rows("{i},{w}"),
        rows('{{"w": {w}}}'),
        json.dumps(WORK),
    ],
)
def test_workloads_alone_need_an_interval(read, content):
    assert read(content, interval=0.5) == ([0, 0.5, 1, 1.5, 2, 2.5], WORK, [])
    with pytest.raises(InputError, match="--interval"):
        read(content)


@pytest.mark.parametrize("content", ["3\n\n1\n0", "3\nn/a\n1\n0", '{"w":3}\n{"w":null}\n{"w":1}\n{"w":0}'])
def test_a_lost_workload_leaves_a_gap(read, content):
    times, values, notes = read(content, interval=1.0)
    assert (times, values, len(notes)) == ([0, 2, 3], [3, 1, 0], 1)


def test_times_may_be_ignored(read):
    assert read("time,backlog\n7,3\n7,2\n8,1\n", time="none", interval=0.5) == ([0, 0.5, 1], [3, 2, 1], [])


FEBRUARY = datetime(2026, 2, 1, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("content", "message", "option", "first"),
    [
        ("time,bytes,packets\n0,900,3\n", "'bytes' or 'packets' .* --value", {"value": "Bytes"}, (0, 900)),
        ("0,900,3\n1,800,2\n2,900,3\n", "2 or 3 .* --value", {"value": "3"}, (0, 3)),
        ("time,a,b\n0,1,\n1,2,\n", "'a' or 'b' .* --value", {"value": "a"}, (0, 1)),
        ("sent,seen,w\n1,2,5\n3,4,1\n", "'sent' or 'seen' .* --time", {"time": "seen"}, (2, 5)),
        ("t;w\n0;1,234\n1;0\n", "line 2: .*'1,234'.* --decimal", {"decimal": "point"}, (0, 1234)),
        ("1.500\n750\n", "--decimal", {"decimal": "comma", "interval": 1}, (0, 1500)),
        ("t\tw\n0\t1.234\n", "line 2: .*'1.234'.* --decimal", {"decimal": "comma"}, (0, 1234)),
        ('t,w\n0.5,"1,234"\n', "--decimal", {"decimal": "comma", "time": "none", "interval": 1}, (0, 1.234)),
        ("t,w\n01/02/2026 0:00,4\n", "line 2: .*'01/02/2026'.* dmy", {"date_order": "dmy"}, (FEBRUARY, 4)),
        ("t,w\n46054.0,4\n46054.0001,3\n", "--time-unit d", {"time_unit": "d"}, (FEBRUARY, 4)),
        ('{"t":0,"a":1,"b":2}\n', "--value .line 1", {"value": "b"}, (0, 2)),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, content, message, option, first):
    with pytest.raises(InputError, match=message):
        read(content, interval=option.get("interval"))
    times, values, _ = read(content, **option)
    assert (times[0], values[0]) == first


def test_a_date_order_that_is_given_holds_for_dots_too(read):
    assert read("t,w\n02.01.2026 0:00,4\n", date_order="mdy")[0] == [FEBRUARY]


def test_a_name_in_a_legacy_code_page_needs_the_encoding(read):
    content = "время;очередь;пакеты\n0;900;3\n1;800;2\n2;900;3\n"
    with pytest.raises(InputError, match="--encoding"):
        read(content, "cp1251", value="очередь")
    assert read(content, "cp1251", value="очередь", encoding="cp1251")[:2] == ([0, 1, 2], [900, 800, 900])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n \n", "it is empty"),
        ("time,workload\n", "no rows of numbers"),
        ("time,workload\n0,\n1,\n", "no row gives a sample"),
        ("time,workload\n" + rows("{t:.0f},{c}"), "semicolons"),
        ("time,workload\n" + "".join(f"{t},0\n{t}5,0\n{t}7,1,5\n" for t in range(9)), "semicolons"),
        ("time,workload\n" + rows("{t},busy"), "not a number .*'1797857998.0,busy'"),
        ("time,w\n" + rows("{d:%d}. Dez {d:%Y %T},{w}"), "the time cannot be read"),
        ("time,w\n0,5\n1,4\nw,time\n3,2\n", "line 4 is a second header"),
        ("[[0, 5], [1, 4]]", "--value"),
        ("a,b\n5,1\n2,7\n9,3\n1,1\n", "--time"),
        ('[\n{"t":1,"w":2},\n{"t":2,"w":}\n]', "line 3: this is not JSON"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(InputError, match=f"file: .*{message}"):
        read(content)


def test_skipped_rows_are_counted_with_an_example(read):
    good = "".join(f"{t},1\n" for t in range(10, 20))
    times, _, notes = read("Title\ntime,w\n0,oops\n1,\n2,NaN\n3,inf\n4,1,5\n" + good + "Total,10\n")
    assert times == list(range(10, 20))
    assert notes == [
        "skipped 2 rows where the workload is not a number (first on line 3: '0,oops')",
        "skipped 2 rows where the workload is missing (first on line 4: '1,')",
        "skipped 1 row where there are more cells than columns (line 7: '4,1,5')",
        "skipped 1 row where the time cannot be read (line 18: 'Total,10')",
    ]


def test_skipped_messages_are_counted_too(read):
    times, _, notes = read('1,"w":2}\n{"t":1,"w":1}\n{"w":5}\n{"t":2,"w":1}\n')
    assert times == [1, 2]
    assert "no known format (line 1" in notes[0]
    assert "the time is missing (line 3" in notes[1]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["0 s", "340 ms", "1.50 s", "2 mins"], [0, 0.34, 1.5, 120]),
        (["0 B", "1.5 KiB", "2 MB"], [0, 1536, 2e6]),
    ],
)
def test_formatted_values_are_converted_with_a_note(read, cells, values):
    _, found, notes = read("Time,backlog\n" + "".join(f"{t},{cell}\n" for t, cell in enumerate(cells)))
    assert found == pytest.approx(values)
    assert "Formatted data" in notes[0]


def test_a_clock_that_restarts_is_left_to_the_monitor(read):
    times = [*range(30), *range(30)]
    assert read("t,w\n" + "".join(f"{t},1\n" for t in times))[0] == times


@pytest.mark.parametrize("row", ["{},{}", "{};{}", "{} {}"])
def test_a_bad_row_deep_in_a_long_file_has_its_line(read, monkeypatch, row):
    monkeypatch.setattr(textfile, "BLOCK_BYTES", 256)
    lines = [row.format(t, "x" if t == 700 else t % 7 / 4) for t in range(1000)]
    times, values, notes = read("\n".join([row.format("t", "w"), *lines]))
    assert times == [t for t in range(1000) if t != 700]
    assert values == [t % 7 / 4 for t in times]
    assert "line 702" in notes[0]


def test_a_mark_that_first_shows_deep_in_a_file_is_not_guessed(read, monkeypatch):
    monkeypatch.setattr(textfile, "BLOCK_BYTES", 256)
    zeros = "t;w\n" + "".join(f"{t};0\n" for t in range(500))
    assert read(zeros + "500;1,25\n")[1][-1] == 1.25
    with pytest.raises(InputError, match="line 502"):
        read(zeros + "500;1.250\n")


reusing_the_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])


@reusing_the_file
@given(
    st.lists(st.floats(0, 1e12), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.booleans(),
    st.booleans(),
)
def test_what_is_written_is_read_back_exactly(read, values, delimiter, quoted, commas):
    def cell(number):
        written = repr(number).replace(".", "," if commas else ".")
        return f'"{written}"' if quoted or (commas and delimiter == ",") else written

    times, values = [t / 2 for t in range(len(values) + 1)], [0.5, *values]
    lines = [delimiter.join(map(cell, row)) for row in zip(times, values, strict=True)]
    assert read("\n".join([f"time{delimiter}workload", *lines])) == (times, values, [])


@settings(reusing_the_file, max_examples=150)
@given(
    st.sampled_from(list(SAME.values())),
    st.integers(0, 120),
    st.integers(0, 30),
    st.text('{}[]",;:/\t \n\0-.e9#', max_size=4),
    st.sampled_from([{}, {"interval": 1.0}, {"value": "2"}, {"time": "1"}]),
)
def test_a_damaged_file_gives_finite_samples_or_a_message(read, content, at, length, patch, options):
    try:
        times, values, _ = read(content[:at] + patch + content[at + length :], may_split=True, **options)
    except InputError as error:
        message = str(error)
    else:
        assert len(times) == len(values) > 0
        assert np.isfinite([times, values]).all()
        return
    assert message.isprintable()
