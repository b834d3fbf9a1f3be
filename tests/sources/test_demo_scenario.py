import numpy as np
import pytest

from mg1_agent.sources.demo.scenario import HISTORY, INTERVAL, QUEUES, REPEAT_AFTER, Scenario


def play(scenario, until, step):
    """Advances in steps of so many seconds, and returns what each step gave."""
    parts = [scenario.advance(second) for second in [*np.arange(0, until, step), until, until]]
    return [part for part in parts if part]


@pytest.mark.parametrize(
    ("queue", "field"), [("checkout", "workload"), ("thumbnails", "busy"), ("database", "duration_sum")]
)
def test_the_samples_are_the_same_at_any_pace(queue, field):
    steady, halting = (play(Scenario(1000.0), 25, step) for step in (0.1, 7.3))
    assert np.array_equal(
        *(np.concatenate([p[queue].fields[field] for p in run]) for run in (steady, halting))
    )
    times = np.concatenate([part[queue].times for part in steady])
    assert times[0] == pytest.approx(1000 - HISTORY * INTERVAL)
    assert times[-1] == pytest.approx(1025 - INTERVAL)
    assert np.allclose(np.diff(times), INTERVAL)


def test_queues_get_busier_or_slower_and_all_recover_before_it_repeats():
    scenario = Scenario(0.0)

    def against_normal(until):
        """For each queue that changes: its traffic, its mean and its workers, over the normal ones."""
        play(scenario, until, 5)
        ratios = []
        for name in ("search", "checkout", "thumbnails"):
            truth, (_, mean, load, workers) = scenario.truth(name, ()), QUEUES[name]
            traffic = truth.arrival_rate.value * mean / load / (workers or 1)
            ratios += [traffic, truth.mean.value / mean, truth.workers / (workers or 1)]
        return ratios

    assert against_normal(5) == pytest.approx([1] * 9, rel=0.06)
    assert against_normal(70) == pytest.approx([2, 1, 1, 1, 1.4, 1, 1.5, 1, 1.5], rel=0.06)
    assert against_normal(100) == pytest.approx([2, 1, 1, 1, 1.4, 1, 1, 1.5, 1.5], rel=0.06)
    assert against_normal(REPEAT_AFTER + 5) == pytest.approx([1] * 9, rel=0.06)
    assert against_normal(REPEAT_AFTER + 70) == pytest.approx([2, 1, 1, 1, 1.4, 1, 1.5, 1, 1.5], rel=0.06)
