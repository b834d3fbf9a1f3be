"""A window's arrival rate, offered load per worker, and mean wait."""

import math

from mg1_agent.kinds.jobs import little
from mg1_agent.kinds.jobs.checks import rules
from mg1_agent.kinds.jobs.distribution import UNSEEN_JOBS
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.little import ARRIVALS, BUSY_TIME, ENDS, SECONDS, WAITING_TIME, WORKER_TIME, Ratio
from mg1_agent.kinds.jobs.signals import Signal
from mg1_agent.report import Bounded
from mg1_agent.settings import MOST_WORKERS

WAIT_BATCHES = 8
"""A line's length is slow to forget, so its batches are long."""


def mean_workers(span: Span) -> float | None:
    """Over the time in which the pool's size was known. None if it has no limit now."""
    if not (span.workers and math.isfinite(span.workers)):
        return None
    known = span.totals[span.totals[:, WORKER_TIME] <= MOST_WORKERS * span.totals[:, SECONDS]]
    return float(known[:, WORKER_TIME].sum() / known[:, SECONDS].sum()) if len(known) else span.workers


def rate_load_and_wait(span: Span, signal: Signal, mean: Ratio) -> tuple[Bounded, Bounded, Bounded]:
    totals = span.totals.copy()
    growth = totals[:, ARRIVALS] - totals[:, ENDS]
    if signal.gauge == "waiting" and span.summary:
        totals[:, BUSY_TIME] = totals[:, SECONDS] * span.summary.work / span.summary.seconds
    if not signal.counter:
        totals[:, ENDS] = totals[:, BUSY_TIME] / mean.value
        totals[:, ARRIVALS] = totals[:, ENDS] + growth

    def bounded(ratio: Ratio | None, *, rests_on_mean: bool) -> Bounded:
        return (
            ratio._replace(error=math.hypot(ratio.error, mean.error * rests_on_mean)).bounded()
            if ratio
            else Bounded()
        )

    rate = bounded(little.ratio(totals[:, ARRIVALS], totals[:, SECONDS]), rests_on_mean=not signal.counter)
    load, workers = Bounded(), mean_workers(span)
    if signal.counter and not totals[:, ARRIVALS].any():  # a backlog is being worked off
        most = UNSEEN_JOBS / span.seconds
        rate, load = (
            Bounded(0.0, 0.0, most),
            Bounded(0.0, 0.0, most * mean.value / workers) if workers else load,
        )
    elif workers and rate.value:
        hidden = signal.gauge == "waiting"
        offered = mean.value * totals[:, ARRIVALS] if hidden else totals[:, BUSY_TIME] + mean.value * growth
        if found := little.ratio(offered, workers * totals[:, SECONDS]):
            load = bounded(found._replace(value=rate.value * mean.value / workers), rests_on_mean=hidden)
    if signal.gauge == "busy":
        if span.symptoms.full > rules.ALWAYS_FULL * span.symptoms.intervals:  # a line may grow unseen
            rate, load = Bounded(rate.value, rate.lower), Bounded(load.value, load.lower)
        return rate, load, Bounded()
    batches = little.in_batches(totals, WAIT_BATCHES, ENDS)
    waited = little.ratio(batches[:, WAITING_TIME], (batches[:, ARRIVALS] + batches[:, ENDS]) / 2)
    if not batches[:, WAITING_TIME].any():
        return rate, load, Bounded(0.0, 0.0, None)
    return rate, load, bounded(waited, rests_on_mean=not signal.counter)
