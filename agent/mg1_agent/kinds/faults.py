"""Internal errors, which cost a queue one answer and must not flood the log."""

import logging

log = logging.getLogger(__name__)


class FaultLog:
    """Logs the first failure of each part of one queue."""

    def __init__(self) -> None:
        self._failed: set[str] = set()

    def record(self, part: str) -> None:
        """Call it while the exception is being handled."""
        if part not in self._failed:
            log.exception("the %s failed; please report this", part)
        self._failed.add(part)
