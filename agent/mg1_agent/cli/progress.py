"""A progress bar for work that turns out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

DELAY = 0.5
"""Work that ends sooner shows no bar."""


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yields the function to call with the amount done. The bar is on stderr, if that is a terminal."""
    start = time.monotonic()
    bar: Progress | None = None

    def advance(done: int) -> None:
        nonlocal bar
        if bar is None and sys.stderr.isatty() and time.monotonic() - start > DELAY:
            bar = _new_bar(label, total, done)
            stack.enter_context(bar)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    with ExitStack() as stack:
        yield advance


def _new_bar(label: str, total: int | None, done: int) -> "Progress":
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True, emoji=False), transient=True, redirect_stdout=False)
    bar.add_task(escape(label), total=total, completed=done)
    return bar
