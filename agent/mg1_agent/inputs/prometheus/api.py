"""Raw samples from the HTTP API of a Prometheus, or of a server that imitates it.

A range query would resample: it repeats the last scrape at each of its own steps. An instant query
for `SELECTOR[RANGE]` gives the scrapes themselves, so the past is read as a row of those, in pages
that grow or shrink to a size that the server allows.
"""

import os
import re
import ssl
import time
from base64 import b64encode
from collections.abc import Callable
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from typing import IO, Any
from urllib.error import HTTPError, URLError
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

import numpy as np
from yarl import URL

from mg1_agent.credentials import read_secret
from mg1_agent.errors import InputError
from mg1_agent.inputs.joining import Labelled, Series
from mg1_agent.inputs.literals import number
from mg1_agent.inputs.prometheus.answers import QueryError, read_answer

_VARIABLES = "MG1_PROMETHEUS_"
_TIMEOUT = 150
"""Seconds: above Prometheus's own limit of two minutes, whose error says more."""
_FIRST_PAGE, _SHORTEST_PAGE, _LONGEST_PAGE = 3_600_000, 1_000, 30 * 86_400_000
"""In milliseconds. Amazon's and Azure's managed servers refuse a range of over 32 days."""
_PAGE_SAMPLES = 500_000
"""About 12 MB of JSON, and a hundredth of what Prometheus allows a query by default."""
LARGEST_REPLY = 64 << 20
"""Five times the size that a page aims for. A larger page is asked for again in parts."""
MOST_SAMPLES, MOST_SERIES = 50_000_000, 100_000
"""For each selector. So many samples take 800 MB as arrays."""
_TOO_MUCH = re.compile(
    "too many|too large|too big|exceed|limit|more than|larger than|exhausted|timed out|HTTP 413",
    re.IGNORECASE,
)
"""How Prometheus, Thanos, Mimir, VictoriaMetrics and managed servers refuse a page for its size."""
_BUSY = (429, 502, 503, 504)
_PAUSES, _LONGEST_PAUSE = (0.5, 1, 2, 4, 8, 16), 60
"""Seconds before a busy server is asked again. Its own Retry-After may lengthen them."""
_TENANT_HEADERS = ("X-Scope-OrgID", "THANOS-TENANT")
_NO_TENANT = re.compile("org.?id|tenant", re.IGNORECASE)


