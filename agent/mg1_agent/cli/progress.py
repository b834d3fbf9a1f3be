"""A progress bar for work that turns out to be long, and the reading of a file under one."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from mg1_agent.cli import tell
from mg1_agent.inputs.tables import Options, Table, read_table
from mg1_agent.inputs.text import file_name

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


def read_and_tell(path: str, options: Options) -> Table:
    """A file's samples. What the user should know of how it was read goes to stderr."""
    size = None
    with suppress(OSError):  # the reader will say what is wrong
        size = Path(path).stat().st_size
    with progress_bar(f"reading {file_name(path)}", size) as advance:
        table = read_table(path, options, advance)
    for note in table.notes:
        tell(f"{file_name(path)}: {note}")
    return table


def _new_bar(label: str, total: int | None, done: int) -> "Progress":
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True, emoji=False), transient=True, redirect_stdout=False)
    bar.add_task(escape(label), total=total, completed=done)
    return bar
