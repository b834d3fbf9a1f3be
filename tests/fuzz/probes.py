"""The probes' parsers, fed without a server."""

import asyncio
import math
from contextlib import suppress
from unittest.mock import Mock, patch

from mg1_agent.probes import exposition
from mg1_agent.probes.servers.haproxy import reader as haproxy
from mg1_agent.probes.servers.metrics import reader as metrics
from mg1_agent.probes.servers.nginx import reader as nginx
from mg1_agent.probes.servers.postgres.titles import title_of
from mg1_agent.probes.servers.redis.connection import Connection
from mg1_agent.probes.servers.timers import reader as timers
from mg1_agent.probes.spec import Probe
from mg1_agent.probes.web import Answer, WebPage
from mg1_agent.text import printable

NEXT_POLL = b"\f"
EXPOSITION = b"""# TYPE busy gauge
busy{pool="a",x="\\\\\\""} 2 1797855382250
{"done",pool="a"} 9
a_seconds_count{uri="/"} 3 # {trace="1"} 0.5
a_seconds_sum{uri="/"} 1.5e0
"""
PAGES = [
    EXPOSITION + NEXT_POLL + EXPOSITION.replace(b"} 3", b"} 5").replace(b"1.5e0", b"2.5"),
    b"Active connections: 1\nserver accepts handled requests\n 1 1 1 \nReading: 0 Writing: 1 Waiting: 0\n",
    b"# pxname,svname,type,iid,qcur,scur,stot\napi,a,2,3,0,1,5\napi,BACKEND,1,3,2,3,7\n",
]
REPLIES = [b"*3\r\n$1\r\na\r\n:-5\r\n*2\r\n+OK\r\n-MOVED 1 a:1\r\n", b"$-1\r\n"]
STATEMENTS = [b"/* a */ SELECT E'\\'', 'b''c', $x$d$x$, \"e\" FROM f -- g", b"ALTER ROLE a PASSWORD 'b'"]

_URL = "http://127.0.0.1:1/"
_READERS = [
    (
        metrics,
        Probe(kind="metrics", target=_URL, fields={"busy": "busy", "completed": "sum by (pool) (done)"}),
    ),
    (timers, Probe(kind="timers", target=_URL)),
    (nginx, Probe(kind="nginx", target=_URL)),
    (haproxy, Probe(kind="haproxy", target=_URL)),
]


def _completed(coroutine):
    """Runs a coroutine that never has to wait."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return end.value
    raise AssertionError("it waits for more than was sent")


def _answer(data, time=1797855382.0):
    return Answer(time, time, data.decode(errors="replace"), "text/plain", 1)


def lines(data):
    for series in exposition.series_of("busy", _answer(data)):
        assert series.time is None or math.isfinite(series.time)
    exposition.values_ending(_answer(data).text, "_sum")


def page(data):
    """A reader may refuse a page with any exception, which the poll catches. What it gives must be finite."""
    for module, probe in _READERS:
        reader = module.Reader(probe)
        for second, text in enumerate(data.split(NEXT_POLL)[:3]):

            async def fetch(_, text=text, second=second):
                return _answer(text, 1797855382.0 + second)

            readings = {}
            with patch.object(WebPage, "fetch", fetch), suppress(Exception):
                _completed(reader.prepare())
                readings = _completed(reader.read())
            for reading in readings.values():
                assert all(
                    math.isfinite(float(x)) for x in (reading.start, reading.end, *reading.fields.values())
                )


def redis_reply(data):
    stream = asyncio.StreamReader(loop=Mock())
    stream.feed_data(data)
    stream.feed_eof()
    connection = Connection(Probe(kind="redis", target="redis://127.0.0.1:1"))
    connection._streams = stream, None
    _completed(connection.message())


def statement(data):
    title = title_of(data.decode(errors="replace"))
    assert title is None or printable(title) == title
