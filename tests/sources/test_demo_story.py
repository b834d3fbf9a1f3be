import numpy as np
import pytest

from mg1_agent.sources.demo.story import CAST, HISTORY, INTERVAL, REPEAT_AFTER, Story


def play(story, until, step):
    """Advances in steps of so many seconds, and returns checkout's times and workloads."""
    runs = [story.advance(second).get("checkout") for second in [*np.arange(0, until, step), until, until]]
    return [np.concatenate([getattr(run, field) for run in runs if run]) for field in ("times", "workloads")]


def test_the_samples_are_the_same_at_any_pace():
    (times, steady), (_, halting) = play(Story(1000.0), 25, 0.1), play(Story(1000.0), 25, 7.3)
    assert np.array_equal(steady, halting)
    assert times[0] == pytest.approx(1000 - HISTORY * INTERVAL)
    assert times[-1] == pytest.approx(1025 - INTERVAL)
    assert np.allclose(np.diff(times), INTERVAL)


def test_one_queue_gets_busier_another_slower_and_both_recover_before_it_repeats():
    story = Story(0.0)

    def against_normal(until):
        play(story, until, 5)
        truths = {name: story.truth(name, (0.5,)) for name in ("search", "checkout")}
        return [
            ratio
            for name, truth in truths.items()
            for ratio in (
                truth.arrival_rate * CAST[name].mean / CAST[name].load,
                truth.load / truth.arrival_rate / CAST[name].mean,
            )
        ]

    assert against_normal(5) == pytest.approx([1, 1, 1, 1], rel=0.06)
    assert against_normal(60) == pytest.approx([2, 1, 1, 1.4], rel=0.06)
    assert against_normal(REPEAT_AFTER + 5) == pytest.approx([1, 1, 1, 1], rel=0.06)
    assert against_normal(REPEAT_AFTER + 60) == pytest.approx([2, 1, 1, 1.4], rel=0.06)
