"""`mg1-agent analyze`."""

import gzip
import json
import sys

import numpy as np
import pytest

import mg1_agent
from mg1_agent.cli import progress
from mg1_agent.sources.simulator import Simulator
from tests.support import ROOT

RUN = Simulator("gamma", seed=3).run(4000)


def csv(times, workloads):
    return "time,workload\n" + "".join(f"{t},{w}\n" for t, w in zip(times, workloads, strict=True))


@pytest.fixture
def good(tmp_path):
    (tmp_path / "good.csv").write_text(csv(RUN.times, RUN.workloads))
    return tmp_path / "good.csv"


@pytest.fixture
def short(tmp_path):
    (tmp_path / "short.csv").write_text("time,workload\n0,1\n")
    return tmp_path / "short.csv"


@pytest.mark.parametrize("estimator", ["likelihood", "two-stage"])
def test_json_is_the_python_answer(command, good, estimator):
    expected = mg1_agent.analyze(RUN.times, RUN.workloads, at=[0.5, 2], estimator=estimator)
    assert expected.status == "ok"
    result = command("analyze", good, "--json", "--at", "0.5,2", "--estimator", estimator)
    assert result == (0, expected.to_json() + "\n", "")


def test_one_compressed_column_on_stdin_in_other_units(command):
    column = gzip.compress("\n".join(map(str, 500 * RUN.workloads)).encode())
    result = command("analyze", "-", "--interval", 0.5, "--drain-rate", "auto", "--json", stdin=column)
    report = json.loads(result.out)
    assert report["drain_rate"] == pytest.approx(500, rel=0.001)
    assert report["mean"]["value"] == pytest.approx(RUN.sizes.mean(), rel=0.05)


def test_a_file_without_an_estimate_gives_status_3_and_keeps_its_place(command, good, short):
    status, out, _ = command("analyze", short, good, "--json")
    assert status == 3
    assert [json.loads(line)["status"] for line in out.splitlines()] == ["too_few_samples", "ok"]


def test_a_bad_file_ends_json_but_not_text(command, good, short):
    status, out, _ = command("analyze", short, "missing.csv", good, "--json")
    assert (status, len(out.splitlines())) == (2, 1)
    status, out, _ = command("analyze", short, "missing.csv", good)
    assert status == 2
    assert "No estimate" in out
    assert "median" in out


def test_skipped_rows_and_dropped_samples_are_reported(command):
    content = "time,workload\n0,1\n1,oops\n2,1\n2,1\n3,0\n"
    err = command("analyze", "-", "--json", stdin=content.encode()).err
    assert "stdin: skipped 1 row where the workload is not a number (line 3: '1,oops')" in err
    assert "stdin: dropped 1 of 4 samples" in err


def test_the_plot_is_written_only_if_there_is_an_estimate(command, good, short, tmp_path):
    picture = tmp_path / "cdf.svg"
    assert "was not written" in command("analyze", short, "--plot", picture).err
    assert not picture.exists()
    assert command("analyze", good, "--plot", picture).status == 0
    assert "good.csv (4,000 samples, likelihood)" in picture.read_text()


def test_long_work_shows_a_bar_on_a_terminal_only(command, good, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", -1)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "300")
    assert command("analyze", good, "--json").err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    _, out, err = command("analyze", good, "--json")
    assert f"reading {good}" in err
    assert f"analysing {good}" in err
    assert json.loads(out)["status"] == "ok"


def test_the_example_recording_shows_its_slowdown(command):
    recording = ROOT / "examples/kernel_slowdown.csv.gz"
    result = command("analyze", recording, "--drain-rate", 1e6, "--drift", "--reference", 8000, "--json")
    report = json.loads(result.out)
    times = np.loadtxt(recording, delimiter=",", skiprows=1, usecols=0)
    sizes = np.loadtxt(ROOT / "examples/kernel_slowdown_jobs.csv.gz", delimiter=",", skiprows=1, usecols=1)
    assert report["quantiles"][0]["value"] == pytest.approx(np.median(sizes) / 1e6, rel=0.1)
    (event,) = report["drift"]["events"]
    assert event["state"] == "firing"
    assert event["time"] > np.median(times)
