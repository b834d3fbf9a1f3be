"""The parsers that meet outside text. Each must give sound values or a printable refusal, and never crash."""

import io
import math
import sys
from collections.abc import Callable
from typing import NamedTuple
from unittest.mock import patch

from mg1_agent import quantities
from mg1_agent.errors import InputError
from mg1_agent.inputs.payloads import DROP_REASONS, Decoder
from mg1_agent.inputs.prometheus.answers import read_answer
from mg1_agent.inputs.prometheus.selector import Selector
from mg1_agent.inputs.tables import Options, read_tables
from mg1_agent.samples import FIELDS
from mg1_agent.text import printable
from tests.fuzz import probes

CHOICES = (
    {},
    {"counts": True},
    {"value": "a.0"},
    {"fields": {"completed": "n", "duration_sum": "s"}, "duration_unit": "ms"},
)
MESSAGES = [
    b'{"t": 1797855382.25, "w": 0.42, "unit": "ms", "tags": {"queue": "a"}}',
    b'{"t": [1797855382, 1797855383], "completed": [4, 5], "duration_sum": [0.5, 1], "workers": "unlimited"}',
    b'{"host": "a", "rows": [{"time": "2026-12-21T12:16:22Z", "a": [1]}, {"time": 5, "a": [NaN]}]}',
    b'db,host=a\\ b n=12i,s=3.5,note="x" 1797855382250000000',
    b'{"metrics": [{"name": "db", "tags": {}, "fields": {"n": 1, "s": 2}, "timestamp": 1797855382}]}',
    b'[{"values": [8, 2], "dsnames": ["n", "s"], "time": 1797855382.25, "interval": 1, "host": "a"}]',
    b'[{"bn": "a/", "bt": 1797855382, "n": "n", "v": 3}, {"n": "s", "u": "ms", "v": 2.5}]',
    b"1797855382.250:8.5\0",
    b"0.42",
]
ANSWER = (
    b'{"status":"success","data":{"resultType":"matrix","result":[{"metric":{"__name__":"n","job":"a"},'
    b'"values":[[1797855382,"1"],[1797855383,"NaN"]]},{"metric":{"__name__":"s"},"value":[1797855382,"2"]}]}}'
)
FILES = [
    *(message + b"\n" + message for message in MESSAGES),
    ANSWER,
    b"time,workload\n0,1.5\n1,340 ms\n2,0\n",
    b'sep=;\ntitle\nDate;Time;host;n;s\n21.12.2026;13:16:22,25;"a";1;1.234,5\n22.12.2026;13:16:23;b;2;3\n',
    b"time busy arrived\n12/21/2026 1:16:22 PM +01:00 1 2\nMon, 21 Dec 2026 12:16:22 GMT 2 3\n",
    b"time,pool,metric,value\n1,a,busy,4\n1,a,arrived,10\n2,a,busy,3\n2,a,arrived,11\n",
    b'1797855382 mg1/a/jobs {"busy": 1}\n1797855383 mg1/a/jobs {"busy": 2}\n',
    b'n{a="b"} =>\n1 @[1797855382]\n2 @[1797855383]\n{__name__="s", a="b"} 1 1797855382000\n',
    b"   backlog\n\n1797855382: 1.0e+00\n1797855383: -nan\n",
    b"time,side,w\n1,up,4\n2,up,3\n1,down,4\n2,down,3\n1,down,3\n",
]
DECODERS = [Decoder(**choice) for choice in CHOICES]


def check(times, fields):
    for name, column in fields.items():
        assert len(column) == len(times)
        assert all(math.isfinite(value) or (name, value) == ("workers", math.inf) for value in column)
        assert not FIELDS[name].whole or all(value == math.inf or value % 1 == 0 for value in column)


def message(data):
    for decoder in DECODERS:
        decoded = decoder.decode(data, received=0.0)
        check(decoded.times, decoded.fields)
        assert decoded.dropped.keys() <= DROP_REASONS.keys()


def file(data):
    for choice in CHOICES[0], CHOICES[1 + len(data) % 3]:
        with patch.object(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data)))):
            try:
                tables = read_tables("-", Options(**choice))
            except InputError as error:
                assert printable(str(error)) == str(error)  # noqa: PT017
                continue
        for _, samples, notes in tables:
            check(*samples)
            assert list(map(printable, notes)) == notes


def selector(data):
    parsed = Selector.parse(data.decode(errors="replace"), strict=False)
    assert Selector.parse(parsed.text(), strict=False) == parsed


def duration(data):
    assert 0 < quantities.duration(data.decode(errors="replace")) < math.inf


class Target(NamedTuple):
    parse: Callable[[bytes], object]
    examples: list[bytes]
    """Good inputs to start from, and then those that once failed."""
    refusal: tuple[type[Exception], ...] = ()


TARGETS = {
    "message": Target(message, MESSAGES),
    "file": Target(file, FILES),
    "answer": Target(read_answer, [ANSWER, b'{"status":"error","error":"x"}'], (InputError,)),
    "selector": Target(selector, [b"sum by (a) (b{c='d',\"e.f\"=~`g`,h!=i})", b'{"a\\x41"}'], (InputError,)),
    "duration": Target(duration, [b"1h30m", b"1.250"], (InputError,)),
    "lines": Target(probes.lines, [probes.EXPOSITION, b"busy 2 1e999\n"], (InputError,)),
    "page": Target(probes.page, probes.PAGES),
    "redis": Target(probes.redis_reply, probes.REPLIES, (InputError, EOFError)),
    "statement": Target(probes.statement, probes.STATEMENTS),
}


def run(name, data):
    try:
        TARGETS[name].parse(data)
    except TARGETS[name].refusal as error:
        assert printable(str(error)) == str(error)  # noqa: PT017
