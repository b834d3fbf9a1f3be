"""When a window cannot support the likelihood's estimate, and when to doubt it."""

import math

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.findings import Caveat, Refusal, Status, WarningCode, format_time
from mg1_agent.kinds.workload.estimators.likelihood.estimate import LikelihoodEstimate
from mg1_agent.kinds.workload.estimators.likelihood.fit import Fit
from mg1_agent.kinds.workload.estimators.likelihood.grid import MOST_ROUNDS, CountSummary, rounds_for
from mg1_agent.settings import Source

FEWEST_ACTIVE, FEWEST_QUIET = 30, 10
"""A fit needs this many pairs with work, for the distribution, and this many without, for the arrival
rate."""
SLOW_SAMPLING, MOST_JOBS_PER_INTERVAL = 3, 16
"""From the first number of jobs an interval, short jobs are only inferred. From the second, no fit holds."""
MOST_MEDIAN_ERROR = 0.12
"""With a larger standard error of the CDF at the median, the median's interval spans both quartiles."""
SOME_HIDDEN, MOST_HIDDEN = 0.05, 0.4
"""Shares of the jobs under the resolution: enough to move a low quantile, and nearly the median."""
MOST_MISFIT, MOST_BIAS = 0.01, 0.03
"""The CDF may be off by this much without a warning. The first is about a default window's half-width."""
SIGNIFICANT = 4.0
"""A gap between the fitted and the observed CDF counts from this many standard errors."""

NO_FIT = Refusal(
    Status.FIT_FAILED,
    "No distribution could be fitted to these samples; the next refresh tries again. If this lasts, "
    "check that the value is the unfinished work of one server that drains at a steady rate.",
)


def refusal_before(summary: CountSummary, interval: float, source: Source) -> Refusal | None:
    """What rules out a fit."""
    if summary.active < FEWEST_ACTIVE:
        advice = (
            f"Only {summary.active} sampling intervals show new work, and an estimate needs {FEWEST_ACTIVE}: "
            "wait for more jobs or use a longer window. If jobs do arrive, sample faster, so as to catch "
            "them before they are served."
        )
        return Refusal(Status.TOO_FEW_JOBS, advice)
    if summary.quiet < FEWEST_QUIET:
        mean, variance = summary.outcome_moments()
        jobs = max(summary.jobs_per_interval, min(1.5 * mean**2 / (variance + 1e-300), 1e3))
        return _sample_faster("Nearly every sampling interval brings new work", interval, jobs, source)
    return None


def refusal_after(estimate: LikelihoodEstimate, summary: CountSummary, source: Source) -> Refusal | None:
    """What the fit itself shows to be beyond the window."""
    jobs, interval = estimate.jobs_per_interval, estimate.interval
    vague = estimate.median_error > MOST_MEDIAN_ERROR
    if estimate.hidden_share > (SOME_HIDDEN if vague else MOST_HIDDEN):
        advice = (
            f"The noise or rounding of the samples hides all jobs under {format_time(estimate.resolution)}, "
            "and many jobs seem to be that short: send more precise values and timestamps."
        )
        return Refusal(Status.TOO_NOISY, advice)
    if summary.zero_increments < FEWEST_QUIET:  # so the estimate rests on the pairs that may empty
        shortness = rounds_for(estimate.size_edges[1:], estimate.shares) / MOST_ROUNDS
        if shortness > 1 or jobs > MOST_JOBS_PER_INTERVAL:
            why = "Most jobs come and go between two samples"
            return _sample_faster(why, interval, _jobs_spanned(estimate), source)
    if vague:
        if jobs > 2:
            return _sample_faster("Each sampling interval holds several jobs", interval, jobs, source)
        advice = (
            "The window shows too few whole jobs to place their median: wait for more or use a longer "
            "window, and sample at least once in the time that a typical job takes."
        )
        return Refusal(Status.TOO_FEW_JOBS, advice)
    return None


