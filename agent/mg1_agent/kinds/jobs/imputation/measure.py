"""All that a stretch shows without the sampler, and whether the sampler would add to it."""

import math

import numpy as np
from msgspec.structs import replace

from mg1_agent.kinds.jobs import workers
from mg1_agent.kinds.jobs.checks.batch_service import as_batches
from mg1_agent.kinds.jobs.checks.bursts import TOO_SKEWED
from mg1_agent.kinds.jobs.checks.symptoms import Symptoms, symptoms_of
from mg1_agent.kinds.jobs.imputation.counts import Counts, tidy
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.little import ENDS, RoughMean, rough_mean, totals_of
from mg1_agent.kinds.jobs.polls import Polls
from mg1_agent.kinds.jobs.signals import Signal
from mg1_agent.kinds.jobs.stretches import Stretch

SLOWEST_WITH_COUNTER, SLOWEST_WITHOUT = 3.0, 0.55
"""Polls more than so many mean service times apart show too little of the shape to be worth imputing."""
MOST_BUSY = 128
"""With more jobs in service, which end belongs to which start is all but unknown."""


def measure(
    stretch: Stretch, given: float | None, before: float | None, stuck: int = 0
) -> tuple[Span, RoughMean | None, Counts | None]:
    """`given` is the number of workers as configured, and `before` the number as the stretch begins."""
    signal = stretch.signal
    start = float(stretch.times[stretch.lead])
    span = Span(samples=stretch.samples, seconds=stretch.seconds, start=start, signal=signal, stuck=stuck)
    if not (signal and span.seconds):
        return span, None, None
    polls = Polls.of(stretch, signal, stuck)
    span = replace(span, interval=polls.interval)
    limit = workers.limit_at_polls(polls, given, before, stuck)
    if limit is None:
        return span, None, None
    totals, found = totals_of(polls, limit), symptoms_of(polls, limit, None if stuck else given)
    jobs = float(totals[:, ENDS].sum())
    if batches := as_batches(polls):
        found = replace(found, batched_jobs=jobs, timer_jobs=0, repeats_expected=0)
    if found.has_many_resets or (found.disagree(jobs) and not found.timer_jobs):
        left_out = Symptoms(left_out=found.intervals, left_out_resets=found.resets)
        return replace(span, symptoms=left_out, workers=before or given or math.inf), None, None
    if found.timer_jobs:  # the fields are of different moments, so they neither disagree nor show the workers
        found = replace(found, impossible=0, vanished=0, unserved=0, beyond_limit=0)
        limit = np.maximum(limit, polls.fields.get("busy", limit).max())
        totals = totals_of(polls, limit)
    span = replace(span, totals=totals, symptoms=found, workers=float(limit[-1]))
    if not (mean := rough_mean(polls, limit, totals)):
        return span, None, None
    span = replace(span, rough_work=mean.work, rough_jobs=mean.jobs)
    if batches:
        one = np.ones(len(limit))
        return span, rough_mean(batches, one, totals_of(batches, one)), tidy(batches, one)
    return span, mean, tidy(polls, limit)


def slowest_interval(signal: Signal) -> float:
    """In mean service times."""
    return SLOWEST_WITH_COUNTER if signal.shows_mean else SLOWEST_WITHOUT


def shows_shape(signal: Signal, span: Span, mean: float) -> bool:
    assert span.interval
    if span.symptoms.skew > TOO_SKEWED or span.symptoms.timer_jobs:
        return False
    return span.interval <= slowest_interval(signal) * mean and span.mean_busy <= MOST_BUSY
