"""Jobs that come and go between two polls of a lone gauge, and leave no trace.

Theory of operation. A job of a tenth of an interval is seen one time in ten, and then looks like a job of a
whole interval. So the polls cannot say how many such jobs there are. The spreads in a summary would claim
to: where few are assumed, noise passes for information, and the fit would be sure that there are none.

So the fit is shown only the jobs that polls see. A prior ties those that no poll sees to those that one poll
sees, and its spread goes into the errors. Intervals here are in units of the shape's scale.
"""

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.distribution import UNSEEN_JOBS
from mg1_agent.kinds.jobs.grid import CENTRES, EDGES
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.signals import Signal

SELDOM_FULL = 0.25
"""In a pool that is full in more than this share of the polls, even the shortest jobs are seen as they
wait."""
RATIO, SPREAD = 0.35, 0.25
"""The jobs that no poll sees, for each that one poll sees. It is 0.5 for a density that is flat near zero,
and 0.03 for a gamma of shape 4. A density that falls there widens the prior by as much as it falls."""


def length(signal: Signal, span: Span) -> float:
    """The seconds under which a job may leave no trace."""
    is_often_full = span.symptoms.full > SELDOM_FULL * span.symptoms.intervals
    return 0.0 if signal.counter or (signal.gauge != "busy" and is_often_full) else span.interval or 0.0


def chance_seen(interval: float) -> Floats:
    return np.asarray(CENTRES / np.maximum(CENTRES, interval))


def prior(imputed: Floats, interval: float) -> Floats:
    """Its product with the shares of the jobs seen is standard normal."""
    chance, once = chance_seen(interval), _seen_by(1, interval)
    fall = max(float(imputed @ (once - _seen_by(2, interval))), 0.0)
    deviation = (SPREAD * imputed @ once + fall + UNSEEN_JOBS) / (imputed @ chance)
    return np.asarray((_seen_by(0, interval) - RATIO * once) / chance / deviation)


def error(shares: Floats, interval: float) -> Floats:
    """One standard error more of such jobs. A family of shapes may rule them out, but the polls cannot."""
    unseen = np.diff(np.minimum(EDGES / interval, 1))
    return np.asarray(SPREAD * (shares @ _seen_by(1, interval)) * (unseen - shares))


def _seen_by(polls: int, interval: float) -> Floats:
    """The chance that a job of each cell spans so many polls."""
    return np.asarray((1 - np.abs(CENTRES / interval - polls)).clip(0))
