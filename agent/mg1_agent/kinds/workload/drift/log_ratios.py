"""What a block of pairs says for each change: a log-likelihood ratio, less what the reference may owe it.

Theory of operation. Each pair adds the log ratio of its cell, averaged over the arrival rates that its
neighbours allow. Were the reference exact and the pairs independent, a CUSUM of these would pass a
threshold h about once in e^h tries. Three corrections, all in units of the ratio's variance v, keep
that true of a real reference:

- **Centring.** The ratio must average 1 over the reference's own pairs, whatever the model misses.
- **Handicap.** If the mean ratio is uncertain by σ, a sum over n pairs has the variance nv + n²σ², and
  the two-sample test needs h·(1 + nσ²/v). That is the same threshold with h·σ²/v taken off each pair.
- **Tempering.** Where the reference's sums vary D times as much as the model says, because jobs come in
  bursts or their sizes in runs, all ratios are divided by D.

Every queue holds its own table of log ratios, so they are rounded to one byte. That comes first, and the
corrections are those of the rounded values. They are alike for all cells of a group, and are kept apart.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Floats
from mg1_agent.kinds.workload.drift.arrival_rates import rate_posterior
from mg1_agent.kinds.workload.drift.blocks import Keys
from mg1_agent.kinds.workload.drift.burst_correction import BurstCorrection, burst_variance
from mg1_agent.kinds.workload.drift.cells import totals_by
from mg1_agent.kinds.workload.drift.chances import Chances, ReferenceModel
from mg1_agent.kinds.workload.drift.changes import Sensitivity, scaled
from mg1_agent.kinds.workload.estimators.likelihood import LikelihoodEstimate

RIVALS = 3
"""The reference, and the reference with all service times a little shorter or a little longer."""
LEAST_CHANCE = 1e-6
"""Every pair has at least this chance at every rate, so that no single pair rules a rate out."""
BATCHES = (1, 3, 8)
"""The numbers of blocks over which the reference's sums are compared with the model's variance."""
MOST_HANDICAP = 10.0
"""A change with a handicap of this many times v can never fire, and more would only risk overflow."""
CHANCE_BIAS = 2.0
"""A bias of more than this many standard errors is a fault of the model."""
SHAPE_MATTERS = 0.7
"""A change of shape is looked for if it moves some quantile by this share of `min_change`."""
BLOCKS_AT_ONCE = 64
"""Bounds the memory that a long reference needs."""


class _ReferenceMoments(NamedTuple):
    """What the reference's own blocks show, for each distribution."""

    bias: Floats
    """The mean of the log ratio less the model's, in units of v."""
    dispersion: Floats
    temper: Floats
    """The variance of the sums in units of v: the dispersion, and the noise of the burst correction."""
    information: Floats
    """The inverse of the variance of `bias`."""


