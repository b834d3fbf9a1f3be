"""The HTTP routes. A login covers all but the health checks, and only `accept` changes anything."""

import asyncio
import contextlib
import errno
import gzip
import logging
import os
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from importlib.resources import files
from pathlib import PurePath
from typing import Protocol

import msgspec
from aiohttp import web

from mg1_agent.addresses import Address
from mg1_agent.errors import InputError
from mg1_agent.outputs import metrics
from mg1_agent.outputs.verdicts import verdicts_of
from mg1_agent.report import Report
from mg1_agent.service.fitting.views import Detail
from mg1_agent.service.http.access import Access
from mg1_agent.service.http.listing import listing
from mg1_agent.service.queues.queue import Queue
from mg1_agent.service.queues.registry import Queues

log = logging.getLogger(__name__)

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Server": "mg1-agent",
}
_HEALTH_CHECKS = ("/-/healthy", "/-/ready")
_ASSET_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_LISTED = ("title", "kind", "status", "warnings", "advice", "samples", "workers", "drift")
_LISTED_FIGURES = ("quantiles", "mean", "arrival_rate", "load", "wait")
_quiet = logging.Logger("aiohttp", logging.CRITICAL)  # it would quote a malformed request, token and all


class Agent(Protocol):
    """What the routes need of the daemon."""

    queues: Queues
    access: Access

    @property
    def problem(self) -> str | None: ...
    @property
    def failing_probes(self) -> dict[str, str]: ...
    def exposition(self) -> bytes: ...
    async def accept(self, queue: Queue) -> None: ...
    async def detail(self, queue: Queue, report: Report, window: str) -> Detail: ...


_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class _Refusal(Exception):
    def __init__(self, status: int, message: str, challenge: str | None = None) -> None:
        self.status, self.message, self.challenge = status, message, challenge


@contextlib.asynccontextmanager
async def serving(agent: Agent, address: Address) -> AsyncIterator[Address]:
    """Listens for the length of the block. It yields the address in use, which differs for port 0."""
    routes = Routes(agent)
    app = web.Application(middlewares=[_answer, routes.require_login], client_max_size=4096)
    app.add_routes(routes.table())
    runner = web.AppRunner(app, access_log=None, logger=_quiet, shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *address, ssl_context=_tls(agent)).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
            if error.errno == errno.EADDRINUSE:
                cause = "the port is in use, perhaps by another agent"
            raise InputError(f"cannot listen on {address}: {cause}; change --listen or http.listen") from None
        yield Address(address.host, runner.addresses[0][1])
    finally:
        await runner.cleanup()


def _tls(agent: Agent) -> ssl.SSLContext | None:
    """Each handshake takes the certificate that is in force, so that a new one needs no restart."""

    def choose_certificate(connection: ssl.SSLObject, *_: object) -> None:
        if certificate := agent.access.certificate:
            connection.context = certificate.context()

    if agent.access.certificate is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.sni_callback = choose_certificate
    return context


