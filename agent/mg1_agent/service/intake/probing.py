"""Runs the configuration's probes, and takes in what they find."""

import asyncio
import logging
import math
import time
from collections.abc import Collection

import numpy as np

from mg1_agent import probes
from mg1_agent.findings import Description
from mg1_agent.mqtt.topics import name_fault
from mg1_agent.outputs.metrics import LastPoll
from mg1_agent.probes.declaration import TOP
from mg1_agent.samples import Samples
from mg1_agent.service.config import QueueConfig
from mg1_agent.service.intake.admission import Admission
from mg1_agent.service.intake.router import Route, Router, probed_origin
from mg1_agent.service.queues.drops import Drops
from mg1_agent.service.queues.registry import Queues
from mg1_agent.service.tasks import Tasks
from mg1_agent.settings import Settings

log = logging.getLogger(__name__)

RETIRE_AFTER = 120.0
"""Seconds for which a queue may be out of a probe's `top`. It is forgotten before it would alert as stale."""


class Probing:
    def __init__(self, admission: Admission, drops: Drops, tasks: Tasks) -> None:
        self._admission, self._drops, self._tasks = admission, drops, tasks
        self._running: list[tuple[_Sink, asyncio.Task[None]]] = []

    @property
    def polls(self) -> dict[str, LastPoll]:
        """By queue. Where two probes have found one name, a failure shows."""
        found = [(name, sink.poll) for sink, _ in self._running if sink.poll for name in sink.names]
        return dict(sorted(found, key=lambda each: not each[1].success))

    @property
    def failing(self) -> dict[str, str]:
        """By queue, what is wrong with its probe."""
        sinks = (sink for sink, _ in self._running if sink.poll and not sink.poll.success)
        return {name: sink.fault for sink in sinks for name in sink.names}

    def configure(self, router: Router) -> None:
        """A probe that has not changed goes on, with its connection and its interval."""
        before, self._running = self._running, []
        for entry, settings in router.probed:
            assert entry.probe
            same = next((each for each in before if each[0].follows(entry)), None)
            if same:
                before.remove(same)
                same[0].settings = settings
                self._running.append(same)
            else:
                sink = _Sink(self, router, entry, settings)
                self._running.append((sink, self._tasks.start(probes.follow(entry.probe, sink, sink.wanted))))
        for sink, task in before:
            sink.dismissed = True
            task.cancel()

    async def stop(self) -> None:
        """The probes hand over their last samples."""
        await self._tasks.stop([task for _, task in self._running])

    def retire(self, queues: Queues) -> None:
        """Forgets the queues that a working probe has left out for busier ones, in this run or before."""
        now, sinks = time.monotonic(), [sink for sink, _ in self._running]
        failing = tuple(sink.origin for sink in sinks if now - sink.working_since < RETIRE_AFTER)
        choosing = tuple(sink.origin for sink in sinks if sink.chooses)
        followed = {name for sink in sinks for name in sink.names} if choosing else set()
        for queue in queues if choosing else ():
            if (
                queue.origin.startswith(choosing)
                and not queue.origin.startswith(failing)
                and queue.name not in followed
                and now - queue.heard > RETIRE_AFTER
            ):
                queues.forget(queue, "it is no longer among those that take most time")

    def take(self, route: Route, samples: Samples) -> None:
        origin = route.sender or route.name
        if refusal := "bad_name" if name_fault(route.name) else self._admission.refusal(route):
            self._drops.count(refusal, len(samples.times), origin)
        elif len(samples.times):
            fields = {name: np.asarray(values, float).tolist() for name, values in samples.fields.items()}
            self._admission.admit(route, origin, "", np.asarray(samples.times, float).tolist(), fields)


class _Sink:
    """Hears one probe."""

    def __init__(self, probing: Probing, router: Router, entry: QueueConfig, settings: Settings) -> None:
        self._probing, self._owns, self._entry, self.settings = probing, router.owns, entry, settings
        self._found: Collection[str] = ()
        self._has_read = False
        self.poll: LastPoll | None = None
        self.fault = ""
        self._descriptions: dict[str, Description] = {}
        self.dismissed = False
        self.origin = probed_origin(entry, "")
        """How the origin of each of its queues begins."""
        self.chooses = bool(entry.probe and TOP in entry.probe.declaration.options)
        self.working_since = math.inf

    @property
    def names(self) -> list[str]:
        """Until it has found a queue, the probe stands under its own name, so that its failure can alert."""
        if self._entry.only_name:
            return [self._entry.only_name]
        found = self._found if self._has_read else ()
        return [*map(self._entry.name_for, found)] or [str(self._entry.probe)]

    def follows(self, entry: QueueConfig) -> bool:
        return (entry.probe, entry.name) == (self._entry.probe, self._entry.name)

    def wanted(self, queue: str) -> bool:
        return self._owns(self._entry.name_for(queue))

    def take(self, queue: str, samples: Samples) -> None:
        if not self.dismissed:  # or its last batch would bring back a queue that has left the configuration
            name, origin = self._entry.name_for(queue), probed_origin(self._entry, queue)
            route = Route(
                name, origin, self.settings, description=self._descriptions.get(queue, Description())
            )
            if queue not in self._found:  # this is its last batch
                self._descriptions.pop(queue, None)
            self._probing.take(route, samples)

    def polled(self, queues: Collection[str], success: bool, seconds: float) -> None:
        self._found, self.poll = queues, LastPoll(success, seconds)
        self._has_read |= success
        self.working_since = min(self.working_since, time.monotonic()) if success else math.inf

    def describe(self, queue: str, description: Description) -> None:
        self._descriptions[queue] = description

    def tell(self, message: str, fault: bool) -> None:
        self.fault = message if fault else self.fault
        log.log(logging.WARNING if fault else logging.INFO, "%s", message)
