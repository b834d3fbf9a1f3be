"""The sampler keeps to the polls, and draws from the right distribution."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent.kinds.jobs import grid
from mg1_agent.kinds.jobs.imputation import batches, history, sampler, summary
from mg1_agent.kinds.jobs.imputation.counts import tidy
from mg1_agent.kinds.jobs.imputation.impute import impute
from mg1_agent.kinds.jobs.imputation.scale import FIRST_SHAPE, with_floor
from mg1_agent.kinds.jobs.imputation.shape import surprise
from mg1_agent.kinds.jobs.polls import Polls
from mg1_agent.kinds.jobs.stretches import Cutter, Stretch
from mg1_agent.kinds.jobs.workers import limit_at_polls
from mg1_agent.samples import Samples
from tests.support.pools import jobs, polled

SIGNALS = [
    ("waiting", "busy", "arrived"),
    ("busy", "completed"),
    ("busy", "arrived"),
    ("waiting", "arrived"),
    ("waiting", "completed"),
    ("present",),
    ("busy",),
    ("waiting",),
]


def counts_of(stretch, workers):
    polls = Polls.of(stretch, stretch.signal)
    limit = limit_at_polls(polls, workers, None)
    return None if limit is None else tidy(polls, limit)


@pytest.mark.parametrize("fields", SIGNALS, ids="+".join)
def test_imputed_jobs_follow_the_true_shape_and_contradict_a_wrong_one(fields):
    rate = 1.6 if "busy" not in fields else 1.0  # each gauge is blind while the pool is idle, or full
    table = polled(*jobs(3_000, "exponential", rate, seed=2), fields, workers=2, interval=0.2)
    runs = [counts_of(stretch, 2) for stretch in Cutter().cut(Samples(table.pop("times"), table))]

    def surprise_under(shape):
        imputations = (impute(counts, shape, 1.0, 4) for counts in runs)
        counted = len(fields) > 1
        return surprise(summary.total([summary.summarize(i, shape, 0, counted=counted) for i in imputations]))

    assert surprise_under(with_floor(-np.diff(np.exp(-grid.EDGES)))) < 2
    assert surprise_under(with_floor(FIRST_SHAPE)) > 3


@settings(max_examples=150)
@given(
    rows=st.lists(
        st.tuples(st.integers(0, 3), st.integers(0, 4), st.integers(-1, 4)), min_size=12, max_size=30
    ),
    fields=st.sampled_from([*SIGNALS, ("waiting", "busy", "completed"), ("present", "completed")]),
    workers=st.sampled_from([None, 1, 3, np.inf]),
    tightness=st.sampled_from([0.2, np.inf]),
)
def test_any_counts_give_a_whole_history_that_the_polls_would_have_read(rows, fields, workers, tightness):
    waiting, busy, steps = np.array(rows, float).T
    every = {
        "waiting": waiting,
        "busy": busy,
        "present": waiting + busy,
        "arrived": steps[1:],
        "completed": steps[1:],
    }
    counts = counts_of(
        Stretch(np.arange(len(rows)) / 2, {n: every[n] for n in fields}, 0, len(rows)), workers
    )
    if counts is None:
        return
    histories, draw = [], sampler.draw
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampler, "draw", lambda events, *rest: (draw(events, *rest), histories.append(events)))
        patch.setattr(batches, "tightness", lambda *_: tightness)
        impute(counts, with_floor(FIRST_SHAPE), 1.0, 1)
    events, polls = histories[-1], counts.times - counts.times[0]

    def so_far(*types):
        return np.sort(events["time"][np.isin(events["type"], types)]).searchsorted(polls, "right")

    arrived, ended = so_far(history.ARRIVAL), so_far(history.END, history.RETIREMENT)
    starts = np.flatnonzero((events["end"] != history.NONE) & (events["type"] != history.UNUSED))
    read = {"present": lambda n: n, "busy": lambda n: np.minimum(n, counts.workers)}.get(
        counts.signal.gauge, lambda n: np.maximum(n, counts.workers)
    )
    assert (events["start"][events["end"][starts]] == starts).all()
    assert (events["time"][events["end"][starts]] > events["time"][starts]).all()
    assert (read(counts.present[0] + arrived - ended) == read(counts.present)).all()
    assert counts.signal.counter != "arrived" or (np.diff(arrived) == counts.arrivals).all()
    assert counts.signal.counter != "completed" or (np.diff(ended) == counts.ends).all()


@pytest.mark.parametrize(("size", "share"), [(1, np.inf), (2, 0.8 / 1.8), (5, 0.8 / 4.8)])
def test_batches_show_in_the_counts(size, share):
    arrivals = size * np.random.default_rng(1).poisson(0.8 / size, 5_000)

    assert batches.tightness(arrivals, np.full(5_000, 0.25)) * 0.25 == pytest.approx(share, rel=0.15)


def test_a_duration_falls_in_its_cell():
    assert [history.cell_of(x) for x in grid.CENTRES] == list(range(grid.CELLS))
    assert (history.cell_of(1e-300), history.cell_of(1e300)) == (0, grid.CELLS - 1)
