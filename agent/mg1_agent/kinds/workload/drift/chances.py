"""The chance of each cell at each arrival rate, and how each change of the jobs would move it."""

from dataclasses import dataclass

import msgspec
import numpy as np

from mg1_agent.arrays import Floats, running_total
from mg1_agent.kinds.workload.drift.arrival_rates import rate_grid
from mg1_agent.kinds.workload.drift.blocks import Keys, counts_of
from mg1_agent.kinds.workload.drift.cells import Cells, start_mixes
from mg1_agent.kinds.workload.drift.changes import LARGEST_FACTOR, Law
from mg1_agent.kinds.workload.estimators.likelihood import LikelihoodEstimate
from mg1_agent.kinds.workload.estimators.likelihood.grid import grid_for
from mg1_agent.kinds.workload.estimators.likelihood.transition import transitions
from mg1_agent.kinds.workload.estimators.pair_counts import CELLS, PER_OCTAVE

LEAST_RATIO, MOST_RATIO = 0.1, 12.0
"""Bounds on the likelihood ratio of one pair, so that a few wild ones prove nothing."""
MAIN_ERRORS = 12
"""The principal components of the fit's error that are carried along. The rest are small and rough."""
PROJECTIONS = 4
"""Rounds of bounding the ratios and restoring their means. The next would change them by next to nothing."""
RARE = 1e-4
"""A cell with a smaller share of the jobs is one whose chance the reference does not know."""


@dataclass(frozen=True)
class Chances:
    """All are indexed [rate, cell, ...], and given the group of the cell."""

    cells: Cells
    rates: Floats
    """[rate]: jobs an interval."""
    reference: Floats
    rate_scores: Floats
    """The derivative of the log chance with respect to the log rate."""
    ratios: Floats
    """[..., law]: the likelihood ratio of each other law to the reference, at the rate that suits it best."""
    errors: Floats
    """[..., error]: how each independent error of the reference moves the chance."""


class ReferenceModel:
    """The transition law for one reference, on sizes that leave room for its changes."""

    def __init__(self, keys: Keys, fit: LikelihoodEstimate) -> None:
        grid = grid_for(counts_of(keys))
        top = min(grid.top + round(np.log2(LARGEST_FACTOR)) * PER_OCTAVE, CELLS)
        self._model = transitions(msgspec.structs.replace(grid, top=top))
        self._starts, self._fit = start_mixes(keys), fit
        self.law = Law(self._model.size_edges, self._accumulated(fit.shares))

    def chances(self, others: list[Floats], blur: float) -> Chances:
        """For the reference and for `others`, which are CDFs at the sizes of `law`.

        The other laws enter to first order. That is exact for pairs with one job, costs one pass of the
        transition law for them all, and still gives likelihood ratios, only slightly less sharp ones.
        """
        cdfs = [self.law.cdf, self.law.cdf, *(cdf - self.law.cdf for cdf in others), *self._main_errors()]
        columns, usual = np.diff(cdfs).T, self._fit.jobs_per_interval
        rates = rate_grid(usual)

        busy = [self._by_model_cell(columns[:, :1] * rate) for rate in (usual, rates[-1] / 2)]
        typical = [a[:, 0] / min(usual, 1) + b[:, 0] / 4 for a, b in zip(*busy, strict=True)]
        cells = Cells(self._model, typical, blur)
        gatherings = [cells.gathering(self._model, group) for group in range(len(typical))]
        table = np.array(
            [
                np.vstack(
                    [g @ c for g, c in zip(gatherings, self._by_model_cell(columns * rate), strict=True)]
                )
                for rate in rates
            ]
        )
        reference, slopes = table[..., :1], table[..., 1 : 2 + len(others)]
        scores = slopes / (reference + RARE * np.minimum(rates, 1)[:, None, None])
        rate_score = scores[..., :1] - cells.by_group(reference * scores[..., :1])
        ratios = _at_best_rate(cells, reference, rate_score, 1 + scores[..., 1:])
        errors = table[..., 2 + len(others) :]
        return Chances(cells, rates, reference[..., 0], rate_score[..., 0], ratios, errors)

    def _main_errors(self) -> list[Floats]:
        """The principal components of the error of the reference's CDF."""
        errors = self._fit.share_errors
        of_cdf = np.cumsum(errors, axis=0)
        _, directions = np.linalg.eigh(of_cdf.T @ (self._fit.shares[:, None] * of_cdf))
        return [self._accumulated(error) for error in (errors @ directions[:, -MAIN_ERRORS:]).T]

    def _accumulated(self, shares: Floats) -> Floats:
        return np.interp(self._model.size_edges, self._fit.size_edges, running_total(shares))

    def _by_model_cell(self, rates: Floats) -> list[Floats]:
        screened, others = self._model.chances(rates, self._starts)
        return [*others, *screened]


def _at_best_rate(cells: Cells, reference: Floats, rate_score: Floats, ratios: Floats) -> Floats:
    """Bounded ratios whose mean is 1 under the reference, and stays 1 when the rate is slightly wrong."""
    information = cells.by_group(reference * rate_score**2) + 1e-12
    for _ in range(PROJECTIONS):
        ratios = np.clip(ratios, LEAST_RATIO, MOST_RATIO)
        ratios -= rate_score * cells.by_group(reference * rate_score * ratios) / information
        ratios -= cells.by_group(reference * ratios) - 1
    ratios = np.clip(ratios, LEAST_RATIO, MOST_RATIO)
    return ratios / cells.by_group(reference * ratios)
