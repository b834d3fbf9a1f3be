"""Raw samples from the HTTP API of a Prometheus, or of a server that imitates it.

A range query would resample: it repeats the last scrape at each of its own steps. An instant query
for `SELECTOR[RANGE]` gives the scrapes themselves, so the past is read as a row of those, in pages
that grow or shrink to a size that the server allows.
"""

import os
import ssl
from base64 import b64encode
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

import numpy as np
from yarl import URL

from mg1_agent.credentials import read_secret
from mg1_agent.errors import InputError
from mg1_agent.inputs.joining import Labelled, Series
from mg1_agent.inputs.prometheus.answers import QueryError, read_answer

_VARIABLES = "MG1_PROMETHEUS_"
_TIMEOUT = 150
"""Seconds: above Prometheus's own limit of two minutes, whose error says more."""
_FIRST_PAGE, _SHORTEST_PAGE = 3_600_000, 1_000
"""Milliseconds."""
_PAGE_SAMPLES = 500_000
"""About 12 MB of JSON, and a hundredth of what Prometheus allows a query by default."""
_MOST_SAMPLES = 50_000_000
"""800 MB as arrays."""
_TOO_MUCH = ("too many samples", "exceeded", "limit")
"""How Prometheus, Thanos and Mimir word the refusal of a page for its size."""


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
        self._tls = _tls() if url.scheme == "https" else None
        self.name = str(self._url)
        self.warnings: list[str] = []

    def samples(
        self, selector: str, start: float, end: float, progress: Callable[[float], None]
    ) -> list[Labelled]:
        """Every scrape of each series that is chosen. `progress` hears the share of the time that is done."""
        pages: dict[tuple[tuple[str, str], ...], list[Series]] = {}
        first, last = round(1000 * start), round(1000 * end)
        done, length, longest, total = first, _FIRST_PAGE, last - first, 0
        while done < last:
            length = min(length, longest, last - done)
            try:
                page = self._query(f"{selector}[{length}ms]", done + length)
            except QueryError as error:
                if length <= _SHORTEST_PAGE or not any(words in str(error) for words in _TOO_MUCH):
                    raise
                longest = length // 2
                continue
            for labels, (times, values) in page:
                new = np.round(1000 * times) > done  # before version 3, a range includes its start
                pages.setdefault(tuple(sorted(labels.items())), []).append(Series(times[new], values[new]))
            size = sum(len(series.times) for _, series in page)
            if (total := total + size) > _MOST_SAMPLES:
                raise InputError(f"it has over {_MOST_SAMPLES:,} samples: narrow the selector, or --since")
            done += length
            length = max(_SHORTEST_PAGE, int(length * min(4, _PAGE_SAMPLES / max(size, 1))))
            progress((done - first) / (last - first))
        return [Labelled(dict(labels), Series(*np.hstack(parts))) for labels, parts in sorted(pages.items())]

    def _query(self, query: str, milliseconds: int) -> list[Labelled]:
        url = (self._url / "api/v1/query").with_query(query=query, time=f"{milliseconds / 1000:.3f}")
        request = Request(str(url))
        if self._authorization:  # a redirect may lead to another host
            request.add_unredirected_header("Authorization", self._authorization)
        try:
            with urlopen(request, timeout=_TIMEOUT, context=self._tls) as response:
                found, warnings = read_answer(response.read())
        except HTTPError as error:
            with error:
                raise self._refusal(error) from None
        except (OSError, HTTPException) as error:
            cause = error.reason if isinstance(error, URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise InputError(
                    f"its certificate is not trusted ({cause.verify_message}): name the authority's file "
                    f"in {_VARIABLES}CA_FILE"
                ) from None
            raise InputError(
                f"cannot be reached: {getattr(cause, 'strerror', None) or ascii(cause)}"
            ) from None
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        return found

    def _refusal(self, error: HTTPError) -> InputError:
        if error.code in (401, 403):
            wants = "refuses the login" if self._authorization else "wants a login"
            return InputError(
                f"it {wants} (HTTP {error.code}): see {_VARIABLES}TOKEN, "
                f"or {_VARIABLES}USERNAME and {_VARIABLES}PASSWORD"
            )
        try:
            read_answer(error.read())
        except QueryError as said:
            return said
        except (InputError, OSError, HTTPException):
            pass
        hint = ": give the URL under which /api/v1/query is" if error.code == 404 else ""
        return InputError(f"it answers HTTP {error.code}{hint}")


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
