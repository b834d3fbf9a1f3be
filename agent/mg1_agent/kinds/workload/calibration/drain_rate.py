"""The drain rate, from the steps in which no job arrived.

Such a step falls at exactly the drain rate, and every other falls more slowly. So the slopes of a busy
queue have a *peak* at their upper end, as wide as the noise and with next to nothing above it. The
search tries windows of every width around a range of slopes, and takes the narrowest that is a peak.
"""

from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.workload.calibration.steps import SURE, Steps, rank_value
from mg1_agent.stream.interval import LAST_DIGITS, roundest

_WIDTHS = 2.0 ** np.r_[-40:-12:2, -12:7:0.5]
"""Half-widths of the windows, as shares of the fastest sustained fall."""
_NARROW = 1 / 16
"""Jobs cannot make a peak narrower than this share of its slope, unless it is one of a few rare steps."""
_STRETCH = 256
"""The number of falls from which the rate at one time is judged."""
_MOST_STRETCHES = 5
"""At most this many earlier stretches, evenly spread, are compared with the last."""
_MOST_WANDER = 0.05
"""A rate that moves by less than this share wanders, as a real server's does; more is a change."""
_NARROW_IF_RARE, _SHARP, _COMMON = _NARROW / 8, _NARROW / 16, 0.05
"""A peak with under a `_COMMON` share of the steps must be narrower, and one of a handful narrower still."""
_FLOAT_ERROR, _MARGIN = 1e-10, 1.01
"""Relative: what a sender's arithmetic does to a slope, and room for that at the edge of a rounding error."""
_GLITCHES, _WILD = 0.002, 4
"""Up to this share of the falls may be too fast. One of this many times the fastest is a wrong reading."""
_FEWEST, _EXPECTED, _WELL_SEEN = 3, 12, 50
"""Numbers of steps: that give a spread, that are never all missing by chance, and that no rare job makes."""
_AFTER_CHANGE = 1 / 4
"""Steps fall at the recent rate at least this share as often as lately, but only after the change."""
_CENTRES, _PARTS, _MOST_TRIES, _CENTRINGS = 16, 8, 12, 3
"""The effort of the search. Most centres lie among the fastest falls, where the peak must be."""
_REACHES = np.array([-65, -3, -1, 1])
"""Offsets from a window's centre, in half-widths: the start of a long empty stretch below it, the start of
the window below it, and its own two edges."""
_TOWERING, _BY_CHANCE, _ABOVE = 3, 20, 0.1
"""A peak holds at least 3 times the steps of the window below it plus 20, and at most a tenth as many lie
above it."""
_TAILS = 1.5
"""The narrowest window that is a peak cuts off the tails of the noise; one this much wider holds them."""
_CLEARLY, _PULL = 6, 1 / 6
"""Standard errors by which a rate exceeds zero; and the mean's shift, in widths, for as many tiny jobs."""
_DILUTED, _STRONG = 0.1, 0.3
"""Noise correlates steps by -1/2. Tiny jobs dilute that, but a very wide peak needs strong proof."""


class Peak(NamedTuple):
    """The steps that fall at the drain rate. Slopes are in work per second."""

    rate: float
    width: float
    """Nearly all steps without an arrival fall within this of `rate`."""
    error: float
    """The standard error of `rate`, with an allowance for bias."""

    def members(self, steps: Steps) -> int:
        return int(np.count_nonzero(abs(steps.fall / steps.elapsed - self.rate) <= self.width))

    def holds(self, other: "Peak") -> bool:
        return abs(other.rate - self.rate) <= max(self.width, other.width) + SURE * max(
            self.error, other.error
        )


class Blur(NamedTuple):
    """What rounding and floating point alone can do to one step."""

    quantum: float
    work_error: float
    time_error: float

    def of_slope(self, rate: float, interval: float) -> float:
        """Floating point's part, for a step that falls at `rate`."""
        return (self.work_error + rate * self.time_error) / interval + _FLOAT_ERROR * rate


