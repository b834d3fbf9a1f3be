"""A page that a probe fetches again and again, over one connection."""

import base64
import contextlib
import zlib
from typing import NamedTuple

import aiohttp

from mg1_agent.probes import login
from mg1_agent.probes.reader import ReadingError, cause, now
from mg1_agent.probes.spec import Probe

LARGEST_PAGE = 32 << 20
"""Bytes. The largest exporters write a few MiB. The limit holds both before and after decompression."""
LONGEST_RETRY_AFTER = 60
"""Seconds. A server that asks for a longer rest is tried again after this."""
_ANYTHING = "*/*"


class Answer(NamedTuple):
    """When the request left, when the answer began, and what it was."""

    start: float
    end: float
    text: str
    content_type: str
    requests: int
    """How many it took, with redirects."""


class WebPage:
    def __init__(self, probe: Probe, accept: str = _ANYTHING) -> None:
        self.url = login.target_url(probe, "http", "https")
        self._probe, self._accept = probe, accept
        self._session: aiohttp.ClientSession | None = None
        self._headers()
        login.tls_context(probe, self.url.scheme == "https")

    async def fetch(self) -> Answer:
        if self._session is None:
            context = login.tls_context(self._probe, self.url.scheme == "https")
            connector = aiohttp.TCPConnector(ssl=context or True)
            self._session = aiohttp.ClientSession(
                connector=connector, headers=self._headers(), auto_decompress=False
            )
        start, page = now(), bytearray()
        try:
            async with self._session.get(self.url.with_user(None), headers={"Accept": self._accept}) as reply:
                end = now()
                if reply.status == 406 and self._accept != _ANYTHING:
                    self._accept = _ANYTHING
                    return await self.fetch()
                if reply.status != 200:
                    raise _refusal(reply)
                async for chunk in reply.content.iter_any():
                    page += chunk
                    _check_size(page)
        except aiohttp.ClientError as error:
            raise ReadingError(cause(error)) from None
        text = _decompressed(page, reply.headers.get("Content-Encoding", "")).decode("utf-8-sig", "replace")
        return Answer(start, end, text, reply.content_type, 1 + len(reply.history))

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()

    def _headers(self) -> dict[str, str]:
        # Compression would only lengthen the span in which the reading may have been taken.
        headers = {"Accept-Encoding": "identity", "User-Agent": "mg1-agent"}
        if self.url.user or self.url.password:
            pair = f"{self.url.user or ''}:{login.password(self._probe, self.url) or ''}"
            headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
        elif token := login.token(self._probe):
            headers["Authorization"] = f"Bearer {token}"
        return headers


def _check_size(page: bytearray) -> None:
    if len(page) > LARGEST_PAGE:
        raise ReadingError(f"it sends more than {LARGEST_PAGE >> 20} MiB")


def _decompressed(body: bytearray, encoding: str) -> bytearray:
    """Some servers compress a page although they were asked not to."""
    if encoding.lower() in ("", "identity"):
        return body
    stream = zlib.decompressobj(wbits=32 + zlib.MAX_WBITS)  # takes both gzip and deflate
    with contextlib.suppress(zlib.error):
        _check_size(page := bytearray(stream.decompress(body, LARGEST_PAGE + 1)))
        if stream.eof and not stream.unused_data:
            return page
    raise ReadingError(f"its page, in the encoding {encoding[:20]!r}, is damaged or not one stream of gzip")


def _refusal(reply: aiohttp.ClientResponse) -> ReadingError:
    if reply.status in (401, 403):
        return ReadingError(
            f"it refuses the request (HTTP status {reply.status}); a token comes from --token-file, "
            f"`token_file:` or MG1_PROBE_TOKEN, and with a user in the URL, {login.PASSWORD_HINT}"
        )
    cure = "; if this goes on, give a longer interval" if reply.status == 429 else ""
    error = ReadingError(f"it answers with HTTP status {reply.status}{cure}")
    if (seconds := reply.headers.get("Retry-After", "")).isdecimal():
        error.retry_after = min(float(seconds), LONGEST_RETRY_AFTER)
    return error
