"""A window's counts, gathered into the cells of a transition law."""

from dataclasses import dataclass

import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.workload.estimators.likelihood.transition import Transitions
from mg1_agent.kinds.workload.estimators.pair_counts import (
    EDGES,
    RATE_CLASSES,
    SCREENED,
    START_ROWS,
    Counts,
    fields_of,
)

START_GROUPS = 5
GROUP_OF_ROW: Ints = -(-np.arange(SCREENED) * (START_GROUPS - 1) // START_ROWS)
"""Pairs that are not screened share a law with those that start near them; an empty start has its own."""
MOST_CLASSES = 8
CHEAP_MERGE, CHEAP_SHARE = 30, 0.01
"""Labels are merged while that adds less than this to their sum of squares, or this for each active pair."""


@dataclass(frozen=True)
class ClassCounts:
    """The pairs that share one arrival rate."""

    screened: Floats
    """[1, cell], softened"""
    softening: int
    others: Floats
    """[start group, cell], for the groups that occur"""
    starts: Floats
    """[start group, start row]: where the pairs of each group start"""

    @property
    def pairs(self) -> float:
        return float(self.screened.sum() + self.others.sum())


def outcome_cells(keys: Ints, model: Transitions) -> Ints:
    """Each key's cell among the model's screened edges or its other edges, as the key's row says."""
    _, row, hidden, cell = fields_of(keys)
    outcome = np.where(hidden, 0, EDGES[cell + 1])
    screened, others = (np.searchsorted(e, outcome) for e in (model.screened_edges, model.other_edges))
    return np.where(row == SCREENED, screened, others)


def tabulate(counts: Counts, model: Transitions, class_of_label: Ints, softening: int) -> list[ClassCounts]:
    """One table for each class; a table may be empty."""
    label, row, _, _ = fields_of(counts.keys)
    rate_class, classes = class_of_label[label], int(class_of_label[-1]) + 1
    group = np.r_[GROUP_OF_ROW, START_GROUPS][row]
    screened_cells, other_cells = len(model.screened_edges) + 1, len(model.other_edges) + 1
    shape = classes, START_GROUPS + 1, max(screened_cells, other_cells)
    cells = _summed((rate_class, group, outcome_cells(counts.keys, model)), shape, counts.numbers)
    rows = _summed((rate_class, row), (classes, SCREENED + 1), counts.numbers)[:, :SCREENED]

    tables = []
    for outcomes, in_row in zip(cells, rows, strict=True):
        starts = in_row * (np.arange(START_GROUPS)[:, None] == GROUP_OF_ROW)
        pairs = starts.sum(axis=1)
        occur = np.flatnonzero(pairs)
        screened, others = outcomes[START_GROUPS:, :screened_cells], outcomes[occur, :other_cells]
        tables.append(
            ClassCounts(softened(screened, softening), softening, others, starts[occur] / pairs[occur, None])
        )
    return tables


def softened(cells: Floats, passes: int) -> Floats:
    """[row, cell, ...] after each inner cell has passed a quarter to each inner neighbour, this many times.

    Where many jobs have one size, their sums fall in single cells, which a lattice blurs a little; a
    fit would explain them better by jobs of twice the size. Blurring both the counts and the chances
    by more than that removes the temptation, and costs next to no precision.
    """
    result = cells.copy()
    for _ in range(passes):
        flow = np.diff(result[:, 2:-1], axis=1) / 4
        result[:, 2:-2] += flow
        result[:, 3:-1] -= flow
    return result


def merge_labels(active: Floats) -> Ints:
    """The class of each rate label: neighbours are merged, the cheapest first (Ward's method).

    Each class costs a pass of the transition law, so labels stay apart only while they are `active`
    enough for their rates to differ.
    """
    lowest = np.flatnonzero(active)
    weight, centre = active[lowest], lowest.astype(float)
    while len(lowest) > 1:
        cost = np.diff(centre) ** 2 / (1 / weight[:-1] + 1 / weight[1:])
        i = int(np.argmin(cost))
        if len(lowest) <= MOST_CLASSES and cost[i] > max(CHEAP_MERGE, CHEAP_SHARE * weight.sum()):
            break
        centre[i] = np.average(centre[i : i + 2], weights=weight[i : i + 2])
        weight[i] += weight[i + 1]
        lowest, weight, centre = (np.delete(x, i + 1) for x in (lowest, weight, centre))
    return np.searchsorted(lowest[1:], np.arange(RATE_CLASSES), side="right")


def spread_within(class_of_label: Ints, active: Floats) -> float:
    """The variance of the rate labels within their classes."""
    labels = np.arange(RATE_CLASSES)
    centres = np.bincount(class_of_label, active * labels) / np.maximum(
        np.bincount(class_of_label, active), 1e-9
    )
    return float(np.average((labels - centres[class_of_label]) ** 2, weights=active))


def _summed(index: tuple[Ints, ...], shape: tuple[int, ...], numbers: Ints) -> Floats:
    flat = np.bincount(np.ravel_multi_index(index, shape), numbers, int(np.prod(shape)))
    return np.asarray(flat, float).reshape(shape)