class Routes:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._scraping = asyncio.Lock()
        folder = files("mg1_agent.outputs") / "page"
        self._assets = {
            file.name: file.read_bytes()
            for file in (folder.iterdir() if folder.is_dir() else ())
            if PurePath(file.name).suffix in _ASSET_TYPES
        }

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/metrics", self.scrape),
            web.get("/-/healthy", self.healthy),
            web.get("/-/ready", self.ready),
            web.get("/api/v1/queues", self.overview),
            web.get("/api/v1/queues/{name:[^/]+}", self.report),
            web.post("/api/v1/queues/{name:[^/]+}/accept", self.accept),
            web.get("/", self.asset),
            web.get("/page/queues", self.rows),
            web.get("/page/{file}", self.asset),
            web.get("/page/queues/{name:[^/]+}", self.detail),
        ]

    @web.middleware
    async def require_login(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        if request.path not in _HEALTH_CHECKS and not self._may_read(request):
            challenge = 'Basic realm="mg1-agent", charset="UTF-8"'
            raise _Refusal(401, "the login or the token is missing or wrong", challenge)
        return await handler(request)

    async def scrape(self, request: web.Request) -> web.Response:
        async with self._scraping:  # each may hold tens of megabytes
            return await _compressed(request, self._agent.exposition(), metrics.CONTENT_TYPE)

    async def healthy(self, _: web.Request) -> web.Response:
        return web.Response(text="healthy\n")

    async def ready(self, request: web.Request) -> web.Response:
        """The cause may name a host, so it is told only to those who may read."""
        if not (problem := self._agent.problem):
            return web.Response(text="ready\n")
        cause = problem if self._may_read(request) else "log in to see why"
        return web.Response(status=503, text=f"not ready: {cause}\n")

    async def overview(self, _: web.Request) -> web.Response:
        rows = []
        for queue in sorted(self._agent.queues, key=lambda queue: queue.name):
            report = queue.view.report
            fields = {field: getattr(report, field) for field in _LISTED + _LISTED_FIGURES}
            rows.append({"name": queue.name, "last_sample": queue.received, **fields})
        problem, failing = self._agent.problem, self._agent.failing_probes
        return _json(
            {"ready": problem is None, "problem": problem, "failing_probes": failing, "queues": rows}
        )

    async def report(self, request: web.Request) -> web.Response:
        return _json(_chosen(self._queue(request), request)[1])

    async def rows(self, request: web.Request) -> web.Response:
        agent, failing = self._agent, self._agent.failing_probes
        rows = listing({queue.name: queue.view.report for queue in agent.queues}, failing)
        body = msgspec.json.encode(rows | {"problem": agent.problem, "failing_probes": failing})
        return await _compressed(request, body, "application/json")

    async def detail(self, request: web.Request) -> web.Response:
        queue = self._queue(request)
        window, report = _chosen(queue, request)
        fault = self._agent.failing_probes.get(queue.name)
        detail = await self._agent.detail(queue, report, window)
        more = {
            "verdicts": verdicts_of(report, unreachable=fault is not None),
            "probe_fault": fault,
            "last_sample": queue.received,
            "spans": {
                name: next((each.start, each.end) for each in by_estimator.values())
                for name, by_estimator in queue.view.reports.items()
            },
            "accepts": self._agent.access.accept_token is not None,
        }
        return _json(vars(detail) | more)

    async def accept(self, request: web.Request) -> web.Response:
        access = self._agent.access
        if access.accept_token is None:
            raise _Refusal(
                403, "accepting is off: give the agent a token, in http.token_file or MG1_HTTP_TOKEN"
            )
        if not access.may_accept(request.headers.get("Authorization", "")):
            raise _Refusal(401, "the token is missing or wrong", "Bearer")
        queue = self._queue(request)
        if queue.settings.drift is None:
            raise _Refusal(409, f"drift detection is off for the queue {queue.name!r}")
        await self._agent.accept(queue)
        return _json(queue.view.report)

    async def asset(self, request: web.Request) -> web.Response:
        name = request.match_info.get("file", "index.html")
        if name not in self._assets:
            raise web.HTTPNotFound
        kind = _ASSET_TYPES[PurePath(name).suffix]
        return web.Response(body=self._assets[name], content_type=kind, charset="utf-8")

    def _may_read(self, request: web.Request) -> bool:
        return self._agent.access.may_read(request.headers.get("Authorization", ""))

    def _queue(self, request: web.Request) -> Queue:
        name = request.match_info["name"]
        if name not in self._agent.queues.by_name:
            raise _Refusal(404, f"this agent has no queue {name[:200]!r}")
        return self._agent.queues.by_name[name]


def _chosen(queue: Queue, request: web.Request) -> tuple[str, Report]:
    """The window and the report that the query asks for; by default the first."""

    def choose(what: str, choices: list[str]) -> str:
        choice = request.query.get(what) or choices[0]
        if choice not in choices:
            raise _Refusal(404, f"the queue has no {what} {choice[:200]!r}; it has {', '.join(choices)}")
        return choice

    reports = queue.view.reports
    window = choose("window", list(reports))
    by_estimator = reports[window]
    return window, by_estimator[choose("estimator", list(by_estimator))]


async def _compressed(request: web.Request, body: bytes, content_type: str) -> web.Response:
    headers = {"Content-Type": content_type}
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        body = await asyncio.to_thread(gzip.compress, body, 1, mtime=0)
        headers["Content-Encoding"] = "gzip"
    return web.Response(body=body, headers=headers)


def _json(value: object, status: int = 200) -> web.Response:
    return web.Response(status=status, body=msgspec.json.encode(value), content_type="application/json")


@web.middleware
async def _answer(request: web.Request, handler: _Handler) -> web.StreamResponse:
    """Gives every error one shape, and every answer the same headers."""
    try:
        response = await handler(request)
    except _Refusal as refusal:
        response = _json({"error": refusal.message}, refusal.status)
        if refusal.challenge:
            response.headers["WWW-Authenticate"] = refusal.challenge
    except web.HTTPException as error:
        response = _json({"error": error.reason.lower()}, error.status)
    except Exception:
        log.exception("internal error in answering %r; please report this", request.path[:400])
        response = _json({"error": "internal error; see the agent's log"}, 500)
    response.headers.update(HEADERS)
    return response