def caveats(fit: Fit, estimate: LikelihoodEstimate, summary: CountSummary, source: Source) -> list[Caveat]:
    found = []
    if (size := misfit(fit)) > MOST_MISFIT:
        advice = (
            f"The best distribution misses the samples by {size:.0%}, so its intervals may be too "
            "narrow. Check that the value is the unfinished work of one server at a steady rate, and not an "
            "average over a period; if arrivals come in bursts, sample faster."
        )
        found.append(Caveat(WarningCode.POOR_FIT, advice))
    if (bias := estimate.bias_of_bursts + estimate.bias_of_runs) > MOST_BIAS:
        in_bursts = estimate.bias_of_bursts > estimate.bias_of_runs
        advice = (
            f"{'Jobs come in bursts' if in_bursts else 'Long jobs and short jobs come in runs'}, which makes "
            f"them seem longer: the CDF may be too low by {bias:.0%}, and its intervals allow for that. To "
            f"narrow them, {_faster(estimate.interval, (bias / MOST_BIAS) ** 2, source)}"
        )
        found.append(Caveat(WarningCode.BURSTS, advice))
    if (hidden := estimate.hidden_share) > SOME_HIDDEN:
        advice = (
            f"Jobs under about {format_time(estimate.resolution)} are lost in the samples' noise or "
            f"rounding, and their share (about {hidden:.0%}) is extrapolated: "
            "send more precise values and timestamps."
        )
        found.append(Caveat(WarningCode.HIDDEN_JOBS, advice))
    elif summary.zero_increments < FEWEST_QUIET and (jobs := _jobs_spanned(estimate)) > SLOW_SAMPLING:
        # Only a busy interval with no other arrival can show a job that is far shorter than the interval.
        advice = (
            "The samples are so far apart that short jobs are inferred rather than seen, and very short "
            f"ones may be missed: {_faster(estimate.interval, jobs, source)}"
        )
        found.append(Caveat(WarningCode.HIDDEN_JOBS, advice))
    return found


def misfit(fit: Fit) -> float:
    """The significant gaps between fitted and observed CDFs, row by row, as a share of the active pairs."""
    missed = total = 0.0
    for table, chances in zip(fit.tables, fit.chances, strict=True):
        for counts, law in zip((table.screened, table.others), chances, strict=True):
            pairs = counts.sum(axis=1)
            expected = law * pairs[:, None]
            active = np.maximum(counts[:, 1:].sum(axis=1), expected[:, 1:].sum(axis=1))
            gap = _gap(np.cumsum(counts, axis=1), np.cumsum(expected, axis=1))
            error = np.sqrt(active * np.maximum(1 - active / (pairs + 1), 0.3)) + 1
            missed, total = missed + gap[gap > SIGNIFICANT * error].sum(), total + active.sum()
    return float(missed / total)


def _gap(seen: Floats, expected: Floats) -> Floats:
    """Between running sums, by row, where one may lag the other by two cells."""
    lag = np.minimum(np.arange(seen.shape[1]) + 2, seen.shape[1] - 1)
    lag[0] = 0
    return np.asarray(np.maximum(seen - expected[:, lag], expected - seen[:, lag]).max(axis=1))


def _sample_faster(why: str, interval: float, jobs: float, source: Source) -> Refusal:
    return Refusal(
        Status.SAMPLE_FASTER, f"{why}, so single jobs cannot be told apart: {_faster(interval, jobs, source)}"
    )


def _faster(interval: float, jobs: float, source: Source) -> str:
    """Advice for an interval that spans this number of jobs, or of their service times."""
    enough = interval / max(jobs, 2)
    if enough < source.fastest_interval or source.paced:
        instead = source.alternative or "send a count of the jobs and their summed time instead"
        return f"{instead}, because this source cannot be sampled fast enough."
    decade = 10 ** math.floor(math.log10(enough))
    rounded = max(step * decade for step in (1, 2, 5) if step * decade <= enough * 1.001)
    rounded = max(rounded, source.fastest_interval)
    return f"sample faster, about every {format_time(rounded)} instead of every {format_time(interval)}."


def _jobs_spanned(estimate: LikelihoodEstimate) -> float:
    """The jobs that arrive in an interval, or that could be served in it if those are more."""
    return max(estimate.jobs_per_interval, 1 / float(estimate.size_edges[1:] @ estimate.shares))
