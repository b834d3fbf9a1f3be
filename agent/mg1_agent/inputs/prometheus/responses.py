"""The JSON in which Prometheus answers a query."""

from collections.abc import Iterator

import msgspec
import numpy as np

from mg1_agent.errors import InputError
from mg1_agent.inputs.joining import Series


class _Result(msgspec.Struct):
    metric: dict[str, str]
    values: msgspec.Raw = msgspec.Raw(b"[]")
    value: msgspec.Raw = msgspec.Raw(b"[]")


class _Data(msgspec.Struct):
    result: list[_Result]


class _Response(msgspec.Struct):
    data: _Data | None = None
    error: str = ""


def read_matrix(document: bytes | bytearray) -> Iterator[tuple[dict[str, str], Series]]:
    """Each series with its labels. `promtool` prints the bare list. Raises `msgspec.DecodeError` too."""
    response = msgspec.json.Decoder(_Response | list[_Result]).decode(document)
    if isinstance(response, _Response) and response.data is None:
        raise InputError(f"Prometheus answered with an error: {response.error[:300]!r}")
    for result in response if isinstance(response, list) else response.data.result:
        # `[[1797855382,"0.4"],…]` is a list of numbers once its brackets and quotes are gone.
        pairs = max(result.values, result.value, key=len)
        numbers = bytes(pairs).translate(None, b'[]" \t\n')
        try:
            times, values = np.fromstring(numbers, sep=",").reshape(-1, 2).T
        except (ValueError, DeprecationWarning):
            raise InputError("a series' values are not pairs of a time and a number") from None
        yield result.metric, Series(times, values)
