"""What the name of a Prometheus metric says: whether its `_count` and `_sum` time jobs, and in which unit."""

import re

COUNT, SUM = "_count", "_sum"

_UNITS = {
    spelling: unit
    for unit, spellings in {
        "ns": "nanoseconds nanosecond nanos nsec ns",
        "us": "microseconds microsecond micros usec usecs us",
        "ms": "milliseconds millisecond millis msec msecs ms",
        "s": "seconds second secs sec s",
        "min": "minutes",
        "h": "hours",
    }.items()
    for spelling in spellings.split()
}
_AMBIGUOUS = {"ns", "us", "s"}
"""These may be a namespace, a region or a plural, so they are units only beside a word for time."""
_TIME_WORDS = {"duration", "durations", "latency", "latencies", "time", "timer", "timing", "elapsed"}
_OTHER_MEASURES = {"bytes", "bits", "size", "ratio", "percent", "timestamp"}
_LAYOUTS = {"histogram", "hist", "summary", "distribution", "total"}


def timer_name(metric: str) -> str:
    """The name without any `_count`, `_sum` or `_bucket`."""
    return re.sub(r"_(?:count|sum|bucket)\Z", "", metric)


def timer_unit(name: str) -> str | None:
    """The unit in which the timer's name ends, as a key of `units.SECONDS_IN`; None if it names none."""
    *before, last = _words(name)
    if before[-1:] == ["per"] or (last in _AMBIGUOUS and _TIME_WORDS.isdisjoint(before)):
        return None
    return _UNITS.get(last)


def is_timer(name: str) -> bool:
    """Whether the metric sums the times of jobs that have ended. Its name may still lack the unit."""
    *before, last = words = _words(name)
    # Micrometer's `…_active_seconds` has a count and a sum too, but of the jobs that are still running.
    if before[-1:] in (["active"], ["per"]) or not _OTHER_MEASURES.isdisjoint(words[-2:]):
        return False
    return timer_unit(name) is not None or last in _TIME_WORDS


def _words(name: str) -> list[str]:
    words = re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower())
    return [word for word in words if word not in _LAYOUTS] or [""]
