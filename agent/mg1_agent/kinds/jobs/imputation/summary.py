"""What is kept of imputed jobs. Summaries add, so a window's is the sum of its stretches'.

Imputed durations are part data and part assumption. The *residual*, imputed less assumed, is the score of
the likelihood. Its spread from block to block measures what the polls show, and its spread from draw to draw
what they hide. `shape` needs both, to carry the residual to the distribution that the polls point to.
"""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.grid import BASIS, CENTRES, SPLINES, scale_of
from mg1_agent.kinds.jobs.imputation import sampler
from mg1_agent.kinds.jobs.imputation.impute import Imputation

OVERLAP = 1.5
"""Blocks overlap as triangles, whose squares add up to two thirds."""
NEGLIGIBLY_HIDDEN = 0.005
"""A variance for each job, beside the 0.25 that timing it would leave at the median."""
LEAST_BLOCKS = 6
"""Fewer give no useful spread."""
BURST_SPANS = (1, 4, 16, 64)
"""The numbers of intervals over which imputed arrivals are compared with Poisson's."""


class Summary(msgspec.Struct, frozen=True):
    """The matrices are sums of products of residuals: the splines', and last that of the arrival rate."""

    imputed: Floats
    assumed: Floats
    of_draws: Floats
    of_means: Floats
    of_noise: Floats
    """The part of `of_means` that is only the sampler's noise, from the difference between two chains."""
    blocks: float
    work: float
    seconds: float
    crowding: Floats
    """How much longer jobs are that start in a fuller pool: the sums behind `crowding_score`."""
    persistence: Floats
    """The squares of whole stretches' residuals, what their blocks' spread predicts, and the stretches."""
    wander: float
    """Times the jobs: how much more than by chance the stretches' means vary. See `scale`."""
    unseen_under: float
    """Times the jobs: the interval ÷ scale if a job between two polls leaves no trace, and otherwise 0."""
    bursts: Floats
    """[span]: the squared differences of successive arrivals, what Poisson's would be, their number."""

    @property
    def jobs(self) -> float:
        return float(self.imputed.sum())

    @property
    def is_counted(self) -> bool:
        """Whether a counter gave the number of jobs."""
        return not self.bursts.any()

    @property
    def crowding_score(self) -> float:
        """Standard normal with the right number of workers; positive if waits pass for service."""
        jobs, work, crowd, crowd_work, variance = self.crowding.tolist()
        return float((crowd_work - crowd * work / jobs) / variance**0.5) if variance > 1e-9 else 0.0

    @property
    def noise_share(self) -> float:
        """The sampler's noise over what the polls hide, where on the CDF it mixes most slowly."""
        noise, hidden = (
            np.diag(matrix[:-1, :-1].cumsum(axis=0).cumsum(axis=1))
            for matrix in (self.of_noise, self.of_draws - self.of_means + self.of_noise)
        )
        return float(np.max(noise / (hidden + NEGLIGIBLY_HIDDEN * self.jobs + 1)))


def summarize(
    imputation: Imputation, shape: Floats, shift: int, wander: float = 1.0, *, counted: bool,
    unseen_under: float = 0.0,
) -> Summary:  # fmt: skip
    """`counted` says that the number of jobs is known, so that the arrival rate tells nothing.

    A job that is shorter than `unseen_under` seconds may leave no trace in the polls.
    """
    extras = imputation.blocks[..., SPLINES:]
    residuals = imputation.blocks[..., : SPLINES + 1] - extras[..., [sampler.JOBS]] * np.r_[shape @ BASIS, 0]
    arrivals, seconds = extras[..., sampler.ARRIVALS], imputation.block_seconds
    rate = arrivals.sum(axis=-1, keepdims=True) / seconds.sum()
    residuals[..., SPLINES] = 0 if counted else arrivals - rate * seconds
    first, second = residuals.mean(axis=1)
    means, noise, draws = (first + second) / 2, (first - second) / 2, residuals.reshape(-1, SPLINES + 1)
    totals = extras.mean(axis=(0, 1))
    return Summary(
        imputed=imputation.histogram.astype(np.float32),
        assumed=(imputation.histogram.sum() * shape).astype(np.float32),
        of_draws=(OVERLAP * draws.T @ draws * len(means) / len(draws)).astype(np.float32),
        of_means=(OVERLAP * means.T @ means).astype(np.float32),
        of_noise=(OVERLAP * noise.T @ noise).astype(np.float32),
        blocks=len(means) - 1.0,
        work=float(totals[:, sampler.WORK].sum()) * scale_of(shift),
        seconds=float(seconds.sum()),
        crowding=_crowding(totals, float(shape @ CENTRES)),
        persistence=_persistence(means[:, :SPLINES]),
        wander=wander * float(imputation.histogram.sum()),
        unseen_under=unseen_under / scale_of(shift) * float(imputation.histogram.sum()),
        bursts=np.zeros((len(BURST_SPANS), 3)) if counted else _bursts(imputation.arrivals, imputation.steps),
    )


def total(summaries: Sequence[Summary], weights: Sequence[float] | None = None) -> Summary:
    weighted = list(zip(weights or [1.0] * len(summaries), summaries, strict=True))
    sums: list[Any] = [sum(w * getattr(s, name) for w, s in weighted) for name in Summary.__struct_fields__]
    return Summary(*sums)


def _crowding(totals: Floats, assumed_mean: float) -> Floats:
    jobs, work, crowd, crowd_work = totals.T[
        [sampler.JOBS, sampler.WORK, sampler.CROWDING, sampler.CROWDING_WORK]
    ]
    work, crowd_work = work - assumed_mean * jobs, crowd_work - assumed_mean * crowd
    mean, usual = work.sum() / max(jobs.sum(), 1), crowd.sum() / max(jobs.sum(), 1)
    scores = crowd_work - mean * crowd - usual * (work - mean * jobs)
    return np.array([jobs.sum(), work.sum(), crowd.sum(), crowd_work.sum(), OVERLAP * scores @ scores])


def _persistence(residuals: Floats) -> Floats:
    of_cdf, blocks = residuals.cumsum(axis=1), len(residuals)
    if blocks < LEAST_BLOCKS:
        return np.zeros(3)
    within = OVERLAP * blocks * of_cdf.var(axis=0, ddof=1).sum()
    return np.array([np.square(of_cdf.sum(axis=0)).sum(), within, 1.0])


def _bursts(arrivals: Floats, steps: Floats) -> Floats:
    """Given their sum, the arrivals of two neighbouring spans are binomial, whatever the rate is there."""
    rows = []
    for span in BURST_SPANS:
        starts = np.arange(0, len(steps), span)
        sums, seconds = np.add.reduceat(arrivals, starts, axis=1), np.add.reduceat(steps, starts)
        difference = sums[:, 1:] * seconds[:-1] - sums[:, :-1] * seconds[1:]
        squares = difference**2 / (seconds[1:] * seconds[:-1])
        rows.append([squares.sum(), (sums[:, 1:] + sums[:, :-1]).sum(), squares.size])
    return np.asarray(np.array(rows) / len(arrivals))
