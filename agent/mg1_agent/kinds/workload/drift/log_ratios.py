"""What a block of pairs says for each change: a log-likelihood ratio, less what the reference may owe it.

Theory of operation. Each pair adds the log ratio of its cell, averaged over the arrival rates that its
neighbours allow. Were the reference exact and the pairs independent, a CUSUM of these would pass a
threshold h about once in e^h tries. Three corrections, all in units of the ratio's variance v, keep
that true of a real reference:

- **Centring.** The ratio must average 1 over the reference's own pairs, whatever the model misses.
- **Handicap.** If the mean ratio is uncertain by σ, a sum over n pairs has the variance nv + n²σ², and
  the two-sample test needs h·(1 + nσ²/v). That is the same threshold with h·σ²/v taken off each pair.
- **Tempering.** Where the reference's sums vary D times as much as the model says, because jobs come in
  bursts or their sizes in runs, all evidence is divided by D.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.workload.drift.arrival_rates import rate_posterior
from mg1_agent.kinds.workload.drift.blocks import Keys
from mg1_agent.kinds.workload.drift.burst_correction import BurstCorrection
from mg1_agent.kinds.workload.drift.chances import Chances, ReferenceModel
from mg1_agent.kinds.workload.drift.changes import changes, scaled
from mg1_agent.kinds.workload.estimators.likelihood import LikelihoodEstimate

THRESHOLD = 12.0
RIVALS = 3
LEAST_CHANCE = 1e-6
"""No pair rules a rate out."""
BATCHES = (1, 3, 8)
"""The numbers of blocks over which the reference's sums are compared with the model's variance."""
MOST_HANDICAP = 10.0


class _ReferenceMoments(NamedTuple):
    """What the reference's own blocks show, for each law."""

    bias: Floats
    """The mean of the log ratio less the model's, in units of v."""
    dispersion: Floats
    temper: Floats
    """The variance of the evidence in units of v: the dispersion, and the noise of the burst correction."""
    knowledge: Floats
    """The inverse of the variance of `bias`."""