class LogRatios:
    """Weighs blocks against one reference. Its *distributions* are the changes, then the two rivals."""

    def __init__(self, keys: Keys, fit: LikelihoodEstimate, sensitivity: Sensitivity) -> None:
        changes, min_change = sensitivity.changes, sensitivity.sought
        model = ReferenceModel(keys, fit)
        changed = [change.apply(model.law) for change in changes]
        tolerated = [scaled(model.law, (1 + min_change) ** power) for power in (-0.5, 0.5)]
        chances = model.chances(changed + tolerated, blur=min_change)
        self._cells, self._chances = chances.cells, _by_rate(chances)
        self._table, self._unit, log_ratios = _rounded(chances)
        self._bursts = BurstCorrection(chances, log_ratios)

        firsts, weights = chances.cells.firsts, chances.reference[..., None]
        mean = chances.cells.by_group(weights * log_ratios)
        variance = chances.cells.by_group(weights * (log_ratios - mean) ** 2)[:, firsts] + 1e-12
        noise = variance + burst_variance(chances, log_ratios)
        moments = self._moments(keys, (log_ratios - mean)[:, firsts], variance, noise)
        thresholds = sensitivity.thresholds
        handicap, least_handicap = _handicaps(
            moments, _fit_error(chances, log_ratios) / variance**2, thresholds
        )
        self._offsets = _by_group(log_ratios[:, firsts] - (moments.bias + handicap) * variance)

        # A change with a higher threshold than the CUSUMs' own counts for less.
        self._weights = thresholds.min() / thresholds / moments.temper[: len(changes)]
        self._weights *= [model.law.distance(cdf) > SHAPE_MATTERS * np.log1p(min_change) for cdf in changed]
        self._tolerates = np.array([change.direction == "shape" for change in changes])
        # A log ratio gains once a real change is more than halfway to its own, and past its handicap.
        factors = zip((change.factor or 0 for change in changes), 0.5 + least_handicap, strict=True)
        self.smallest_change = float(min(factor**part - 1 for factor, part in factors if factor > 1))
        """About the least growth of all service times that is ever noticed under the reference's traffic."""

    def weigh(self, keys: Keys) -> Floats:
        """[block, rival, change]

        A change of shape must beat all the rivals, because slightly other service times are no reason for
        an alert. Changes of scale and a heavier tail are too far from those to need more than the first.
        """
        sums, by_group = self._sums(keys)
        sums += (by_group @ self._offsets)[:, 0]
        own, rivals = sums[:, None, : len(self._weights)], sums[:, len(self._weights) :, None]
        return np.asarray(np.concatenate([own, own - rivals * self._tolerates], axis=1) * self._weights)

    def _sums(self, keys: Keys) -> tuple[Floats, NDArray[np.float32]]:
        """The sums of the table, [block, distribution], and the pairs, [block, 1, group × rate].

        Each block has its own product, so that its sums do not depend on the blocks beside it.
        """
        cells = self._cells.of(keys)
        chances = self._chances.take(cells.ravel(), axis=0).astype(np.float64)
        posterior = rate_posterior(chances)[:, :-1].reshape(*cells.shape, -1)
        pairs = totals_by(cells, posterior, len(self._cells))
        sums = (pairs.reshape(len(keys), 1, -1) @ self._table.astype(np.float32))[:, 0] * self._unit
        by_group = np.add.reduceat(pairs, self._cells.firsts, axis=1).reshape(len(keys), 1, -1)
        return sums - self._bursts.explained(cells, posterior), by_group

    def _moments(self, keys: Keys, centring: Floats, variance: Floats, noise: Floats) -> _ReferenceMoments:
        """The last three are of one pair, [rate, group, distribution]."""
        parts = [self._sums(some) for some in np.array_split(keys, len(keys) // BLOCKS_AT_ONCE + 1)]
        sums, pairs = (np.concatenate(part) for part in zip(*parts, strict=True))
        centring, variance, noise = (
            pairs[:, 0].astype(np.float64) @ _by_group(values) for values in (centring, variance, noise)
        )
        surplus, total = sums + centring, variance.sum(axis=0) + 1e-9
        bias = surplus.sum(axis=0) / total
        dispersion = _dispersion(surplus - bias * variance, noise)
        temper = dispersion * (noise.sum(axis=0) + 1e-9) / total
        return _ReferenceMoments(bias, dispersion, temper, total / temper)


def _rounded(chances: Chances) -> tuple[NDArray[np.int8], Floats, Floats]:
    """The table, [cell × rate, distribution]; its unit; and the log ratios that it stands for.

    The table holds how far each cell is from the first of its group, which most pairs fall in.
    """
    cells, exact = chances.cells, np.log(chances.ratios)
    distances = exact - exact[:, cells.firsts[cells.group]]
    unit = abs(distances).max(axis=(0, 1)) / np.iinfo(np.int8).max + 1e-12
    steps = np.rint(distances / unit)
    log_ratios = steps * unit - np.log(cells.by_group(chances.reference[..., None] * np.exp(steps * unit)))
    return steps.swapaxes(0, 1).reshape(-1, len(unit)).astype(np.int8), unit, log_ratios


def _by_group(values: Floats) -> NDArray[np.float32]:
    """[group × rate, distribution] from [rate, group, distribution]."""
    return values.swapaxes(0, 1).reshape(-1, values.shape[-1]).astype(np.float32)


def _by_rate(chances: Chances) -> NDArray[np.float32]:
    """[cell, rate]. One more rate stands for a flood beyond the grid, and one more cell for no pair."""
    rank = np.cumsum(chances.reference[-1]) - chances.cells.group
    flood = rank[None] ** 4  # outcomes that are high even for the highest rate
    table = np.vstack([chances.reference, flood / chances.cells.by_group(flood)]).T + LEAST_CHANCE
    return np.pad(table, ((0, 1), (0, 0)), constant_values=1).astype(np.float32, order="C")


def _handicaps(moments: _ReferenceMoments, fit_error: Floats, thresholds: Floats) -> tuple[Floats, Floats]:
    """In units of v: [rate, group, distribution], and for each change under the reference's own traffic."""
    changes = len(thresholds)
    information = moments.information[:changes]
    # Under other traffic, a fault of the model may be half as large as the one that centring takes off.
    misfit = np.maximum(abs(moments.bias[:changes]) - CHANCE_BIAS / np.sqrt(information), 0) / 2
    uncertainty = np.maximum((fit_error * moments.dispersion)[..., :changes], 1 / information)
    handicap = np.zeros_like(fit_error)
    handicap[..., :changes] = np.minimum(thresholds * uncertainty + misfit, MOST_HANDICAP)
    return handicap, np.minimum(thresholds / information + misfit, MOST_HANDICAP)


def _fit_error(chances: Chances, log_ratios: Floats) -> Floats:
    """[rate, group, distribution]: the variance that the fit's errors give the mean log ratio."""
    groups = [chances.cells.group == group for group in range(len(chances.cells.firsts))]
    moves = [chances.errors[:, g].swapaxes(1, 2) @ log_ratios[:, g] for g in groups]
    return np.stack([(move**2).sum(axis=1) for move in moves], axis=1)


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
