"""One queue as the event loop sees it: its source, its waiting samples, its last view and its age."""

import logging
import math
import time
from typing import NamedTuple

from mg1_agent.findings import Description, Status
from mg1_agent.outputs.figures import has_estimate
from mg1_agent.outputs.histogram import Histogram
from mg1_agent.report import Report, ReportKind
from mg1_agent.service.fitting.handle import MonitorHandle
from mg1_agent.service.fitting.views import View, waiting, withheld
from mg1_agent.service.queues.inbox import Inbox
from mg1_agent.settings import Settings

log = logging.getLogger(__name__)

STALE_AFTER = 300.0
STALE_INTERVALS = 5
"""`stale_after: auto` is the longer of these two."""

_EARLY = (Status.TOO_FEW_SAMPLES, Status.TOO_FEW_JOBS)


class Source(NamedTuple):
    """What feeds a queue. Samples from two sources are never pooled. None is unknown, and matches any."""

    sender: str | None
    """The topic without its shard, or the probe and its name for the queue."""
    series: str | None
    """What the payloads say they are of, such as their tags."""


class Queue:
    """It belongs to the event loop, except for `monitor`, which only its fitting thread may call."""

    def __init__(
        self,
        monitor: MonitorHandle,
        settings: Settings,
        origin: str,
        source: Source,
        received: float,
        kind: ReportKind,
    ) -> None:
        self.name, self.monitor, self.settings = monitor.name, monitor, settings
        self.origin, self.source = origin, source
        """`origin` is the topic itself, or the same as the sender for a probe."""
        self.contested = math.inf
        """When samples from another source were first refused, on the monotonic clock."""
        self.polled = False
        """Whether its samples come from this process, and so depend on no broker."""
        self.description = Description()
        self.inbox = Inbox()
        self.unread = 0
        """Samples that have left the inbox, and that the monitor has had no time to read."""
        self.restoring = False
        """Whether the monitor has samples from the state file to read. Its view waits for those."""
        self.histogram = Histogram(self.name)
        self.view = waiting(self.name, settings, kind)
        self.taken = self.missing = 0
        self.recall(received)
        self.unheard = 0.0
        """Seconds without a sample while the agent was listening. The agent's own outages do not count."""
        self.stale = False
        self.changed = True
        """Whether the view is behind the monitor."""
        self.holding = True
        """Whether the monitor may be holding samples back, to put late ones in order."""
        self._patience = STALE_AFTER
        self._stuck = False
        self._told: tuple[str, list[str], str] | None = None

    def recall(self, received: float) -> None:
        """Sets the time of day at which the last sample came, as when it is restored."""
        self.received = received
        """This is only shown. Ages are measured from `heard`, which is on the monotonic clock."""
        self.heard = time.monotonic() - max(time.time() - received, 0.0)
        self._advanced = self.heard, self.received

    def describe(self, description: Description) -> None:
        if description != self.description:
            self.description, self.changed = description, True

    @property
    def backlog(self) -> int:
        return self.inbox.size + self.unread

    @property
    def overdue(self) -> bool:
        """Whether it has had no new sample for too long. A sender that repeats itself sends none."""
        return time.monotonic() - self._last_news()[0] > self._patience

    def note_fed(self, fed: int, taken: int, dropped: int) -> None:
        self.taken += taken
        self.changed |= bool(fed or taken or dropped)
        if fed:
            self._stuck = dropped >= fed
        if fed > dropped:
            self._advanced = self.heard, self.received

    def outlived(self, view: View, stale_after: float | None) -> bool:
        """Sets how long it may be silent, from the view's sampling interval, and says if it is overdue."""
        self._patience = stale_after or max(STALE_AFTER, STALE_INTERVALS * (view.report.interval or 0))
        return self.overdue

    def show(self, view: View, stale_after: float | None) -> None:
        """Publishes a refresh's result, without the estimates if the queue is stale."""
        self.view, self.stale = view, self.outlived(view, stale_after)
        if self.stale:
            since = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(self._last_news()[1]))
            suspects = "the server and the probe" if self.polled else "the sender, its clock and the broker"
            advice = f"No new sample has come since {since}. Check {suspects}."
            self.view = withheld(self.name, view, Status.STALE, advice)
        self._tell(self.view.report)

    def age(self, stale_after: float | None) -> None:
        """Turns stale when the time has come, once it has had a refresh. Only a refresh turns it back."""
        if self._told and not self.stale and self.overdue:
            self.show(self.view, stale_after)

    def _last_news(self) -> tuple[float, float]:
        return self._advanced if self._stuck else (self.heard, self.received)

    def _tell(self, report: Report) -> None:
        told, self._told = self._told, (report.status, report.warnings, report.drift.state)
        if told is None or told[:2] != self._told[:2]:
            calm = (has_estimate(report) or report.status in _EARLY) and not report.warnings
            codes = ", ".join([report.status, *report.warnings])
            message = " ".join([f"{codes}.", *report.advice])
            log.log(logging.INFO if calm else logging.WARNING, "queue %r is %s", self.name, message)
        was_firing = told is not None and told[2] == "firing"
        if report.drift.state == "firing" and not was_firing:
            log.warning("queue %r has drifted: %s", self.name, report.drift.summary)
        elif was_firing and report.drift.state != "firing":
            log.info("queue %r has stopped drifting", self.name)
