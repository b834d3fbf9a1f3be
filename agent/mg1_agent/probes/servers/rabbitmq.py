"""A RabbitMQ queue's ready messages and consumers, from a passive `queue.declare`.

That is the only figure of the moment: the management API and the Prometheus plugin refresh theirs every 5 s.
"""

import asyncio
import contextlib
import logging
from typing import Any

import aio_pika
from aio_pika.abc import AbstractChannel, AbstractConnection
from aio_pika.exceptions import AMQPError, ChannelNotFoundEntity

from mg1_agent.errors import InputError
from mg1_agent.probes import login
from mg1_agent.probes.reader import BaseReader, Reading, ReadingError, cause, now
from mg1_agent.probes.spec import Probe

_FAREWELL = 1.0
"""Seconds to wait for a broker to agree to close; a hung one never does."""

for _library in ("aio_pika", "aiormq"):  # they log a traceback for each fault that we report in a line
    logging.getLogger(_library).setLevel(logging.CRITICAL)


class Reader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._options()
        self._connection: AbstractConnection | None = None
        self._channel: AbstractChannel | None = None

    async def read(self) -> dict[str, Reading]:
        queue = self.probe.queue
        assert queue is not None
        try:
            if self._channel is None:
                self._connection = await aio_pika.connect(**self._options())
                self._channel = await self._connection.channel(publisher_confirms=False)
            start = now()
            answer = (await self._channel.declare_queue(queue, passive=True)).declaration_result
        except ChannelNotFoundEntity:  # the broker logs each such request, so this is paced as a fault
            raise ReadingError(str(self.lacks("queue"))) from None
        except InputError:
            raise
        except Exception as error:  # the library's own have no common base
            raise ReadingError(_reason(error)) from None
        except asyncio.CancelledError:  # the library cancels its callers when the connection breaks
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            raise ReadingError("it hung up") from None
        self.notes.append(
            f"{self.probe}: each consumer counts as one worker that holds one message (a prefetch of 1)"
        )
        fields = {"waiting": answer.message_count or 0, "workers": answer.consumer_count or 0}
        return {queue: Reading(start, now(), fields)}

    async def close(self) -> None:
        connection, self._connection, self._channel = self._connection, None, None
        if connection:
            with contextlib.suppress(AMQPError, OSError):
                await asyncio.wait_for(connection.close(), _FAREWELL)

    def _options(self) -> dict[str, Any]:
        url = login.target_url(self.probe, "amqp", "amqps")
        password = login.password(self.probe, url)
        return {
            "url": url.with_user(url.user or "guest").with_password(password or "guest"),
            "ssl_context": login.tls_context(self.probe, url.scheme == "amqps"),
        }


def _reason(error: Exception) -> str:
    said = str(error)
    if "ACCESS_REFUSED" in said and "queue" in said:
        return "the user has no permission on the queue"
    if "ACCESS_REFUSED" in said:
        return f"it refuses the login; {login.PASSWORD_HINT}"
    if "NOT_ALLOWED" in said or "Connection.OpenOk" in said:
        return "the virtual host does not exist, or the user may not use it"
    if "RESOURCE_LOCKED" in said:
        return "the queue is exclusive to another connection"
    return cause(error)
