"""A buffer between paho-mqtt and its socket.

Left alone, paho-mqtt makes three system calls to read a message and one to acknowledge it, and takes
one message in a turn of the event loop. Each call hands the interpreter's lock to the thread that
fits, and must wait to get it back. With the buffer, all waiting messages cost a few calls together,
so the further ingestion falls behind, the cheaper it gets.
"""

import contextlib
import io
from collections.abc import Callable
from typing import Any

READ_SIZE = 1 << 14
"""Some 300 small messages: one turn of the event loop. A long one is read in larger pieces."""
LARGEST_READ = 1 << 20


class BufferedSocket:
    """Wraps a non-blocking plain, TLS or WebSocket connection.

    `more_to_send` tells whether another packet waits behind the one being sent.
    """

    def __init__(self, inner: Any, more_to_send: Callable[[], bool]) -> None:
        self._inner = inner
        self._more_to_send = more_to_send
        self._incoming = io.BytesIO()
        self._filled = 0
        self._may_fill = True
        self._outgoing = bytearray()

    def recv(self, size: int) -> bytes:
        if data := self._incoming.read(size):
            return data
        if not self._may_fill:  # one buffer a turn, or a flood would hold the event loop for ever
            raise BlockingIOError
        data = self._inner.recv(min(size, LARGEST_READ) + READ_SIZE)
        self._incoming, self._filled, self._may_fill = io.BytesIO(data), len(data), False
        return self._incoming.read(size)

    def pending(self) -> int:
        """Bytes that no poll of the socket would announce. aiomqtt reads until there are none."""
        if unread := self._filled - self._incoming.tell():
            return unread
        self._may_fill = True
        return self._inner.pending() if hasattr(self._inner, "pending") else 0

    def send(self, data: bytes) -> int:
        if len(self._outgoing) < READ_SIZE and self._more_to_send():
            self._outgoing += data
            return len(data)
        self._flush()
        return self._send(data)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._flush()
        self._inner.close()

    def fileno(self) -> int:
        return int(self._inner.fileno())

    def setblocking(self, flag: bool) -> None:
        self._inner.setblocking(flag)

    def _flush(self) -> None:
        while self._outgoing:
            del self._outgoing[: self._send(bytes(self._outgoing))]

    def _send(self, data: bytes) -> int:
        if sent := self._inner.send(data):
            return int(sent)
        raise BlockingIOError  # a WebSocket frame is only partly out; paho-mqtt must offer the data again
