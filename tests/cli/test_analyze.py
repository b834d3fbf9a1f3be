"""`mg1-agent analyze`."""

import gzip
import json
import sys

import numpy as np
import pytest

import mg1_agent
from mg1_agent.cli import progress
from mg1_agent.sources.pool import PoolSimulator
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


def test_counts_give_the_python_answer_and_a_mean_alone_is_an_answer(command):
    pool = PoolSimulator("gamma", workers=4, load=0.7, interval=8, seed=1)
    times, fields = pool.run(300).samples
    counts = {name: fields[name] for name in ("waiting", "busy", "arrived")}
    rows = "".join(f"{t},{w:g},{b:g},{a:g}\n" for t, w, b, a in zip(times, *counts.values(), strict=True))
    content = f"time,waiting,active,arrived\n{rows}".encode()
    expected = mg1_agent.analyze(times, **counts, workers=4)
    assert (expected.status, expected.mean.value) == ("mean_only", pytest.approx(1, rel=0.1))
    result = command("analyze", "-", "--field", "busy=active", "--workers", 4, "--json", stdin=content)
    assert result == (0, expected.to_json() + "\n", "")


@pytest.mark.parametrize(
    ("arguments", "content", "message"),
    [
        (["-", "--workers", 4], b"time,workload\n0,1\n", "--workers is for counts"),
        (["-", "--estimator", "two-stage"], b"time,busy,arrived\n0,1,1\n", "two-stage is for a workload"),
        (["-", "--since", "1h"], b"", "--since is for --prometheus"),
        ([], b"", "either a FILE or --prometheus"),
    ],
)
def test_a_flag_that_does_not_apply_is_refused(command, arguments, content, message):
    status, _, err = command("analyze", *arguments, stdin=content)
    assert status == 2
    assert message in err


def test_each_series_has_a_report_with_its_name(command):
    rows = (
        f"{k * t},{leg},{k * w}\n"
        for leg, k in (("up", 1), ("down", 4))
        for t, w in zip(*RUN[:2], strict=True)
    )
    content = ("time,leg,workload\n" + "".join(rows)).encode()
    reports = map(json.loads, command("analyze", "-", "--json", stdin=content).out.splitlines())
    means = {report["series"]: report["mean"]["value"] / RUN.sizes.mean() for report in reports}
    assert means == pytest.approx({"leg=up": 1, "leg=down": 4}, rel=0.05)
    assert "stdin: leg=down" in command("analyze", "-", stdin=content).out


def test_a_file_with_the_newest_first_gives_the_same_answer(command, good):
    backwards = command("analyze", "-", "--json", stdin=csv(RUN.times[::-1], RUN.workloads[::-1]).encode())
    assert backwards.out == command("analyze", good, "--json").out
    assert "backwards" in backwards.err


def test_sizes_as_grafana_formats_them(command):
    def formatted(size):
        power = max(int(size).bit_length() - 1, 0) // 10
        return f"{float(f'{size / 1024**power:.3g}'):g} {('B', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"

    content = csv(RUN.times, map(formatted, RUN.workloads * 5e11))
    assert "TiB" in content
    report = json.loads(command("analyze", "-", "--drain-rate", 5e11, "--json", stdin=content.encode()).out)
    assert (report["samples"], report["mean"]["value"]) == (4000, pytest.approx(RUN.sizes.mean(), rel=0.05))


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
