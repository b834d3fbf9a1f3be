"""A RabbitMQ queue's ready messages and consumers, from a passive `queue.declare`.

That is the only figure of the moment: the management API and the Prometheus plugin refresh theirs every 5 s.
Its answer tells neither the queue's type, nor its arguments, nor the consumers' prefetch.
"""

import asyncio
import contextlib
import logging
import ssl
from typing import Any

import aiormq
from aiormq.abc import AbstractChannel
from aiormq.connection import TransportFactory
from aiormq.exceptions import AMQPError, ChannelNotFoundEntity
from yarl import URL

from mg1_agent.errors import InputError
from mg1_agent.findings import Description, Refusal, Status
from mg1_agent.probes import login
from mg1_agent.probes.reader import BaseReader, Reading, ReadingError, cause, now
from mg1_agent.probes.servers.prefetch import PREFETCH, prefetch_caveats
from mg1_agent.probes.sockets import Streams, too_large
from mg1_agent.probes.spec import Probe

LARGEST_ANSWER = 1 << 20
"""Bytes at one poll. The most that a broker sends to this probe is its greeting, of about 500."""
_FAREWELL = 1.0
"""Seconds to wait for a broker to agree to close; a hung one never does."""
_KEPT_ALIVE = "the queue has no consumer; if it has x-expires, each poll keeps it from expiring"
_NEVER_SERVED = Refusal(
    Status.STANDS_STILL,
    "RabbitMQ has shown no consumer of this queue, and no message has left it. A stream always looks so, and "
    "cannot be followed: it counts neither its consumers nor what they have read.",
)

# It logs a traceback for each fault that we report in a line.
logging.getLogger("aiormq").setLevel(logging.CRITICAL)


class _Frames(asyncio.StreamReader):
    """Keeps the limit, since the library reads frames of any length, and any number of them."""

    room = LARGEST_ANSWER

    async def readexactly(self, n: int) -> bytes:
        self.room -= n
        if self.room < 0:
            raise ConnectionAbortedError
        return await super().readexactly(n)


class _Transport(TransportFactory):
    def __init__(self, context: ssl.SSLContext | None) -> None:
        self._context, self.frames = context, _Frames()
        self.socket: asyncio.Transport | None = None

    async def create(self, url: URL, **_: Any) -> Streams:
        loop, protocol = asyncio.get_running_loop(), asyncio.StreamReaderProtocol(self.frames)
        assert url.host
        assert url.port
        self.socket, _protocol = await loop.create_connection(
            lambda: protocol, url.host, url.port, ssl=self._context
        )
        return self.frames, asyncio.StreamWriter(self.socket, protocol, self.frames, loop)


class Reader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._settings()
        self._transport: _Transport | None = None
        self._connection: aiormq.Connection | None = None
        self._channel: AbstractChannel | None = None
        self._waiting, self._served = 0, False

    async def read(self) -> dict[str, Reading]:
        queue = self.probe.queue
        assert queue is not None
        try:
            channel = self._channel or await self._connect()
            assert self._transport
            start, self._transport.frames.room = now(), LARGEST_ANSWER
            answer = await channel.queue_declare(queue, passive=True)
        except ChannelNotFoundEntity:  # the broker logs each such request, so this is paced as a fault
            raise ReadingError(str(self.lacks("queue"))) from None
        except InputError:
            raise
        except Exception as error:  # the library's own have no common base
            raise self._fault(_reason(error)) from None
        except asyncio.CancelledError:  # the library cancels its callers when the connection breaks
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            raise self._fault("it hung up") from None
        waiting, consumers = answer.message_count or 0, answer.consumer_count or 0
        if not consumers:
            self.notes.append(f"{self.probe}: {_KEPT_ALIVE}")
        # Workers that poll with basic.get are no consumers. A stream's count falls too, but seldom.
        self._waiting, self._served = waiting, self._served or bool(consumers) or waiting < self._waiting
        description = Description(
            caveats=prefetch_caveats(PREFETCH.of(self.probe)),
            refusal=_NEVER_SERVED if waiting and not self._served else None,
        )
        return {queue: Reading(start, now(), {"waiting": waiting, "workers": consumers}, description)}

    async def close(self) -> None:
        connection, self._connection, self._channel = self._connection, None, None
        if connection:
            with contextlib.suppress(AMQPError, OSError):
                await asyncio.wait_for(connection.close(), _FAREWELL)
        if self._transport and self._transport.socket:
            self._transport.socket.abort()

    async def _connect(self) -> AbstractChannel:
        url, context = self._settings()
        self._transport = _Transport(context)
        self._connection = aiormq.Connection(url, context=context, transport_factory=self._transport)
        await self._connection.connect()
        self._channel = await self._connection.channel(publisher_confirms=False)
        return self._channel

    def _settings(self) -> tuple[URL, ssl.SSLContext | None]:
        url = login.target_url(self.probe, "amqp", "amqps")
        password = login.password(self.probe, url)
        context = login.tls_context(self.probe, url.scheme == "amqps")
        return url.with_user(url.user or "guest").with_password(password or "guest"), context

    def _fault(self, reason: str) -> ReadingError:
        if self._transport and self._transport.frames.room < 0:
            return ReadingError(f"{too_large(LARGEST_ANSWER)}, or speaks another protocol")
        return ReadingError(reason)


def _reason(error: Exception) -> str:
    said = str(error)
    if "ACCESS_REFUSED" in said and "queue" in said:
        return "the user has no permission on the queue; RabbitMQ 4.2.6 and 4.3.0 ask for `configure` on it"
    if "ACCESS_REFUSED" in said:
        return f"it refuses the login; {login.PASSWORD_HINT}"
    if "NOT_ALLOWED" in said or "Connection.OpenOk" in said:
        return "the virtual host does not exist, or the user may not use it"
    if "RESOURCE_LOCKED" in said:
        return "the queue is exclusive to another connection"
    return cause(error)
