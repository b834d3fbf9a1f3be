"""Answers that are too large, or are not of the protocol, from a mock server."""

import asyncio
import contextlib

import pytest

from mg1_agent.probes import Probe, sockets
from mg1_agent.probes.servers.redis.connection import Connection
from tests.support.polls import poll_once

TOO_LARGE = "it sends more than 32 MiB in one answer"
NOT_THE_PROTOCOL = "it hung up, or speaks another protocol"


@contextlib.asynccontextmanager
async def answering(answer):
    """The address of a server that sends this after the first request, and keeps the connection open."""

    async def talk(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            await reader.read(1)
            writer.write(answer)
            await reader.read()

    async with await asyncio.start_server(talk, "127.0.0.1", 0) as server:
        yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}"


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (b"$99999999999\r\n", TOO_LARGE),
        (b"*99999999\r\n", TOO_LARGE),
        (b"*2\r\n$20000000\r\n" + bytes(20_000_002) + b"$20000000\r\n", TOO_LARGE),
        (b"*1\r\n" * 5000, NOT_THE_PROTOCOL),
        (b"+" * 100_000, NOT_THE_PROTOCOL),
        (b":" + b"9" * 400 + b"\r\n", NOT_THE_PROTOCOL),
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", NOT_THE_PROTOCOL),
        (b"\r\n", NOT_THE_PROTOCOL),
        (b"-ERR \x1b[2J\x07\r\n", r"it refuses: \x1b[2J\x07"),
        (b"-ERR " + b"x" * 9999 + b"\r\n", "it refuses: " + "x" * 195 + "…"),
        (b"-LOADING wait\r\n", "it is loading its data"),
    ],
    ids=range(11),
)
async def test_redis(answer, said):
    async with answering(answer) as address:
        probe = Probe(kind="redis", target=f"redis://{address}")
        assert await poll_once(probe) == f"{probe}: {said}"


async def test_every_type_of_redis_reply_is_read():
    async with answering(b"*6\r\n:-3\r\n$-1\r\n*-1\r\n$4\r\n\r\n\xff\x00\r\n+OK\r\n*0\r\n") as address:
        with contextlib.closing(Connection(Probe(kind="redis", target=f"redis://{address}"))) as link:
            assert await link.ask(["PING"]) == [[-3, None, None, b"\r\n\xff\x00", b"OK", []]]


async def test_rabbitmq():
    async with answering(b"\x01\x00\x00\x7f\xff\xff\xff") as address:
        said = await poll_once(Probe(kind="rabbitmq", target=f"amqp://{address}", queue="jobs"))
    assert "it sends more than 1 MiB in one answer" in said


@pytest.mark.parametrize("kind", ["haproxy", "beanstalkd"])
async def test_lines_of_text(kind):
    async with answering(bytes(sockets.LARGEST_ANSWER + 10)) as address:
        assert (await poll_once(Probe(kind=kind, target=address))).endswith(TOO_LARGE)


async def test_too_many_lines():
    async with answering(b"OK 0\r\n" + b"- a\n" * 100_001 + b"\r\n") as address:
        said = await poll_once(Probe(kind="beanstalkd", target=address))
    assert said.endswith("it sends more than 100,000 lines in one answer")
