"""The table of queues, as it is printed where the output is no terminal."""

import re

import pytest
from msgspec.structs import replace

from mg1_agent.outputs.live_table import LiveTable
from mg1_agent.report import Bounded, Drift, Report
from tests.outputs.reports import MEAN_ONLY, POOL, SLOWED


@pytest.fixture
def shown(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def show(*rounds, truth=None):
        with LiveTable(clock=lambda: "0:00") as table:
            for reports in rounds:
                table.show(reports, truth)
        return [re.sub(" +", " ", line).strip() for line in capsys.readouterr().out.splitlines()]

    return show


def test_every_kind_fits_80_columns_worst_first_with_its_advice_below(shown):
    refused = Report(status="job_count", advice=["Send `w`."], estimator="likelihood", samples=9)
    lines = shown({"mail": POOL, "slow": MEAN_ONLY, "b": refused, "a": refused}, truth={"mail": POOL})
    assert [line for line in lines if re.match(r"\w", line)] == [
        "queue service median p95 p99 mean ± jobs/s time/s load wait workers",
        "a no estimate - - - - - - -",
        "b no estimate - - - - - - -",
        "mail normal 44 ms 105 ms - 50 ms 2% 64 3.2 s 0.80 30 ms 4",
        "truth 44 ms 105 ms - 50 ms 2% 64 3.2 s 0.80 30 ms 4",
        "slow mean only - - - 50 ms 2% 64 3.2 s - - any",
        "a, b: Send w.",
        "slow: Sample every 20 ms for the shape.",
        "slow: More jobs would narrow this.",
    ]


@pytest.mark.parametrize(("columns", "height"), [(80, 24), (120, 30), (60, 12)])
def test_fifty_statements_fit_the_screen_by_total_time_and_the_rest_are_counted(
    monkeypatch, capsys, columns, height
):
    for variable, value in {
        "COLUMNS": columns,
        "LINES": height,
        "TTY_COMPATIBLE": 1,
        "TERM": "xterm",
    }.items():
        monkeypatch.setenv(variable, str(value))
    statement = replace(POOL, kind="totals", drift=Drift("learning"), load=Bounded())
    reports = {
        f"db.{rate}": replace(
            statement,
            title=f"SELECT [b]c{rate}\n  FROM \x1b[2J" + " long" * 99,
            arrival_rate=Bounded(rate),
            advice=[f"Hint {rate}."],
        )
        for rate in range(1, 51)
    }
    table = LiveTable()
    with table:
        table.show(reports)
        screen = [
            "".join(part.text for part in line) for line in table.console.render_lines(table._live.renderable)
        ]
    text = "\n".join(screen)
    rows = re.findall(r"(?m)^SELECT \[b]c(\d+) .* estimated ", text)
    assert rows == [str(rate) for rate in range(50, 0, -1)][: len(rows)] != []
    assert f"{50 - len(rows)} more on the status page: {50 - len(rows)} estimated." in text
    assert len(screen) < height
    assert not re.search("learning|load|workers", text)
    assert "\x1b[2J" not in capsys.readouterr().out


def test_an_alarm_is_told_once_and_brings_the_next_table_forward(shown):
    lines = shown(*({"mail": report} for report in (POOL, POOL, SLOWED, SLOWED, POOL)))
    assert [line[:11] if line[0] == "m" else line for line in lines if "mail" in line] == [
        "mail normal",
        "0:00 The alarm fires for mail: median up 50%",
        "mail SLOWER",
        "0:00 The alarm for mail has ended.",
    ]


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"drift": Drift("firing", change="faster")}, "faster"),
        ({"drift": Drift("failed")}, "unwatched"),
        ({"drift": Drift("quiet", paused=True)}, "paused"),
        ({"drift": Drift("quiet", change="slower")}, "changed"),
        ({"drift": Drift("learning")}, "estimated"),
        ({"load": Bounded(1.29)}, "overloaded"),
        ({"warnings": ["gaps"]}, "in doubt"),
        ({"status": "stale"}, "silent"),
        ({"status": "too_few_jobs"}, "collecting"),
    ],
)
def test_only_a_queue_that_is_known_to_be_normal_is_called_so(shown, changes, word):
    assert any(line.startswith(f"mail {word} ") for line in shown({"mail": replace(POOL, **changes)}))


def test_a_queue_whose_probe_fails_is_not_called_normal(capsys):
    with LiveTable() as table:
        table.show({"mail": POOL}, unreachable={"mail"})
    assert re.search(r"mail +UNREACHABLE", capsys.readouterr().out)


def test_advice_is_not_repeated(shown):
    failed = replace(POOL, status="fit_failed", advice=["Report."], drift=Drift("failed", summary="Report."))
    lines = shown({"a": failed, "b": POOL}, {"a": failed, "b": SLOWED})
    assert sum(line.startswith("queue ") for line in lines) == 2
    assert [line for line in lines if "Report." in line] == ["a: Report."]


def test_a_name_stays_text(shown):
    lines = shown({"[b]\x1b:x:": SLOWED})
    assert lines[0] == "0:00 The alarm fires for [b]\\x1b:x:: median up 50%"
    assert any(line.startswith("[b]\\x1b:x: SLOWER") for line in lines)