def falls_exactly_at(rate: float, steps: Steps, blur: Blur) -> bool:
    """Whether steps fall at exactly this rate from first to last, and next to none faster."""
    busy = steps.busy
    falling = busy[busy.fall > 0]
    if not len(falling):
        return False
    excess = falling.fall / falling.elapsed - rate
    tolerance = blur.of_slope(rate, float(falling.elapsed[0]))
    exact = abs(excess) <= tolerance
    count, faster = int(np.count_nonzero(exact)), int(np.count_nonzero(excess > tolerance))
    if count < (2 if blur.quantum else 1) or faster > _GLITCHES * count:
        return False
    stretch = max(_STRETCH, min(_EXPECTED * len(falling) // count, len(falling) * 9 // 10))  # not the whole
    return bool(exact[:stretch].any() and exact[-stretch:].any())


def since_last_change(steps: Steps, blur: Blur) -> tuple[Steps, Peak | None]:
    """The steps since the drain rate last moved, and their peak. A rate that only wanders has a wide one."""
    falls = np.flatnonzero((steps.fall > 0) & (steps.end > 0))
    recent = find_peak(steps[falls[-_STRETCH] :], blur) if len(falls) >= 2 * _STRETCH else None
    if recent is None:
        return steps, find_peak(steps, blur)

    stretches = min(len(falls) // _STRETCH - 1, _MOST_STRETCHES)
    firsts = np.arange(stretches) * (len(falls) - _STRETCH) // stretches
    earlier = [find_peak(steps[falls[first] : falls[first + _STRETCH]], blur) for first in firsts]
    peaks = [recent, *filter(None, earlier)]
    if all(recent.holds(peak) for peak in peaks):
        return steps, find_peak(steps, blur) or recent
    lowest, highest = min(peak.rate for peak in peaks), max(peak.rate for peak in peaks)
    if highest < (1 + _MOST_WANDER) * lowest:
        width = highest - lowest + max(peak.width for peak in peaks)
        return steps, Peak((lowest + highest) / 2, width, (highest - lowest) / (2 * SURE) + recent.error)

    # The change is where the steps begin to fall at the recent rate.
    member = abs(steps.fall[falls] / steps.elapsed[falls] - recent.rate) <= recent.width
    change = np.argmin(np.cumsum(np.r_[0, member - member[-_STRETCH:].mean() * _AFTER_CHANGE])[:-1])
    later = steps[falls[change] :]
    return later, find_peak(later, blur) or recent


def find_peak(steps: Steps, blur: Blur) -> Peak | None:
    """None where no one rate of fall stands out."""
    busy = steps.busy
    if np.count_nonzero(busy.fall > 0) < _FEWEST:
        return None
    interval = float(busy.elapsed.mean())
    fastest = _fastest_sustained(steps, blur.quantum / interval)
    busy = busy[busy.start + busy.end > fastest * interval / 2]  # what is lower is noise on an empty queue
    slopes = busy.fall / busy.elapsed
    ordered = np.sort(slopes[slopes <= _WILD * fastest])
    falling = np.count_nonzero(ordered > 0)
    if falling < _FEWEST:
        return None

    rounding = _MARGIN * blur.quantum / interval
    least = rounding + blur.of_slope(fastest, interval)
    widths = np.r_[least, fastest * _WIDTHS[fastest * _WIDTHS > least]]
    ranks = np.r_[np.geomspace(1, falling, _CENTRES), np.linspace(1, falling, _CENTRES)].astype(np.int64)
    centres = np.unique(np.r_[ordered[-ranks], ordered[len(ordered) * np.arange(1, _PARTS) // _PARTS]])
    scores = _peak_scores(ordered, centres, widths)
    for level in np.flatnonzero(scores.any(axis=1))[:_MOST_TRIES]:
        centre, width = float(centres[np.argmax(scores[level])]), float(widths[level])
        only_rounding = level == 0 and rounding > 0
        peak = _refined(busy, slopes, centre, width if only_rounding else _TAILS * width)
        if peak is None:
            continue
        is_common = scores[level].max() >= _COMMON * len(ordered)
        if width <= peak.rate * (_NARROW if is_common else _NARROW_IF_RARE):
            return peak
        is_noise = only_rounding or _cancels(busy, slopes, peak)
        if is_noise and (width < peak.rate / 2 or _jobs_stand_out(ordered, peak, only_rounding)):
            return peak
    return None


def _fastest_sustained(steps: Steps, one_quantum: float) -> float:
    """A slope that the backlog keeps for two steps in a row, which no wild reading does."""
    slopes = steps.fall / steps.elapsed
    kept = np.minimum(slopes[:-1], slopes[1:])
    kept = kept[kept > 0]
    if len(kept) < _FEWEST:
        return max(rank_value(slopes[slopes > 0], 0.5), one_quantum)
    return max(rank_value(kept, 1 - max((_FEWEST - 0.5) / len(kept), _GLITCHES)), one_quantum)


def _peak_scores(ordered: Floats, centres: Floats, widths: Floats) -> Floats:
    """[width, centre]: the number of slopes in each window that is a peak, and 0 for the others."""
    reach = _REACHES[:, None, None] * widths[:, None]
    far, near, low, high = np.searchsorted(ordered, centres + reach)
    inside, beside, above = high - low, low - near, len(ordered) - high
    is_sharp = (widths[:, None] < _SHARP * centres) | (widths[:, None] == widths[0])
    towers = (inside >= _TOWERING * beside + _BY_CHANCE) | ((inside > _FEWEST) & (low == far) & is_sharp)
    is_top = above <= _ABOVE * inside
    # Jobs of one size make a row of peaks, whose top one may be too rare to have been seen.
    is_main = (inside >= _WELL_SEEN) | (2 * inside >= inside.max(axis=1, keepdims=True))
    return np.where(towers & is_top & is_main & (centres > 0), inside, 0).astype(float)


def _refined(busy: Steps, slopes: Floats, rate: float, width: float) -> Peak | None:
    """The mean slope in the window, once it is centred. None unless that is clearly a fall."""
    clear = _clear_of_zero(busy, rate, width)
    for _ in range(_CENTRINGS):
        inside = clear & (abs(slopes - rate) <= width)
        members = slopes[inside]
        if len(members) < _FEWEST:
            return None
        rate = float(members.mean())
    # In a run of such steps the errors of all readings but the first and last cancel.
    runs = len(members) - np.count_nonzero(inside[:-1] & inside[1:] & busy.joined)
    spread = float(members.std())
    error = max(spread, width / SURE) * runs**0.5 / len(members)
    if rate <= _CLEARLY * error:
        return None
    # Jobs as small as the noise are in the window too, and pull its mean down.
    beside = np.count_nonzero(clear & (abs(slopes - rate + 2 * width) < width))
    bias = _PULL * width * beside / len(members)
    return Peak(roundest(rate, min(2 * error, spread + LAST_DIGITS * rate)), width, float(error + bias))


def _clear_of_zero(busy: Steps, rate: float, width: float) -> Bools:
    """Near zero, noise on an empty queue would pass for steps that do not fall."""
    return busy.start + busy.end > (rate + SURE * width) * busy.elapsed


def _cancels(busy: Steps, slopes: Floats, peak: Peak) -> bool:
    """Whether the peak's spread is noise: a reading's error enters two steps with opposite signs."""
    deviation = slopes - peak.rate
    inside = (abs(deviation) <= peak.width) & _clear_of_zero(busy, peak.rate, peak.width)
    both = inside[:-1] & inside[1:] & busy.joined
    first, second = deviation[:-1][both], deviation[1:][both]
    correlation = float(first @ second) / (float(first @ first + second @ second) / 2 or 1)
    least = _DILUTED if peak.width < peak.rate / 2 else _STRONG
    return bool(correlation < -max(least, (SURE - 0.5) / max(len(first), 1) ** 0.5))


def _jobs_stand_out(ordered: Floats, peak: Peak, only_rounding: bool) -> bool:
    """Whether the backlog's jumps beyond the peak are upwards, and most of its rises are such jumps."""
    up, down = np.searchsorted(ordered, [peak.rate - _TAILS * peak.width, peak.rate + _TAILS * peak.width])
    return bool(_ABOVE * up >= len(ordered) - down and (not only_rounding or 2 * up >= np.sum(ordered < 0)))
