"""One gauge of a Prometheus endpoint."""

import json
import math
import os
import re
from typing import Self

import aiohttp
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample
from yarl import URL

from mg1_agent.errors import InputError
from mg1_agent.probes.beat import Reading, ReadingError, now

TIMEOUT = 5.0
LARGEST_PAGE = 32 << 20

_NAME = r"[A-Za-z_:][A-Za-z0-9_:]*"
_LABEL = rf'\s*({_NAME})\s*=\s*("(?:\\.|[^"\\])*"|[^\s,"{{}}~][^\s,"{{}}]*)\s*(?:,|(?=\}}))'
_SELECTOR = re.compile(rf"(?P<name>{_NAME})\s*(?P<labels>\{{(?:{_LABEL})*\s*\}})?")


class Gauge:
    """`selector` is a name, with enough labels to leave one series: `backlog_bytes{lane="a"}`."""

    def __init__(self, url: str, selector: str) -> None:
        self._url = _parse_url(url)
        self._shown = str(self._url.with_user(None).with_query(None))  # either may hold a secret
        self.name, self._labels = parse_selector(selector)
        self._lines = re.compile(rf"\n[ \t]*+((?:# TYPE )?{self.name}[{{ \t].*)")

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(
            timeout=aiohttp.ClientTimeout(total=TIMEOUT),
            # Compression would only lengthen the span in which the reading may have been taken.
            headers={"Accept": "text/plain;version=0.0.4", "Accept-Encoding": "identity"},
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def introduce(self) -> str:
        """Takes a first reading, and says which drain rate to configure."""
        await self.read()
        if self.name.endswith("_seconds"):
            return f"{self.name} is in seconds: if they are seconds of unfinished work, keep drain_rate: 1"
        return (
            f"configure drain_rate as the amount of {self.name} that the server clears in a second, "
            "or drain_rate: auto"
        )

    async def read(self) -> Reading:
        start, end, page = await self._fetch()
        sample = self._choose(page)
        if not math.isfinite(sample.value):
            raise ReadingError(f"{self.name} is {sample.value} at {self._shown}")
        if sample.timestamp is not None:  # the endpoint knows when it looked
            start = end = float(sample.timestamp)
        return Reading(start, end, sample.value)

    async def _fetch(self) -> tuple[float, float, str]:
        """When the request left, when the answer began, and the page."""
        start, page = now(), bytearray()
        try:
            async with self._session.get(self._url) as response:
                end = now()
                if response.status != 200:
                    raise ReadingError(f"{self._shown} answers with HTTP status {response.status}")
                async for chunk in response.content.iter_any():
                    page += chunk
                    if len(page) > LARGEST_PAGE:
                        raise ReadingError(f"{self._shown} sends more than {LARGEST_PAGE >> 20} MiB")
        except (aiohttp.ClientError, TimeoutError) as error:
            raise ReadingError(f"cannot read {self._shown}: {_cause(error)}") from None
        return start, end, page.decode(errors="replace")

    def _choose(self, page: str) -> Sample:
        lines = self._lines.findall("\n" + page)  # the parser is too slow for a whole page at every beat
        try:
            families = list(text_string_to_metric_families("\n".join(lines)))
        except (ValueError, IndexError):
            raise ReadingError(f"{self._shown} is not in Prometheus's text format") from None
        if kinds := {family.type for family in families} - {"gauge", "unknown", "untyped"}:
            raise ReadingError(f"{self.name} is a {kinds.pop()}, but a backlog is a gauge")
        series = [sample for family in families for sample in family.samples]
        if not series:
            raise ReadingError(f"{self._shown} has no metric {self.name}")
        found = [
            s for s in series if all(s.labels.get(key, "") == text for key, text in self._labels.items())
        ]
        if len(found) != 1:
            choices = "  ".join(map(_selector, (found or series)[:5]))
            raise ReadingError(f"{len(found)} series of {self.name} match: choose one, such as  {choices}")
        return found[0]


def parse_selector(text: str) -> tuple[str, dict[str, str]]:
    """A label's value may lack its quotes, which a shell is apt to remove."""
    fault = InputError(
        f"""a metric is a name with exact labels, such as 'backlog{{lane="a"}}', not {text!r}"""
    )
    selector = _SELECTOR.fullmatch(text.strip())
    if not selector:
        raise fault
    try:
        labels = re.findall(_LABEL, selector["labels"] or "")
        return selector["name"], {key: json.loads(v) if v[0] == '"' else v for key, v in labels}
    except ValueError:
        raise fault from None


def _selector(sample: Sample) -> str:
    labels = ",".join(f"{key}={json.dumps(value)}" for key, value in sample.labels.items())
    return f"{sample.name}{{{labels}}}"


def _parse_url(text: str) -> URL:
    try:
        url = URL(text)
        if url.scheme in ("http", "https") and url.host and url.port:
            return url
    except ValueError:
        pass
    raise InputError("the URL must be that of a metrics page, such as http://localhost:9100/metrics")


def _cause(error: Exception) -> str:
    """In our own words, since aiohttp's may quote the URL with its password."""
    if isinstance(error, TimeoutError):
        return f"no answer within {TIMEOUT:g} s"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "its certificate is not trusted; SSL_CERT_FILE may name the authority's"
    if isinstance(error, aiohttp.ClientSSLError):
        return "the TLS handshake failed"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its name does not resolve"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return "the answer broke off, or is not HTTP"
