"""From a message to samples. This runs for every message, on the event loop, and never waits."""

import logging
import time

from mg1_agent.service.intake.admission import SHOWN, Admission
from mg1_agent.service.intake.router import Route, Router
from mg1_agent.service.persistence.receipts import Receipts
from mg1_agent.service.queues.drops import Drops

log = logging.getLogger(__name__)

CACHED_TOPICS, CACHED_LENGTH = 200_000, 400
"""Together they bound the memory that a sender of ever new topics can take."""


class Receiver:
    def __init__(self, admission: Admission, drops: Drops, router: Router, receipts: Receipts | None) -> None:
        self._admission, self._drops, self._receipts = admission, drops, receipts
        self.configure(router)

    def configure(self, router: Router) -> None:
        self._router = router
        self._known: dict[str, list[Route] | str] = {}

    def receive(self, topic: str, payload: bytes, retained: bool, packet_id: int, redelivered: bool) -> None:
        repeat = bool(
            packet_id and self._receipts and self._receipts.enter(packet_id, topic, payload, redelivered)
        )
        routes = self._known.get(topic)
        if routes is None:
            routes = self._look_up(topic)
        if not routes or not payload:  # another shard's, or the clearing of a retained message
            return
        if isinstance(routes, str) or retained:
            self._drops.count(routes if isinstance(routes, str) else "retained", 1, topic, payload)
            return
        try:
            for route in routes:
                self._deliver(route, topic, payload, repeat)
        except Exception:  # it would end the connection, and the broker would send the message again
            if not self._drops.counts["internal_error"]:
                log.exception("internal error on a message; please report this")
            self._drops.count("internal_error", 1, topic, payload)

    def _look_up(self, topic: str) -> list[Route] | str:
        routes = self._router.routes(topic)
        if len(topic) <= CACHED_LENGTH:
            if len(self._known) >= CACHED_TOPICS:
                self._known.clear()
            self._known[topic] = routes
        return routes

    def _deliver(self, route: Route, topic: str, payload: bytes, repeat: bool) -> None:
        if refusal := self._admission.refusal(route):
            self._drops.count(refusal, 1, topic, payload)
            return
        assert route.decoder
        received = time.time()
        decoded = route.decoder.decode(payload, received)
        times = decoded.times
        for reason in decoded.dropped:
            which = f"it has {decoded.series[:SHOWN]!r}" if reason == "ambiguous" and decoded.series else ""
            self._drops.count(reason, decoded.dropped[reason], topic, payload, which)
        if not times:
            return
        if times[0] != times[0]:  # NaN: a lone sample without a time
            times = [received]
        if repeat:
            self._drops.count("duplicate", len(times), topic)
        elif which := self._admission.admit(route, topic, decoded.series, times, decoded.fields) or "":
            self._drops.count("other_series", len(times), topic, detail=which)
