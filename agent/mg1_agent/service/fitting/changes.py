"""Tells the log when a queue's fields change, and when that or a reload costs its windows their samples."""

import logging
from collections.abc import Collection

log = logging.getLogger(__name__)

SHRUNK = 0.8
"""A window that falls under this share of its samples has lost some. One set by duration varies less."""


class ChangeLog:
    def __init__(self, queue: str) -> None:
        self._queue = queue
        self._fields = ""
        self._samples = 0
        """In the largest window, at the last refresh."""
        self._change = ""
        self._watch_for = 0
        """For how many more samples the change may show in the windows: until all of theirs are new."""

    def note(self, change: str) -> None:
        self._change, self._watch_for = change, self._samples

    def note_samples(self, names: Collection[str], taken: int) -> None:
        fields = ", ".join(sorted(names))
        if self._fields and fields != self._fields:
            change = f"its fields changed from {self._fields} to {fields}"
            if "fields" not in self._change:  # or a sender that alternates would fill the log
                log.info("queue %r: %s", self._queue, change)
            self.note(change)
        self._fields = fields
        self._watch_for -= taken

    def note_windows(self, samples: int) -> None:
        if self._change and samples < SHRUNK * self._samples:
            message = "queue %r has lost samples from its windows (%d are left of %d), because %s"
            log.warning(message, self._queue, samples, self._samples, self._change)
            self._change = ""
        elif self._watch_for <= 0:
            self._change = ""
        self._samples = samples
