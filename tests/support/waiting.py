"""Waiting for a condition rather than for a time."""

import time


def wait_for(condition, what="the condition", *, timeout=60.0, every=0.05):
    """Polls `condition` and returns its first true result. A refused connection counts as not yet."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            last = condition()
        except (ConnectionError, TimeoutError) as error:
            last = error
        else:
            if last:
                return last
        if time.monotonic() > deadline:
            raise AssertionError(f"Waited {timeout:g} s for {what}; last saw {last!r}")
        time.sleep(every)
        every = max(every, min(every * 1.3, 0.25))
