"""Which topic filters are wanted, and what the broker has made of each.

A broker refuses a subscription with a reason code, by ending the connection, or both. A filter that ends
the connection would starve every other if it were asked for on each new one. So the filters of such a
request are then asked for one at a time, and one that ends `STRIKES` connections is left out until `forgive`.
"""

import logging
from collections import Counter
from collections.abc import Collection

from mg1_agent.mqtt.connection import Connection
from mg1_agent.mqtt.errors import BrokerError, HungUp, Rejected
from mg1_agent.mqtt.filters import disjoint
from mg1_agent.mqtt.topics import covers

log = logging.getLogger(__name__)

FILTERS_A_REQUEST = 8
"""Some hosted brokers take no more."""
STRIKES = 2
"""The first may have been a restart of the broker."""
LISTED = 5
"""Filters that a line of the log names."""


class SubscriptionEnded(BrokerError):
    """The broker ended the connection when it was asked for a subscription."""

    def __init__(self, refusal: str, optional: bool) -> None:
        super().__init__(refusal)
        self.optional = optional


class Subscriptions:
    def __init__(self, held: frozenset[str]) -> None:
        self.held = held
        """What a persistent session may have, from this run or an earlier one."""
        self.granted: set[str] = set()
        """On the present connection."""
        self._strikes: Counter[str] = Counter()
        self._ended: dict[str, str] = {}
        self._warned: set[str] = set()

    def want(self, filters: frozenset[str], optional: frozenset[str]) -> None:
        self._asked, self._wanted = filters, disjoint(filters)
        self._optional = frozenset(
            wide
            for wide in self._wanted & optional
            if not any(covers(wide, one) for one in filters - optional)
        )
        self.widened = self._wanted - filters
        """Filters that stand for several overlapping ones, and match other topics too."""
        self.held |= self._wanted
        self.forgive()

    def is_asked_for(self, topic: str) -> bool:
        return any(covers(one, topic) for one in self._asked)

    @property
    def costly_to_retry(self) -> bool:
        """Whether to ask again would end a connection on which other messages come."""
        return bool(self.granted and self._ended.keys() - self._optional)

    def forgive(self) -> None:
        self._strikes.clear()
        self._ended.clear()

    async def renew(self, connection: Connection) -> str | None:
        """Brings the broker's subscriptions up to date. Says what is wrong, if a needed one is refused."""
        wanted, optional = self._wanted, self._optional
        refused = dict(self._ended)
        for request in self._requests(wanted - self.granted - refused.keys()):
            refused |= await self._subscribe(connection, request)
        for one in sorted(self.held - self._wanted):
            await self._unsubscribe(connection, one)
        for one in sorted(optional & refused.keys()):
            self._warn_once(
                f"the broker refused the subscription to {one!r} ({refused[one]}); going on without"
            )
        if not (needed := sorted(refused.keys() - optional)):
            return None
        widened = ", or list no topics that overlap" if self.widened.intersection(needed) else ""
        return _refusal(needed, refused[needed[0]]) + widened

    def _requests(self, filters: frozenset[str]) -> list[list[str]]:
        alone = filters & (self._optional | self._strikes.keys())
        together = sorted(filters - alone)
        requests = [
            together[at : at + FILTERS_A_REQUEST] for at in range(0, len(together), FILTERS_A_REQUEST)
        ]
        return requests + [[one] for one in sorted(alone, key=lambda one: (one in self._optional, one))]

    async def _subscribe(self, connection: Connection, request: list[str]) -> dict[str, str]:
        """Returns the reason for each refusal."""
        refused: dict[str, str] = {}
        try:
            answers = await connection.subscribe(request)
            if refused := {one: answer for one, answer in answers.items() if isinstance(answer, str)}:
                await connection.ping()  # RabbitMQ gives its reason, and then hangs up
        except Rejected as error:
            reason = "it hung up" if isinstance(error, HungUp) else str(error)
            raise self._strike(request, next(iter(refused.values()), reason)) from None
        for one in request:
            self._strikes.pop(one, None)
        self.granted |= answers.keys() - refused.keys()
        if connection.asked_qos and 0 in answers.values():
            self._warn_once("the broker grants only QoS 0: what comes while the agent is away is lost")
        return refused

    def _strike(self, request: list[str], reason: str) -> SubscriptionEnded:
        for one in request:
            self._strikes[one] += len(request) == 1
            if self._strikes[one] >= STRIKES:
                self._ended[one] = reason
        return SubscriptionEnded(_refusal(request, reason), self._optional.issuperset(request))

    async def _unsubscribe(self, connection: Connection, one: str) -> None:
        try:
            reason = await connection.unsubscribe(one)
        except Rejected:  # to ask again might end every connection
            self._forget(one)
            raise
        self._forget(one)
        if reason:
            log.warning("the broker refused to end the subscription to %r (%s)", one, reason)

    def _forget(self, one: str) -> None:
        self.held = (self.held - {one}) | self._wanted
        self.granted.discard(one)

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            log.warning("%s", warning)


def _refusal(filters: Collection[str], reason: str) -> str:
    return (
        f"refused the subscription to {listed(filters)} ({reason}); "
        "check that its access rules let this user read there"
    )


def listed(filters: Collection[str]) -> str:
    shown = ", ".join(map(repr, sorted(filters)[:LISTED])) or "no topic"
    return f"{shown} and {len(filters) - LISTED} more" if len(filters) > LISTED else shown
