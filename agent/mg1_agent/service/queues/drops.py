"""Counts every sample that is not taken, logs a few, and tells of those that never came."""

import logging
import time

from mg1_agent import monitor
from mg1_agent.inputs import payloads
from mg1_agent.mqtt.topics import LONGEST_NAME

log = logging.getLogger(__name__)

DROP_REASONS = {
    "retained": "a retained message is an old one, not a new sample",
    "unknown_topic": "no entry of `queues` matches the topic",
    "bad_name": f"the queue's name is empty, . or .., over {LONGEST_NAME} characters, or not printable",
    "name_taken": "another topic or probe already feeds a queue of this name",
    "other_series": "the topic already feeds its queue with another series; give each a topic of its own",
    "too_many_queues": "limits.queues is reached",
    "backlog_full": "this queue sends faster than the agent can take, and has its share of limits.backlog",
    "internal_error": "the agent failed on them; please report this",
    **payloads.DROP_REASONS,
    **monitor.DROP_REASONS,
}

PERIOD = 60.0
LINES_A_PERIOD = 20
EXCERPT = 80
MISSING_PERIOD = 600.0
"""Missing samples get one line in this time, for all queues: an unsteady sender misses some for ever."""


class Drops:
    """Logs each reason once a period for each topic; past a limit, only for its first topic."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(DROP_REASONS, 0)
        self._logged: dict[str, set[str]] = {}
        self._lines = 0
        self._period_end = self._missing_period_end = 0.0
        self._missing = 0

    def count(
        self, reason: str, count: int, topic: str, payload: bytes | None = None, detail: str = ""
    ) -> None:
        self.counts[reason] += count
        if (now := time.monotonic()) >= self._period_end:
            self._logged, self._lines, self._period_end = {}, 0, now + PERIOD
        topics = self._logged.setdefault(reason, set())
        if topic in topics or (topics and self._lines >= LINES_A_PERIOD):
            return
        topics.add(topic)
        self._lines += 1
        log.log(
            logging.INFO if reason in ("retained", "duplicate") else logging.WARNING,
            "dropped %d on %r as %s (%d so far): %s%s%s",
            count,
            topic[: 2 * LONGEST_NAME],
            reason,
            self.counts[reason],
            DROP_REASONS[reason],
            detail and f"; {detail}",
            "" if payload is None else f"; the message starts {payload[:EXCERPT].decode(errors='replace')!r}",
        )

    def note_missing(self, count: int, topic: str) -> None:
        """A broker tells no subscriber of what it drops, so a gap in the samples' times is the only sign."""
        self._missing += count
        if (now := time.monotonic()) >= self._missing_period_end:
            self._missing_period_end = now + MISSING_PERIOD
            log.warning(
                "%d samples never came on %r (%d so far, on all topics). Unless the sender paused, the "
                "broker dropped them while the agent was away or behind: let it hold more, which in "
                "Mosquitto is max_queued_messages, or send batches",
                count,
                topic[: 2 * LONGEST_NAME],
                self._missing,
            )
