import dataclasses
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent.arrays import pack, unpack
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.estimators.pair_counts import CELLS, EDGES, EMPTY, SCREENED, cell_of, fields_of
from mg1_agent.kinds.workload.pairs import PAIR_CLASSES, Carry, PairClass, Pairs, pair_up
from tests.support.readings import Queue, read

EXACT = Calibration(interval=2.0, drain_rate=10.0, resolution=1e-6)


def pairs_of(work):
    return pair_up(2.0 * np.arange(len(work)), np.array(work, float), EXACT, Carry())[0]


def counted(pairs):
    """The samples at which the counted pairs end."""
    return (np.flatnonzero(pairs.counted) - 1).tolist()


def test_increments_and_keys_by_hand():
    pairs = pairs_of([0, 50, 30, 70, 50, 30, 10, 0, 0, 0])
    assert pairs.screened.tolist() == [False, False, True, True, True, True, True, False, False, False]
    assert pairs.increment[pairs.screened].tolist() == [0, 3, 0, 0, 0]
    fields = fields_of(pairs.keys[pairs.counted])
    assert fields.row.tolist() == [EMPTY, *[SCREENED] * 5, 8, EMPTY]
    assert fields.hidden.tolist() == [False, True, False, True, True, True, True, True]
    assert fields.cell[~fields.hidden].tolist() == cell_of(np.array([2.5, 3.0])).tolist()


@pytest.mark.parametrize(
    ("wrong", "lost"),
    [
        ({4: 2.0**32}, {4, 5, 6}),
        ({4: 0}, {3, 4, 5}),
        ({4: 0, 5: 0, 6: 0}, {3, 4, 5, 6, 7}),
        ({4: 2.0**32, 5: 2.0**32}, {4, 5, 6, 7}),
    ],
)
def test_a_wrong_reading_costs_only_the_pairs_around_it(wrong, lost):
    pairs = pairs_of([wrong.get(i, 300 - 20 * i) for i in range(12)])
    assert set(counted(pairs)) == set(range(1, 11)) - lost
    assert fields_of(pairs.keys[pairs.counted]).hidden.all()
    assert np.count_nonzero(pairs.marks == PairClass.GLITCH) == 1


def test_a_wild_reading_before_a_gap_is_no_job():
    times, work = np.array([0.0, 2, 4, 8, 10, 12]), np.array([300, 280, 9e9, 220, 200, 180])
    assert counted(pair_up(times, work, EXACT, Carry())[0]) == [1]


def test_a_very_long_job_is_no_glitch():
    assert counted(pairs_of([0, 0, 1e9, 1e9 - 20, 1e9 - 40])) == [1, 2, 3]


def test_rounded_values_fill_the_cells_as_exact_ones_do():
    queue = Queue(load=1.3, samples=100_000)
    spectra = []
    for work in (queue.work, (queue.work / 0.013).round() * 0.013):
        counts = read(queue.times, work).counts
        cells = np.bincount(fields_of(counts.keys).cell, counts.numbers, CELLS)
        spectra.append(cells[(EDGES[:-1] >= 0.25) & (EDGES[:-1] < 1)])
    assert np.mean((spectra[0] - spectra[1]) ** 2 / spectra[0]) < 3


def test_jobs_of_one_round_size_share_one_cell():
    queue = Queue("constant", interval=0.1)
    fields = fields_of(read(queue.times, queue.work).counts.keys)
    assert len(np.unique(fields.cell[(fields.row == SCREENED) & (abs(EDGES[fields.cell] - 10) < 1)])) == 1


@pytest.fixture(scope="module")
def troubled():
    """Samples with every flaw that leaves something in the carry, and their reading in one batch."""
    queue = Queue(load=1.1, samples=3000, traffic=lambda times: np.where(times // 100 % 2, 0.2, 1))
    work = queue.served_at(1.0 * (np.arange(3000) % 200 > 5)).round(2).clip(max=12)
    work[100::170], work[101::170], work[50::230], work[51::460] = 0, 0, 2.0**32, 2.0**32
    kept = queue.random.random(3000) > 0.03
    times = queue.times[kept] - 700 * (queue.times[kept] > 1000)
    reading = read(times, work[kept])
    assert {PairClass.GAP, PairClass.GLITCH, PairClass.FROZEN} <= set(reading.pairs.marks % PAIR_CLASSES)
    assert reading.calibration.quantum > 0 == reading.calibration.traffic.band
    return times, work[kept], reading


@settings(max_examples=30)
@given(st.lists(st.integers(0, 2800), max_size=20), st.integers(0, 2700))
def test_the_result_does_not_depend_on_the_batching(troubled, cuts, singly):
    times, work, reading = troubled
    carry, batches = Carry(), []
    for start, end in pairwise([0, *sorted([*cuts, *range(singly, singly + 100)]), len(times)]):
        pairs, carry = pair_up(times[start:end], work[start:end], reading.calibration, carry)
        carry = unpack(pack(carry), Carry)
        batches.append(pairs)
    for field in dataclasses.fields(Pairs):
        joined = np.concatenate([getattr(pairs, field.name) for pairs in batches])
        assert np.array_equal(joined, getattr(reading.pairs, field.name)), field.name
