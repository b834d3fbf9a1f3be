import numpy as np
import pytest

from mg1_agent import Settings
from mg1_agent.kinds.jobs.analysis import JobsAnalysis
from mg1_agent.samples import Samples
from tests.support.totals import MEAN, Timer

EDGES = (MEAN * np.geomspace(0.1, 30, 12)).tolist()


def taken(timer, refreshes):
    """After each refresh: the time, and the jobs that were taken."""
    settings, fields = Settings(drift=None), timer.fields()
    analysis = JobsAnalysis(settings)
    for part in np.array_split(np.arange(len(timer.times)), refreshes):
        analysis.extend(Samples(timer.times[part], {name: column[part] for name, column in fields.items()}))
        analysis.fit(settings.windows["recent"], "likelihood").result()
        yield timer.times[part[-2]], analysis.take_ended(EDGES)


@pytest.mark.parametrize(
    ("timer", "lag"),
    [(Timer.of("gamma", 4, 2_000), 250), (Timer.of("gamma", 200, 2_000).in_pairs(0.005, 0.05), 10)],
)
def test_the_buckets_follow_a_change_within_a_thousand_jobs(timer, lag):
    timer = timer.scaled(np.where(timer.ends > 1_500, 2, 1))
    times, jobs = zip(*taken(timer, 20), strict=True)
    for first, last in (4, 14), (int(np.searchsorted(times, 1_500 + lag)), 19):
        sizes = timer.sizes[(timer.ends > times[first]) & (timer.ends <= times[last])]
        counts = np.sum([each.counts for each in jobs[first + 1 : last + 1]], axis=0)
        assert counts.sum() == pytest.approx(len(sizes))
        assert sum(each.seconds for each in jobs[first + 1 : last + 1]) == pytest.approx(sizes.sum())
        assert counts.cumsum()[:-1] / len(sizes) == pytest.approx(
            np.mean(sizes[:, None] <= EDGES, axis=0), abs=0.05
        )


def test_jobs_without_a_shape_are_not_spread():
    assert [jobs for _, jobs in taken(Timer.of(rate=100, polls=300), 3)] == [None] * 3
