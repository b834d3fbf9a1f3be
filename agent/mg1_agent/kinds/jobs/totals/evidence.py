"""Log-likelihood ratios of a few changes of service times, against a reference.

Theory of operation. Both kinds of evidence take the number of jobs in each poll as given, so traffic alone
moves neither. The *mean* is compared at any rate: a step's summed time is about normal, with the variance
that the reference showed between long batches. The *shape* is compared where polls hold few jobs: each poll
falls into one of a few ranges of the sums that the reference gives its count, and each change makes some
ranges likelier. A change must beat three rivals: no change, and one too small to matter either way.
"""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.drift.description import Suspect
from mg1_agent.kinds.jobs.grid import CELL_WIDTH, CELLS_AN_OCTAVE
from mg1_agent.kinds.jobs.totals.fit import Curve, fit_group
from mg1_agent.kinds.jobs.totals.likelihood import KERNEL_CELLS, KERNELS_AN_OCTAVE, MOST_OCTAVES, Likelihood
from mg1_agent.kinds.jobs.totals.polls import JOBS, SECONDS, WORK
from mg1_agent.kinds.jobs.totals.table import CROWDED, Entries, rows_and_cells, usable_sums
from mg1_agent.kinds.jobs.totals.windows import Span

LONGER, SHORTER = Suspect("slower", "jobs seem longer"), Suspect("faster", "jobs seem shorter")
FAR_LONGER = Suspect("slower", "a few jobs seem far longer")
MEAN_CHANGES = {
    "more work": (1, LONGER),
    "clearly more work": (2, LONGER),
    "much more work": (5, LONGER),
    "less work": (-1, SHORTER),
    "clearly less work": (-2, SHORTER),
    "much less work": (-5, SHORTER),
}
"""The mean changes by `min_change` so many times over."""
SHAPE_CHANGES = {
    "longer": (2, 0.0, 1, LONGER),
    "shorter": (-2, 0.0, 1, SHORTER),
    "some longer": (0, 0.1, 2.5, Suspect("slower", "some jobs seem longer")),
    "a few far longer": (0, 0.02, 8, FAR_LONGER),
    "a few far longer and the rest shorter": (-1.4, 0.02, 8, FAR_LONGER),
}
"""All jobs change by `min_change` so many times over, and a share of them also by a factor."""
SUSPECTS = {name: change[-1] for name, change in (MEAN_CHANGES | SHAPE_CHANGES).items()}
RIVALS = (0, 0.3, -0.3)

RANGE_LEVELS = (0.02, 0.1, 0.25, 0.45, 0.65, 0.82, 0.92, 0.97, 0.99, 0.997)
"""The shares of a reference's polls under the ends of the ranges."""
LEAST_CHANCE = 0.001
"""Is added to the chance of each range, so that no one poll counts for much."""
MOST_COMPARED = 16
"""Polls with more jobs only count towards the mean."""
POLLS_A_COUNT, LEAST_POLLS = 20, 400
"""A reference needs so many polls with one count to judge others like them, and so many such polls in all."""
TRUST_IN_FIT = 100
"""A range's chance is its frequency in the reference, shrunk towards the fit as if by so many polls."""
CHANCE_SPREAD = 2.0
"""By chance, a variance from a few polls or a few spans may be so many times too large."""
CHANCE_CORRELATION, MOST_CORRELATION = 0.3, 0.9
"""A correlation of the reference's neighbouring batches is ignored up to the first, and capped at the
second."""


class MeanReference(msgspec.Struct, frozen=True):
    mean: float
    jobs: float
    rate: float
    variance: float
    """Of a job's time over the mean, as long batches show it."""

    @classmethod
    def of(cls, span: Span) -> "MeanReference":
        mean = span.work / span.jobs
        residuals = span.batches[:, WORK] / mean - span.batches[:, JOBS]
        squares = float(residuals @ residuals) + 1e-6 * span.jobs
        correlation = min(float(residuals[1:] @ residuals[:-1]) / squares, MOST_CORRELATION)
        wander = (1 + correlation) / (1 - correlation) if correlation > CHANCE_CORRELATION else 1.0
        return cls(mean, span.jobs, span.jobs / (span.seconds or math.inf), wander * squares / span.jobs)

    def log_ratios(self, polls: Floats, min_change: float, threshold: float) -> Floats:
        """[rival, change], for polls in which jobs ended."""
        seconds, jobs, work = polls[:, SECONDS].sum(), polls[:, JOBS], polls[:, WORK] / self.mean
        total, ratio = jobs.sum(), work.sum() / jobs.sum()
        # The step's own scatter counts if it is far greater, so that one very long job is no alarm.
        typical = max(float(np.median(work[jobs > 0] / jobs[jobs > 0])), 1.0)
        scatter = np.square(work - ratio * jobs).sum() / total / typical**2
        # Service times that wander do so in time, so more jobs a second bring no more evidence.
        busier = max(total / (self.rate * seconds), 1.0) if self.rate * seconds else 1.0
        weight = total / max(self.variance * busier, scatter / CHANCE_SPREAD)
        changes, rivals = (
            (1 + min_change) ** np.array(times, float)
            for times in ([times for times, _ in MEAN_CHANGES.values()], RIVALS)
        )
        log_ratios = weight / 2 * ((ratio - rivals[:, None]) ** 2 - (ratio - changes) ** 2)
        # The reference has an error of its own. This keeps the mean rate of false alarms.
        log_ratios[0] -= threshold * weight * self.variance / self.jobs
        return np.asarray(log_ratios)


