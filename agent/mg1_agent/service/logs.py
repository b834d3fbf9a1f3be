"""The log of the daemon and of its workers."""

import logging
import time

from mg1_agent.text import printable


class _SafeFormatter(logging.Formatter):
    """A sender or a server can neither forge a line of the log nor send escape codes to its reader."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))

    def format(self, record: logging.LogRecord) -> str:
        """The lines of a traceback are indented, since an exception may quote outside text."""
        return "\n  ".join(map(printable, super().format(record).split("\n")))


def log_to_stderr() -> None:
    formatter = _SafeFormatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler])
    logging.getLogger("mg1_agent").setLevel(logging.INFO)
    logging.raiseExceptions = False  # a log on a full disk must not add to the trouble
