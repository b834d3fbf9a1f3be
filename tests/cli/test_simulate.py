"""`mg1-agent simulate`."""

import io

import numpy as np
import pytest

from mg1_agent.cli.simulate import LAW_NAMES
from mg1_agent.sources.laws import LAWS


def samples(out):
    assert out.startswith("time,workload\n")
    return np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1, unpack=True)


def test_it_offers_every_law():
    assert tuple(LAWS) == LAW_NAMES


def test_the_seed_decides_the_file(command):
    first, again, other = (command("simulate", "--samples", 100, "--seed", seed).out for seed in (0, 0, 1))
    assert first == again != other


def test_a_slowdown_lengthens_the_jobs_of_the_second_half(command):
    flags = ["--law", "constant", "--mean", 2, "--load", 0.2, "--interval", 0.1, "--samples", 20_001]
    _, out, err = command("simulate", *flags, "--slowdown", 1.5)
    times, workloads = samples(out)
    np.testing.assert_allclose(times, 0.1 * np.arange(20_001))
    jumps = np.diff(workloads)
    assert [np.median(half[half > 0]) for half in np.split(jumps, 2)] == pytest.approx([1.95, 2.95], abs=0.06)
    assert "from time 1000: p50 3 s" in err


def test_a_trace_is_served_at_the_load(command):
    trace = b"arrival_s,size\n100,30\n104,10\n110,10\n"  # at load 0.5, these take 3 s, 1 s and 1 s
    _, out, err = command("simulate", "--trace", "-", "--load", 0.5, "--interval", 1, stdin=trace)
    times, workloads = samples(out)
    assert times.tolist() == [100.5 + step for step in range(10)]
    assert workloads.tolist() == [2.5, 1.5, 0.5, 0, 0.5, 0, 0, 0, 0, 0]
    assert "p50 1 s" in err


@pytest.mark.parametrize(
    ("rows", "cause"), [("0,5\n1,-2\n", "below zero"), ("3,5\n3,2\n", "different times")]
)
def test_a_trace_must_be_one(command, rows, cause):
    status, out, err = command("simulate", "--trace", "-", stdin=f"arrival,size\n{rows}".encode())
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.parametrize(("workers", "load", "most"), [("3", 0.8, 3), ("unlimited", 2.4, 9)])
def test_with_workers_it_writes_counts(command, workers, load, most):
    out = command("simulate", "--workers", workers, "--load", load, "--samples", 8_000).out
    rows = np.genfromtxt(io.StringIO(out), delimiter=",", names=True)
    assert rows["time"][1] == 0.25
    assert rows["busy"].mean() == pytest.approx(2.4, rel=0.06)
    assert rows["busy"].max() == pytest.approx(most, rel=0.3)
    assert rows["arrived"][-1] == pytest.approx(2.4 * 2_000, rel=0.05)