class LogRatios:
    """Weighs blocks against one reference."""

    def __init__(self, keys: Keys, fit: LikelihoodEstimate, min_change: float) -> None:
        self.changes = changes(min_change)
        model = ReferenceModel(keys, fit)
        tolerated = [scaled(model.law, (1 + min_change) ** power) for power in (-0.5, 0.5)]
        changed = [change.apply(model.law) for change in self.changes]
        chances = model.chances(changed + tolerated, min_change)
        log_ratios, weights = np.log(chances.ratios), chances.reference[..., None]
        centred = log_ratios - chances.cells.by_group(weights * log_ratios)
        variance = chances.cells.by_group(weights * centred**2) + 1e-12
        self._cells, self._chances = chances.cells, _by_rate(chances)
        self._bursts = BurstCorrection(chances, log_ratios)

        bias, dispersion, temper, knowledge = self._moments(keys, centred, variance)
        uncertainty = np.maximum(_fit_error(chances, log_ratios) / variance**2 * dispersion, 1 / knowledge)
        # A bias beyond chance is a fault of the model, and under other traffic it may be half as large.
        misfit = np.maximum(abs(bias) - 2 / np.sqrt(knowledge), 0) / 2
        handicap = np.minimum(THRESHOLD * uncertainty + misfit, MOST_HANDICAP)
        handicap[..., len(self.changes) :] = 0
        self._table = _by_cell(log_ratios - (bias + handicap) * variance)
        self._weights = np.array([THRESHOLD / (THRESHOLD + c.caution) for c in self.changes])
        self._weights /= temper[: len(self.changes)]
        # Of a narrow law, some changes of shape move no quantile enough to matter.
        self._weights *= [model.law.distance(cdf) > 0.7 * np.log1p(min_change) for cdf in changed]
        self._tolerates = np.array([not (change.factor or change.lengthens) for change in self.changes])

        break_even = 0.5 + np.minimum(THRESHOLD / knowledge + misfit, MOST_HANDICAP)
        factors = zip((change.factor or 0 for change in self.changes), break_even.tolist(), strict=False)
        self.smallest_change: float = min(factor**share - 1 for factor, share in factors if factor > 1)
        """About the least growth of all service times that is ever noticed under the reference's traffic."""

    def weigh(self, keys: Keys) -> Floats:
        """[block, rival, change]

        A change of shape must beat three rivals: the reference, and the reference with all service
        times a little shorter or a little longer, which is no reason for an alert. Changes of scale and
        a heavier tail are too far from those to need them.
        """
        cells, posterior = self._placed(keys)
        sums = _sums(cells, posterior, self._table) - self._bursts.explained(cells, posterior)
        own, rivals = sums[:, None, : len(self.changes)], sums[:, len(self.changes) :, None]
        return np.asarray(np.concatenate([own, own - rivals * self._tolerates], axis=1) * self._weights)

    def _moments(self, keys: Keys, centred: Floats, variance: Floats) -> _ReferenceMoments:
        table = _by_cell(
            np.dstack([centred, variance, variance + self._bursts.variance[:, self._cells.group]])
        )
        sums = []
        for some in np.array_split(keys, len(keys) // 64 + 1):  # which bounds the memory
            cells, posterior = self._placed(some)
            sums.append(_sums(cells, posterior, table))
            sums[-1][:, : centred.shape[-1]] -= self._bursts.explained(cells, posterior)
        surplus, signal, noise = np.split(np.vstack(sums), 3, axis=1)
        total = signal.sum(axis=0) + 1e-9
        bias = surplus.sum(axis=0) / total
        dispersion = _dispersion(surplus - bias * signal, noise)
        temper = dispersion * (noise.sum(axis=0) + 1e-9) / total
        return _ReferenceMoments(bias, dispersion, temper, total / temper)

    def _placed(self, keys: Keys) -> tuple[Ints, NDArray[np.float32]]:
        """Each pair's cell, [block, pair], and the posterior of its rate, [block, pair, rate]."""
        cells = self._cells.of(keys)
        posterior = rate_posterior(self._chances.take(cells.ravel(), axis=0))[:, :-1].astype(np.float32)
        return cells, posterior.reshape(*cells.shape, -1)


def _sums(cells: Ints, posterior: NDArray[np.float32], table: NDArray[np.float32]) -> Floats:
    """[block, law] from a table that is [cell, rate, law]."""
    by_block = zip(posterior.reshape(len(cells), -1), cells, strict=True)
    return np.array([p @ table.take(c, axis=0).reshape(len(p), -1) for p, c in by_block], np.float64)


def _by_cell(values: Floats) -> NDArray[np.float32]:
    """[cell, rate, column], with a last cell of zeros for pairs that count for nothing."""
    return np.ascontiguousarray(np.pad(values, ((0, 0), (0, 1), (0, 0))).swapaxes(0, 1), np.float32)


def _by_rate(chances: Chances) -> Floats:
    """[cell, rate]. One more rate stands for a flood beyond the grid, which says nothing."""
    highest = np.cumsum(chances.reference[-1]) - chances.cells.group
    flood = highest[None] ** 4
    table = np.vstack([chances.reference, flood / chances.cells.by_group(flood)]).T + LEAST_CHANCE
    return np.pad(table, ((0, 1), (0, 0)), constant_values=1).copy()


def _fit_error(chances: Chances, log_ratios: Floats) -> Floats:
    """[rate, cell, law]: the variance that the fit's errors give the mean log ratio of the cell's group."""
    groups = [chances.cells.group == group for group in np.unique(chances.cells.group)]
    moves = [chances.errors[:, g].swapaxes(1, 2) @ log_ratios[:, g] for g in groups]
    return np.stack([(move**2).sum(axis=1) for move in moves], axis=1)[:, chances.cells.group]


def _dispersion(surplus: Floats, variances: Floats) -> Floats:
    """By how much sums over blocks vary more than they should: 1, unless chance cannot explain it."""
    result = np.ones(surplus.shape[1])
    for size in BATCHES:
        starts = np.arange(0, len(surplus), size)
        squares, expected = np.add.reduceat(surplus, starts) ** 2, np.add.reduceat(variances, starts) + 1e-12
        total = expected.sum(axis=0)
        seen = np.maximum(squares.sum(axis=0) / total, 1)
        # The relative error of `seen`: that of normal sums, or more where a few sums make up most of it.
        error = np.sqrt(np.maximum(2 * (expected**2).sum(axis=0), (squares**2).sum(axis=0) / (1.5 * seen**2)))
        belief = np.clip(np.log(seen) / (error / total) / 1.5 - 1, 0, 1)  # from 1.5 to 3 errors
        result = np.maximum(result, 1 + belief * (seen - 1))
    return result