class Prometheus:
    """A login and a certificate authority come from the URL or the environment, and are never shown."""

    def __init__(self, address: str) -> None:
        try:
            url = URL(address if "://" in address else f"http://{address}")
            if url.scheme not in ("http", "https") or not url.host:
                raise ValueError
        except ValueError:
            raise InputError("--prometheus takes a URL such as http://localhost:9090") from None
        root = url.path.rstrip("/").removesuffix("/graph").removesuffix("/query").removesuffix("/api/v1")
        self._url = url.with_user(None).with_path(root)
        self._authorization = _authorization(url)
        self._tenant = os.environ.get(f"{_VARIABLES}TENANT", "")
        if not (self._tenant.isascii() and self._tenant.isprintable()):
            raise InputError(f"{_VARIABLES}TENANT must be one line of ASCII")
        self._opener = build_opener(
            _Redirects, HTTPSHandler(context=_tls() if url.scheme == "https" else None)
        )
        self.name = str(self._url)
        self.warnings: list[str] = []

    def samples(
        self, selector: str, start: float, end: float, progress: Callable[[float], None]
    ) -> list[Labelled]:
        """Returns every scrape of each chosen series. `progress` is given the share that is done."""
        pages: dict[tuple[tuple[str, str], ...], list[Series]] = {}
        first, last = round(1000 * start), round(1000 * end)
        done, length, longest, total = first, _FIRST_PAGE, _LONGEST_PAGE, 0
        while done < last:
            length = min(length, longest, last - done)
            try:
                page = self._query(f"{selector}[{length}ms]", done + length)
            except QueryError as error:
                if length <= _SHORTEST_PAGE or not _TOO_MUCH.search(str(error)):
                    raise
                longest = length // 2
                continue
            for labels, (times, values) in page:
                new = np.round(1000 * times) > done  # before version 3, a range includes its start
                if new.any():
                    parts = pages.setdefault(tuple(sorted(labels.items())), [])
                    parts.append(Series(times[new], values[new]))
            size = sum(len(series.times) for _, series in page)
            if (total := total + size) > MOST_SAMPLES or len(pages) > MOST_SERIES:
                limit = f"{MOST_SAMPLES:,} samples" if total > MOST_SAMPLES else f"{MOST_SERIES:,} series"
                raise InputError(f"it has over {limit}: narrow the selector, or shorten --since")
            done += length
            length = max(_SHORTEST_PAGE, int(length * min(4, _PAGE_SAMPLES / max(size, 1))))
            progress((done - first) / (last - first))
        return [Labelled(dict(labels), Series(*np.hstack(parts))) for labels, parts in sorted(pages.items())]

    def _query(self, query: str, milliseconds: int) -> list[Labelled]:
        url = (self._url / "api/v1/query").with_query(query=query, time=f"{milliseconds / 1000:.3f}")
        request = Request(
            str(url), headers=dict.fromkeys(_TENANT_HEADERS, self._tenant) if self._tenant else {}
        )
        if self._authorization:  # a redirect may lead to another host
            request.add_unredirected_header("Authorization", self._authorization)
        for pause in (*_PAUSES, 0):
            status, retry_after, body = self._fetch(request)
            if status not in _BUSY or not pause:
                break
            time.sleep(min(max(pause, number(retry_after)), _LONGEST_PAUSE))
        if status != HTTPStatus.OK:
            raise self._refusal(status, body)
        found, warnings = read_answer(body)
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        return found

    def _fetch(self, request: Request) -> tuple[int, str | None, bytes]:
        """Returns the status, the header Retry-After and the body."""
        try:
            try:
                response = self._opener.open(request, timeout=_TIMEOUT)
            except HTTPError as error:
                response = error
            with response:
                body = response.read(LARGEST_REPLY + 1)
        except (OSError, HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise InputError(
                    f"its certificate is not trusted ({cause.verify_message}): name the authority's file "
                    f"in {_VARIABLES}CA_FILE"
                ) from None
            raise InputError(
                f"cannot be reached: {getattr(cause, 'strerror', None) or ascii(cause)}"
            ) from None
        if len(body) > LARGEST_REPLY:
            raise QueryError(f"its reply is larger than the limit of {LARGEST_REPLY >> 20} MiB")
        return response.status, response.headers["Retry-After"], body

    def _refusal(self, status: int, body: bytes) -> InputError:
        said = body[:300].decode(errors="replace").strip()
        if status in (400, 401, 403) and _NO_TENANT.search(said):
            wants = "refuses the tenant" if self._tenant else "wants a tenant"
            return InputError(f"it {wants} (HTTP {status}, {said!r}): see {_VARIABLES}TENANT")
        if status in (401, 403):
            wants = "refuses the login" if self._authorization else "wants a login"
            return InputError(
                f"it {wants} (HTTP {status}): see {_VARIABLES}TOKEN, "
                f"or {_VARIABLES}USERNAME and {_VARIABLES}PASSWORD"
            )
        if status == HTTPStatus.NOT_FOUND:
            return InputError("it answers HTTP 404: give the URL under which /api/v1/query is")
        if status == HTTPStatus.TOO_MANY_REQUESTS:
            return InputError(f"it still answers HTTP 429 after {len(_PAUSES)} pauses ({said!r}): try later")
        try:
            read_answer(body)
        except QueryError as error:
            return error
        except InputError:
            pass
        return QueryError(f"it answers HTTP {status}" + (f": {said!r}" if said else ""))


class _Redirects(HTTPRedirectHandler):
    def redirect_request(self, request: Request, response: IO[bytes], *details: Any) -> Request | None:
        response.close()  # urllib would read all of its body, however long
        return super().redirect_request(request, response, *details)


def _secret(name: str) -> str | None:
    path = os.environ.get(f"{_VARIABLES}{name}_FILE")
    return read_secret(Path(path) if path else None, f"{_VARIABLES}{name}_FILE", _VARIABLES + name)


def _authorization(url: URL) -> str | None:
    user, token = url.user or os.environ.get(f"{_VARIABLES}USERNAME"), _secret("TOKEN")
    if user and token:
        raise InputError("give Prometheus a token or a user name, not both")
    if token and not (token.isascii() and token.isprintable()):
        raise InputError("the token for Prometheus must be one line of ASCII")
    if user:
        return "Basic " + b64encode(f"{user}:{url.password or _secret('PASSWORD') or ''}".encode()).decode()
    return token and f"Bearer {token}"


def _tls() -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=os.environ.get(f"{_VARIABLES}CA_FILE") or None)
    except OSError as error:
        raise InputError(f"cannot use the file that {_VARIABLES}CA_FILE names: {error.strerror}") from None
