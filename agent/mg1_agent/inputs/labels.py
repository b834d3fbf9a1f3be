"""Labels such as `host=a`, which keep series apart. Two series that were mixed would look like one queue."""

import unicodedata
from collections.abc import Iterable
from zlib import crc32

MAX_LABELS = 32
"""Each value repeats its record's labels, so their number and length bound the cost of a message."""
LONGEST_NAME = 200

Labels = tuple[tuple[str, str], ...]


def as_labels(pairs: Iterable[tuple[str, object]]) -> Labels:
    """Sorts the labels and normalizes their Unicode, so that equal labels compare equal."""
    labels = [(bounded(key), label_text(value)) for key, value in pairs]
    labels.sort()
    if len(labels) > MAX_LABELS:
        labels[MAX_LABELS:] = [("…", bounded(str(labels[MAX_LABELS:])))]
    return tuple(labels)


def label_text(value: object) -> str:
    if isinstance(value, str):
        return bounded(unicodedata.normalize("NFC", value))
    return f"{value:.15g}" if isinstance(value, float) else "" if value is None else bounded(str(value))


def series_name(labels: Iterable[tuple[str, str]]) -> str:
    return ",".join(map("=".join, labels))


def bounded(name: str) -> str:
    """Shortens a long name, and adds a checksum so that different names stay different."""
    if len(name) <= LONGEST_NAME:
        return name
    return f"{name[:LONGEST_NAME]}…{crc32(name.encode(errors='surrogatepass')):08x}"
