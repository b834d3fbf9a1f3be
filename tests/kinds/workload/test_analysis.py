"""What a workload's analysis gives beside its estimates: a histogram's jobs, and each window's times."""

import numpy as np
import pytest

from mg1_agent import Settings, Window
from mg1_agent.kinds.workload.analysis import WorkloadAnalysis
from mg1_agent.samples import WORKLOAD, Samples
from mg1_agent.settings import Source
from tests.support.changing_queue import between, jobs, queue, served

EDGES = [0.25, 0.5, 1, 2, 4, 8]


def analysis_of(times, work, state=None, **settings):
    analysis = WorkloadAnalysis(Settings(drift=None, **settings), state)
    analysis.extend(Samples(times, {WORKLOAD: work}))
    return analysis


def ended_by_refresh(times, work, size):
    analysis = WorkloadAnalysis(Settings(drift=None))
    for start in range(0, len(times), size):
        analysis.extend(Samples(times[start : start + size], {WORKLOAD: work[start : start + size]}))
        yield analysis.take_ended(EDGES)


@pytest.mark.parametrize("interval", [0.5, 2.0])
def test_the_ended_jobs_follow_a_doubling_and_a_change_of_traffic(interval):
    half, size = round(7_000 / interval), round(100 / interval)
    later = between(2 * half, half, 2 * half, True, False)
    arrivals, sizes = jobs(2 * half, load=np.where(later, 0.35, 0.7), scale=1.0 + later, interval=interval)
    ended = list(ended_by_refresh(*served(2 * half, arrivals, sizes, interval=interval), size))

    for first, last in (20, 70), (100, 140):  # the second begins 1,050 jobs after the change
        truth = sizes[(arrivals > 100 * first) & (arrivals < 100 * last)]
        counts = np.sum([each.counts for each in ended[first:last]], axis=0)
        assert counts.sum() == pytest.approx(len(truth), rel=0.06)
        assert sum(each.seconds for each in ended[first:last]) == pytest.approx(truth.sum(), rel=0.06)
        assert counts.cumsum()[:-1] / counts.sum() == pytest.approx(
            [np.mean(truth <= e) for e in EDGES], abs=0.04
        )


def test_no_jobs_are_taken_from_a_sender_of_no_workload_or_added_later():
    times, work = queue(12_000)
    ended = list(ended_by_refresh(times, np.ceil(work), 2_000))
    assert ended == [None] * 6

    analysis = analysis_of(times, work)
    assert sum(analysis.take_ended(EDGES).counts) == pytest.approx(4_200, rel=0.06)
    assert sum(analysis.take_ended(EDGES).counts) == 0


def test_each_window_knows_when_it_begins_and_ends():
    times, work = queue(70_000)
    times = times + 1_000 + 500 * (times > 20_000)
    windows = {"all": Window(), "count": Window(samples=50_001), "time": Window(seconds=600)}
    stored = analysis_of(times[:-10], work[:-10], windows=windows).state()
    analysis = analysis_of(times[-10:], work[-10:], stored, windows=windows)

    reports = [analysis.fit(window, "likelihood").report for window in windows.values()]

    assert [report.start for report in reports] == [times[0], times[-50_001], times[-1] - 600]
    assert {report.end for report in reports} == {times[-1]}


@pytest.mark.parametrize(
    ("fastest", "words"), [(0.005, "sample faster, about every"), (15, "cannot be sampled")]
)
def test_advice_asks_for_no_interval_that_the_source_cannot_give(fastest, words):
    analysis = analysis_of(*queue(3_000, load=1.2, interval=20.0), source=Source(fastest_interval=fastest))
    assert words in analysis.fit(Window(), "likelihood").result().advice
