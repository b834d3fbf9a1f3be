import re
from pathlib import Path

import numpy as np
import pytest

from mg1_agent.findings import Status, WarningCode
from mg1_agent.kinds.workload.checks import check
from mg1_agent.kinds.workload.pairs import MARKS
from mg1_agent.sources.laws import LAWS
from tests.support.readings import Queue, read

RATES = pytest.mark.parametrize("drain_rate", [1.0, None])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("load", [0.02, 0.3, 0.8, 1.3, 3])
def test_clean_samples_pass_every_check(law, load):
    for seed, interval in enumerate([0.01, 0.5, 1, 2, 10]):
        for samples in (40, 256, 5000):
            queue = Queue(law, load, interval, samples, seed)
            for work, rate in ((queue.work, 1.0), ((queue.work * 1.37e6).round(), 1.37e6)):
                reading = read(queue.times, work, drain_rate=rate)
                assert (reading.status, reading.warnings) == ("ok", []), (interval, samples, rate)
                assert reading.pairs.usable[1:].mean() > 0.99


@RATES
@pytest.mark.parametrize("law", ["exponential", "constant", "lognormal"])
@pytest.mark.parametrize("interval", [0.02, 0.5, 1.3, 5.3, 30.3])
@pytest.mark.parametrize("unit", [0.001, 1, 60])
def test_a_count_of_jobs_is_called_just_that(law, interval, unit, drain_rate):
    queue = Queue(law, interval=interval, samples=3000)
    came, left = queue.came_and_left()
    reading = read(queue.times * unit, came - left, drain_rate=drain_rate)
    assert reading.status == "job_count"
    assert "count of jobs" in reading.advice
    assert "--field present=COLUMN --workers N" in reading.advice


def test_the_count_of_a_vast_pool_gets_the_flags_too():
    count = np.random.default_rng(1).poisson(50_000, 2_000)
    reading = read(np.arange(2_000), count)
    assert (reading.status, "--field present=COLUMN" in reading.advice) == ("not_a_workload", True)


def test_whole_jobs_served_in_whole_slots_are_a_workload():
    random, work = np.random.default_rng(1), [0]
    for jobs in random.poisson(0.4, 5000):
        work.append(max(work[-1] - 1, 0) + random.integers(1, 4, jobs).sum())
    assert read(np.arange(5001), work).status == "ok"


@RATES
@pytest.mark.parametrize("law", ["exponential", "gamma", "pareto"])
@pytest.mark.parametrize("interval", [0.02, 0.5])
def test_a_backlog_that_falls_only_when_a_job_ends_stands_still(law, interval, drain_rate):
    queue = Queue(law, interval=interval)
    came, left = queue.came_and_left()
    total = np.r_[0, np.cumsum(queue.sizes)]
    assert read(queue.times, total[came] - total[left], drain_rate=drain_rate).status == "stands_still"


@RATES
@pytest.mark.parametrize(
    ("spoil", "status", "advice"),
    [
        (lambda q: 0 * q.work + 7, "stands_still", "stays at 7"),
        (lambda q: np.cumsum(np.diff(q.work, prepend=0).clip(0)), "not_a_workload", "running total"),
        (lambda q: np.repeat(q.work[::2], 2), "stands_still", "update the gauge"),
        (lambda q: q.work + 0.3, "stands_still", "rest at 0.3"),
        (lambda q: q.work.clip(max=3), "ceiling", "range of the gauge"),
        (lambda q: 5 + 4 * np.sin(q.times / 40), "not_a_workload", "smoothly"),
        (lambda q: np.convolve(q.work, np.ones(3) / 3, "same"), "not_a_workload", "not its average"),
        (lambda q: sum(q.at(q.times - k / 40) for k in range(20)) / 20, "not_a_workload", "not its average"),
    ],
)
def test_readings_that_are_no_workload_are_refused(spoil, status, advice, drain_rate):
    queue = Queue()
    reading = read(queue.times, spoil(queue), drain_rate=drain_rate)
    assert reading.status == status
    assert advice in reading.advice
    assert reading.counts.total == 0


@pytest.mark.parametrize(
    "values",
    [
        lambda q: abs(np.cumsum(q.random.normal(0, 0.3, 10_000))),
        lambda q: q.random.uniform(0, 100, 10_000),
        lambda q: np.where(np.arange(10_000) % 2, q.work, Queue(seed=2).work),
    ],
    ids=["a random walk", "white noise", "two queues on one topic"],
)
def test_values_that_fall_at_no_steady_rate_are_refused(values):
    queue = Queue()
    work = values(queue)
    assert read(queue.times, work).status == "not_a_workload"
    assert read(queue.times, work, drain_rate=None).status != "ok"


def test_floods_with_quiet_spells_between_them_are_no_average():
    queue = Queue(load=4, samples=20_000, traffic=lambda t: t % 1000 < 250)
    assert read(queue.times, queue.work).status == "ok"


def test_a_gauge_that_seldom_saturates_gets_a_warning():
    queue = Queue()
    reading = read(queue.times, queue.work.clip(max=12))
    assert (reading.warnings, reading.calibration.ceiling) == (["ceiling"], 12)
    assert not reading.pairs.usable[1:][queue.work[:-1] >= 12].any()


@pytest.mark.parametrize("load", [0.8, 1.3])
def test_a_buffer_that_turns_jobs_away_gets_a_warning(load):
    queue = Queue(load=load)
    backlog = 0.0
    for job, pause in enumerate(np.diff(queue.arrivals, prepend=0)):
        backlog = max(backlog - pause, 0)
        queue.sizes[job] *= backlog + queue.sizes[job] <= 8
        backlog += queue.sizes[job]
    assert read(queue.times, queue.at(queue.times)).warnings == ["ceiling"]


@pytest.mark.parametrize("length", [1, 4])
def test_wild_readings_are_counted(length):
    queue = Queue()
    queue.work[(np.arange(10_000) + 200) % 400 < length] = 2.0**32
    reading = read(queue.times, queue.work)
    assert "ceiling" not in reading.warnings
    assert reading.warnings[0] == "glitches"
    assert "25 times" in reading.advice


def test_a_server_that_pauses_gets_a_warning():
    queue = Queue(load=0.7)
    assert read(queue.times, queue.served_at(1.0 * (np.arange(10_000) % 300 > 7))).warnings == ["pauses"]


def test_a_window_keeps_a_warning_while_it_holds_the_pairs_behind_it():
    queue = Queue(load=1.6, traffic=lambda times: times // 3 % 2)
    bursty, calm = read(queue.times, queue.work), read(queue.times, Queue().work)
    tallies = [np.bincount(reading.pairs.marks, minlength=MARKS) for reading in (bursty, calm)]
    _, caveats = check(sum(tallies), bursty.counts + calm.counts, calm.calibration)
    assert [caveat.code for caveat in caveats] == ["bursts"]
    assert check(tallies[1], calm.counts, calm.calibration) == (None, [])


@pytest.mark.parametrize(("heading", "codes"), [("Statuses", Status), ("Warnings", WarningCode)])
def test_the_manual_lists_every_code(heading, codes):
    page = (Path(__file__).parents[3] / "docs" / "checks.md").read_text()
    section = page.split(f"## {heading}\n")[1].split("\n## ")[0]
    assert sorted(re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)) == sorted(codes)
