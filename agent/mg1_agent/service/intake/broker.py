"""The daemon's subscription: there is one only while the configuration has a topic."""

import asyncio
from dataclasses import replace

from mg1_agent.mqtt.options import MqttOptions, new_client_id
from mg1_agent.mqtt.subscriber import Subscriber
from mg1_agent.outputs.metrics import MqttStatus
from mg1_agent.service.config import Config
from mg1_agent.service.intake.receiver import Receiver
from mg1_agent.service.intake.router import Router
from mg1_agent.service.tasks import Tasks
from mg1_agent.shards import ALONE, Shard
from mg1_agent.state.records import Session


class BrokerLink:
    def __init__(self, receiver: Receiver, tasks: Tasks, shard: Shard, *, stored: bool) -> None:
        """With `stored` state, the broker keeps the session, and each message until it is acknowledged."""
        self._tasks, self._shard, self._client_id = tasks, shard, new_client_id()
        self._task: asyncio.Task[None] | None = None
        self.subscriber = Subscriber(
            MqttOptions(), frozenset(), receiver.receive, persistent=stored, manual_ack=stored
        )

    def resume(self, session: Session) -> None:
        self._client_id, self.subscriber.held = session.client_id, session.filters

    @property
    def session(self) -> Session:
        return Session(self._client_id, self.subscriber.held)

    @property
    def problem(self) -> str | None:
        return self.subscriber.problem if self._task else None

    @property
    def status(self) -> MqttStatus:
        return MqttStatus(self.subscriber.ready, self.subscriber.messages, self.subscriber.disconnects)

    def configure(self, config: Config, router: Router) -> None:
        """Each shard gets its own client ID, though all have one configuration."""
        chosen = config.mqtt.client_id
        if chosen and self._shard != ALONE:
            chosen = f"{chosen}-{self._shard.number}"
        options = replace(config.mqtt, client_id=chosen or self._client_id)
        self.subscriber.configure(options, router.filters, router.optional)

    def switch(self, *, on: bool) -> None:
        if on and not self._task:
            self._task = self._tasks.start(self.subscriber.run())
        elif self._task and not on:
            self._task.cancel()
            self._task = None
