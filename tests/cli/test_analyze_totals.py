"""Totals through the commands, and `analyze --step`."""

import json

import numpy as np
import pytest

import mg1_agent
from mg1_agent.errors import InputError
from mg1_agent.monitor import steps
from mg1_agent.samples import Samples
from tests.support import ROOT


def reports(result):
    return [json.loads(line) for line in result.out.splitlines()]


def test_the_example_recording_gives_the_percentiles_that_postgres_logged(command):
    recording = ROOT / "examples/postgres.csv.gz"
    (report,) = reports(command("analyze", recording, "--json"))
    jobs = np.loadtxt(ROOT / "examples/postgres_jobs.csv.gz", delimiter=",", skiprows=1, usecols=1)
    assert report["kind"] == "totals"
    assert [each["value"] for each in report["quantiles"]] == pytest.approx(
        np.quantile(jobs, [0.5, 0.9, 0.95, 0.99]), rel=0.08
    )
    times, completed, summed, squares = np.loadtxt(recording, delimiter=",", skiprows=1).T
    in_python = mg1_agent.analyze(times, completed=completed, duration_sum=summed, duration_squares=squares)
    assert json.loads(in_python.to_json()) == report


@pytest.mark.parametrize(
    ("flags", "header"),
    [
        (["--totals"], "time,completed,duration_sum"),
        (["--squares", "--workers", 2], "time,waiting,busy,arrived,completed,duration_sum,duration_squares"),
    ],
)
def test_simulated_totals_add_up_the_jobs_that_have_ended(command, flags, header):
    first, *rows = command("simulate", "--law", "constant", "--mean", 2, "--samples", 50, *flags).out.split()
    table = dict(zip(first.split(","), np.loadtxt(rows, delimiter=",").T, strict=True))
    assert first == header
    assert table["completed"][-1] > 5
    assert table["duration_sum"].tolist() == (2 * table["completed"]).tolist()
    assert "duration_squares" not in table or np.all(table["duration_squares"] == 4 * table["completed"])


def test_decode_shows_seconds(command):
    result = command(
        "decode", "--duration-unit", "ms", stdin=b'{"t": 1, "completed": 3, "duration_sum": 1250}'
    )
    assert json.loads(result.out)["samples"] == [{"t": 1, "completed": 3, "duration_sum": 1.25}]


@pytest.mark.parametrize("flags", [["--totals"], []], ids=["totals", "workload"])
def test_steps_show_a_slowdown_in_json_text_and_the_plot(command, tmp_path, flags):
    made = ["--law", "gamma", "--load", 0.5, "--interval", 1, "--samples", 7200, "--slowdown", 1.5, *flags]
    content = command("simulate", *made).out.encode()
    found = reports(command("analyze", "-", "--step", "1h", "--json", stdin=content))
    assert [(each["start"], each["end"]) for each in found] == [(0, 3600), (3600, 7199)]
    assert [each["quantiles"][0]["value"] for each in found] == pytest.approx([0.918, 1.377], rel=0.08)
    status, out, _ = command("analyze", "-", "--step", "1h", "--plot", tmp_path / "a.svg", stdin=content)
    assert status == 0
    assert [row.split()[1] for row in out.splitlines() if row.startswith("time ")] == ["0", "3,600"]
    assert "p99" in (tmp_path / "a.svg").read_text()


def test_steps_count_every_job_once_and_leave_out_a_gap():
    times = np.r_[5:31, 70:81].astype(float)
    cut = steps.cut(Samples(times, {"completed": times}), 10, origin=0)
    assert [step[:2] for step in cut] == [(5, 10), (10, 20), (20, 30), (30, 40), (70, 80)]
    assert [np.ptp(step.samples.fields["completed"]) for step in cut] == [5, 10, 10, 0, 10]
    with pytest.raises(InputError, match="limit is 10,000"):
        steps.cut(Samples(np.arange(10_001.0), {}), 1, origin=0)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--timer", "body_bytes"], "does not time jobs"),
        (["--timer", "rq_time"], "does not say the unit"),
        (["--timer", "a_seconds", "--field", "completed=b"], "already names completed"),
        (["--duration-unit", "ms"], "--duration-unit is for duration_sum"),
        (["--step", "1h", "--drift"], "does not go with --step"),
        (["--reference", "10m"], "--reference is for --drift"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(command, flags, message):
    status, _, err = command("analyze", "-", *flags, stdin=b"time,workload\n0,1\n")
    assert (status, message in err) == (2, True)


@pytest.mark.parametrize("flags", [[], ["--step", "1h"]])
def test_a_label_reaches_the_terminal_as_text(command, flags):
    rows = (
        f'{{__name__="a_seconds_{part}", uri="{uri}"}} {t} {1797855382 + t}000\n'
        for part in ("count", "sum")
        for uri in ("a\x1b[2J", "b\\nc\u202e")
        for t in range(3)
    )
    _, out, err = command("analyze", "-", "--timer", "a_seconds", *flags, stdin="".join(rows).encode())
    assert r"uri=a\x1b[2J" in out
    assert r"uri=b\nc\u202e" in out
    assert all(line.isprintable() for line in (out + err).split("\n"))
