"""How far traffic that comes in bursts can move the fit. More samples do not shrink this error.

Theory of operation. The model gives the jobs of a rate class one steady rate and independent sizes. Real
traffic departs from that in two ways, and both make jobs seem longer than they are.

- **Bursts of arrivals** put more jobs into the same interval than a steady rate would, and the fit takes
  some of them for one long job. The calibration's *restlessness* is the variance of the rate that the
  classes leave unexplained, over the variance of a pair's own count.
- **Runs of long and of short jobs.** Long ones keep the queue busy, where each shows whole. Short ones
  come and go while it is nearly empty, and many never show. So the fit, which assumes the same jobs
  everywhere, counts too few short ones. The sign of it is that pairs which start differently, or in
  another class, see other jobs than one distribution can explain: see `unevenness`.

Neither sign gives the bias, only its scale. The factors here are those under which 95% intervals held the
truth at 95% of the points, over some 250 queues with rates and sizes that wander, clusters, and two real
traces, sampled every 0.2 to 3 mean service times. docs/methods/accuracy.md checks them on other queues.
"""

import math

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.workload.estimators.likelihood.fit import Fit

OF_BURSTS, OF_RUNS = 0.65, 0.5
"""The most bias of the CDF, for a unit of each sign."""
ON_MEAN = 2.0
"""The relative bias of the mean and of the arrival rate, over that of the CDF. The load has none."""
OTHER_WAY = 0.25
"""Jobs seldom seem shorter than they are, and then by no more than this share of the bias."""
CHANCE = 2.5
"""Standard errors of the unevenness that are put down to chance."""
FEWEST_EXPECTED = 5
"""The usual least count for a chi-squared test."""


def bias_of_bursts(restlessness: float, jobs_per_interval: float) -> float:
    return OF_BURSTS * restlessness * math.sqrt(jobs_per_interval)


def bias_of_runs(fit: Fit, mean_job: float) -> float:
    """`mean_job` is in sampling intervals. The shorter the jobs, the more of them never show."""
    return OF_RUNS * math.sqrt(unevenness(fit) / mean_job)


def along_cdf(cdf: Floats, of_bursts: float, of_runs: float) -> Floats:
    """The most bias at each level: that of bursts peaks at one half, and that of runs at one third."""
    runs = (3 * cdf * (1.5 * (1 - cdf)) ** 2) ** 0.4
    return np.asarray(of_bursts * 2 * np.sqrt(cdf * (1 - cdf)) + of_runs * runs)


def unevenness(fit: Fit) -> float:
    """Chi-squared beyond chance, for each pair that shows work.

    Each group of pairs is tested twice: for the share that show work, and for the mean rank of that work.
    """
    chi_squared, tests, showing = 0.0, 0, 0.0
    for table, both in zip(fit.tables, fit.chances, strict=True):
        for counts, chances in zip((table.screened, table.others), both, strict=True):
            pairs, seen, share = counts.sum(axis=1), counts[:, 1:].sum(axis=1), chances[:, 1:].sum(axis=1)
            sizes = chances[:, 1:] / share[:, None]
            ranks = np.cumsum(sizes, axis=1) - sizes / 2 - 0.5
            enough = (pairs * np.minimum(share, 1 - share) >= FEWEST_EXPECTED) & (seen > 0)
            for gap, variance in (
                (seen - pairs * share, pairs * share * (1 - share)),
                ((counts[:, 1:] * ranks).sum(axis=1), seen * (sizes * ranks**2).sum(axis=1) + 1),
            ):
                chi_squared += float((gap[enough] ** 2 / variance[enough]).sum())
            tests, showing = tests + 2 * int(enough.sum()), showing + float(seen[enough].sum())
    return max(chi_squared - tests - CHANCE * math.sqrt(2 * tests), 0) / max(showing, 1)
