"""The log of the daemon and of its workers."""

import logging
import time


def log_to_stderr() -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler])
    logging.getLogger("mg1_agent").setLevel(logging.INFO)
    logging.raiseExceptions = False  # a log on a full disk must not add to the trouble