class ShapeReference(msgspec.Struct, frozen=True):
    ends: Floats
    """[row, range]: the last cell of each range but the last."""
    scores: Floats
    """[row, range, rival, change]. They are zero for counts that the reference saw too seldom."""
    polls: float
    step: float

    @classmethod
    def of(cls, whole: Span, parts: Sequence[Span], min_change: float) -> "ShapeReference | None":
        entries = whole.table.entries()
        by_count = np.bincount(entries.rows, entries.polls, MOST_COMPARED)[:MOST_COMPARED]
        known = by_count >= POLLS_A_COUNT
        if (polls := float(by_count @ known)) < LEAST_POLLS:
            return None
        ends, chances = _ranges(fit_group(entries.where(entries.rows != CROWDED)).curve, min_change)
        seen = _in_ranges(entries, ends)
        frequencies = (seen + TRUST_IN_FIT * chances[..., 0]) / (by_count[:, None] + TRUST_IN_FIT)
        ratios = (chances + LEAST_CHANCE) / (chances[..., :1] + LEAST_CHANCE)
        logs = (
            np.log(ratios / (ratios * frequencies[..., None]).sum(axis=1, keepdims=True))
            * known[:, None, None]
        )
        scores = logs[..., None, len(RIVALS) :] - logs[..., : len(RIVALS), None]

        # Where service times wander, the evidence varies more between spans than between polls.
        centred = scores[:, :, 0] - (scores[:, :, 0] * frequencies[..., None]).sum(axis=1, keepdims=True)
        between = sum(np.tensordot(_in_ranges(part.table.entries(), ends), centred) ** 2 for part in parts)
        caution = between / (np.tensordot(seen, centred**2) + 1e-12) if len(parts) > 3 else CHANCE_SPREAD
        return cls(ends, scores / np.where(caution >= CHANCE_SPREAD, caution, 1), polls, whole.step)

    def log_ratios(self, polls: Floats, threshold: float) -> Floats:
        """[rival, change]"""
        usable, sums = usable_sums(polls, self.step)
        rows, cells = rows_and_cells(polls[usable, JOBS], sums)
        seen = _in_ranges(Entries(rows, rows, cells, np.ones(len(rows))), self.ends)
        log_ratios = np.tensordot(seen, self.scores)
        log_ratios[0] -= threshold * seen.sum() / self.polls
        return log_ratios


def _in_ranges(entries: Entries, ends: Floats) -> Floats:
    """[row, range]: the number of polls."""
    entries = entries.where(entries.rows < MOST_COMPARED)
    ranges: Ints = (entries.cells[:, None] > ends[entries.rows]).sum(axis=1)
    size = len(RANGE_LEVELS) + 1
    polls = np.bincount(entries.rows * size + ranges, entries.polls, MOST_COMPARED * size)
    return polls.astype(np.float64).reshape(-1, size)


def _ranges(curve: Curve, min_change: float) -> tuple[Floats, Floats]:
    """The ends of the ranges, and their chances: [row, range, rival and then change]."""
    octaves = min(curve.octaves + 7, MOST_OCTAVES)  # room for 16 jobs, each 8 times as long
    weights = np.pad(curve.weights, (0, (octaves - curve.octaves) * KERNELS_AN_OCTAVE))
    cells, jobs = np.arange(octaves * CELLS_AN_OCTAVE), np.arange(1, MOST_COMPARED + 1)
    likelihood = Likelihood(np.tile(jobs, len(cells)), cells.repeat(len(jobs)))
    changes = [(times, 0.0, 1) for times in RIVALS] + [change[:-1] for change in SHAPE_CHANGES.values()]
    ends, chances = np.empty(0), []
    for times, share, factor in changes:
        kernels = round(math.log(factor) / (KERNEL_CELLS * CELL_WIDTH))
        mixed = (1 - share) * weights + share * np.pad(weights, (kernels, 0))[: len(weights)]
        cdfs = likelihood.chances(mixed).reshape(len(cells), -1).cumsum(axis=0).T
        if not len(ends):
            ends = np.array([cdf.searchsorted(RANGE_LEVELS) for cdf in cdfs], float)
        shift = times * math.log1p(min_change) / CELL_WIDTH
        below = [np.interp(row - shift, cells, cdf, left=0) for row, cdf in zip(ends, cdfs, strict=True)]
        chances.append(np.diff(np.minimum(below, 1), prepend=0, append=1))
    return ends + curve.first_cell, np.stack(chances, axis=-1)
