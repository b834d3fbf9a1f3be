"""What a stride of pairs says for each change: a log-likelihood ratio, less what the reference may owe it.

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

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.drift.alarm import THRESHOLD
from mg1_agent.drift.chances import Chances, Tabulator
from mg1_agent.drift.changes import changes, scaled
from mg1_agent.drift.strides import STRIDE, Keys
from mg1_agent.drift.traffic import rate_posterior, K
from mg1_agent.estimators.likelihood import LikelihoodEstimate

LEAST_CHANCE = 1e-6
"""No pair rules a rate out."""
BATCHES = (1, 3, 8)
"""The numbers of strides over which the reference's sums are compared with the model's variance."""
MOST_STRIDES = 512
"""Of a longer reference, so many strides serve for centring and tempering."""


class Evidence:
    """Weighs strides against one reference."""

    def __init__(self, keys: Keys, fit: LikelihoodEstimate, min_change: float) -> None:
        self.changes = changes(min_change)
        tabulator = Tabulator(keys, fit)
        tolerated = [scaled(tabulator.law, (1 + min_change) ** power) for power in (-0.5, 0.5)]
        chances = tabulator.chances([c.apply(tabulator.law) for c in self.changes] + tolerated, min_change)
        self._cells = chances.cells
        self._log_chances = _log_chances(chances)

        log_ratios, weights = np.log(chances.ratios), chances.reference[..., None]
        mean = chances.by_group(weights * log_ratios)
        variance = chances.by_group(weights * (log_ratios - mean) ** 2) + 1e-12
        keys = keys[-MOST_STRIDES:]
        surplus, variances = np.split(self._sums(keys, np.dstack([log_ratios - mean, variance])), 2, axis=1)
        known = variances.sum(axis=0) + 1e-9
        bias = surplus.sum(axis=0) / known
        dispersion = _dispersion(surplus - bias * variances, variances)
        self.debug = bias, dispersion, known

        uncertainty = np.maximum(_model_error(chances, log_ratios) / variance**2, 1 / known)
        handicap = THRESHOLD * dispersion * uncertainty * K.get("hand", 1)
        handicap[..., len(self.changes) :] = 0
        table = (log_ratios - (bias + np.minimum(handicap, 10)) * variance) / dispersion
        self._table = _by_cell(table).astype(np.float16)
        self._tolerates = np.array([change.factor is None for change in self.changes])
        self._temper_ratio = dispersion[len(self.changes) :, None] / dispersion[: len(self.changes)]

        slack = 0.5 + THRESHOLD * dispersion / known
        rises = [
            c.factor**s - 1
            for c, s in zip(self.changes, np.minimum(slack, 10), strict=False)
            if c.factor and c.factor > 1
        ]
        self.smallest_change = float(min(rises))
        """About the smallest growth of all service times that is ever noticed, under the reference's traffic."""

    def weigh(self, keys: Keys) -> Floats:
        """[rival, change] for one stride.

        A change of shape must beat three rivals: the reference, and the reference with all service
        times a little shorter or a little longer, which is no reason for an alert.
        """
        cells = self._cells.of(keys)
        posterior = rate_posterior(self._log_chances[cells])[:, :-1].astype(np.float32)
        sums = posterior.ravel() @ self._table[cells].reshape(posterior.size, -1).astype(np.float32)
        own, rivals = sums[: len(self.changes)], sums[len(self.changes) :, None]
        return np.vstack([own, own - rivals * self._temper_ratio * self._tolerates])

    def _sums(self, keys: Keys, values: Floats) -> Floats:
        """[stride, column]: the sums of `values`, which are [rate, cell, column]."""
        cells, table = self._cells.of(keys), _by_cell(values)
        posterior = rate_posterior(self._log_chances[cells.ravel()])[:, :-1].reshape(len(keys), -1)
        return np.array([p @ table[c].reshape(len(p), -1) for p, c in zip(posterior, cells, strict=True)])


def _by_cell(values: Floats) -> Floats:
    """[cell, rate, column], with a last cell of zeros for pairs that count for nothing."""
    return np.ascontiguousarray(np.pad(values, ((0, 0), (0, 1), (0, 0))).swapaxes(0, 1))


def _log_chances(chances: Chances) -> Floats:
    """[cell, rate]. One more rate stands for a flood beyond the grid, in which pairs say nothing."""
    highest = np.cumsum(chances.reference[-1]) - chances.cells.group
    flood = highest[None] ** 4
    table = np.vstack([chances.reference, flood / chances.by_group(flood)])
    return _by_cell(np.log(table + LEAST_CHANCE)[..., None])[..., 0]


def _model_error(chances: Chances, log_ratios: Floats) -> Floats:
    """[rate, cell, law]: the variance that the fit's errors give the mean log ratio of the cell's group."""
    groups = [chances.cells.group == group for group in np.unique(chances.cells.group)]
    moves = [chances.errors[:, g].swapaxes(1, 2) @ log_ratios[:, g] for g in groups]
    return np.stack([(move**2).sum(axis=1) for move in moves], axis=1)[:, chances.cells.group]


def _dispersion(surplus: Floats, variances: Floats) -> Floats:
    """By how much sums over strides vary more than they should: 1, unless chance cannot explain it."""
    result = np.ones(surplus.shape[1])
    for size in BATCHES:
        starts = np.arange(0, len(surplus), size)
        squares, expected = np.add.reduceat(surplus, starts) ** 2, np.add.reduceat(variances, starts) + 1e-12
        seen = squares.sum(axis=0) / expected.sum(axis=0)
        error = np.sqrt((2 * expected**2).sum(axis=0)) / expected.sum(axis=0)
        doubt = np.clip((seen - 1) / error - 1.5, 0, 1.5) / 1.5
        result = np.maximum(result, 1 + doubt * (seen - 1))
    return result
