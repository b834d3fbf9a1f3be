"""The JSON in which Prometheus answers a query."""

import msgspec
import numpy as np

from mg1_agent.errors import InputError
from mg1_agent.inputs.joining import Labelled, Series

_MOST_WARNINGS = 10
_NONE = msgspec.Raw(b"[]")


class _Result(msgspec.Struct):
    metric: dict[str, str]
    values: msgspec.Raw = _NONE
    value: msgspec.Raw = _NONE


class _Data(msgspec.Struct):
    result: list[_Result] = []


class _Answer(msgspec.Struct):
    status: str
    data: _Data = msgspec.field(default_factory=_Data)
    error: str = ""
    warnings: list[str] = []
    partial: bool = msgspec.field(default=False, name="isPartial")
    """VictoriaMetrics sets this where others give a warning."""


class QueryError(InputError):
    """Prometheus has answered, with an error."""


def read_answer(document: bytes | bytearray) -> tuple[list[Labelled], list[str]]:
    """Returns the series, with NaN for a value that is not finite, and the server's warnings."""
    try:
        answer = msgspec.json.Decoder(_Answer | list[_Result]).decode(document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not a whole answer of Prometheus's API: {error}") from None
    if isinstance(answer, list):  # as `promtool` prints it
        answer = _Answer("success", _Data(answer))
    if answer.status != "success":
        raise QueryError(f"Prometheus says {answer.error[:300]!r}")
    found = [
        Labelled(result.metric, _series(max(result.values, result.value, key=len)))
        for result in answer.data.result
    ]
    warnings = answer.warnings[:_MOST_WARNINGS] + ["the answer is partial"] * answer.partial
    return found, [f"Prometheus warns {warning[:300]!r}" for warning in warnings]


def _series(pairs: msgspec.Raw) -> Series:
    """`[[1797855382,"0.4"],…]` is a list of numbers once its brackets and quotes are gone."""
    numbers = bytes(pairs).translate(None, b'[]" \t\n')
    try:
        times, values = np.fromstring(numbers, sep=",").reshape(bytes(pairs).count(b'"') // 2, 2).T
    except ValueError:
        raise InputError("a series' values are not pairs of a time and a number") from None
    return Series(times, np.where(np.isfinite(values), values, np.nan))
