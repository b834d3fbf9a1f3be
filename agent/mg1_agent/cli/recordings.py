"""Reads recorded samples for a command, with a progress bar, and prints the reader's notes on stderr."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mg1_agent.arrays import Floats
from mg1_agent.cli import tell
from mg1_agent.cli.progress import progress_bar
from mg1_agent.errors import InputError
from mg1_agent.inputs.tables import Options, Table, read_tables
from mg1_agent.inputs.textfile import file_name
from mg1_agent.monitor import in_time_order
from mg1_agent.samples import WORKLOAD, Samples

if TYPE_CHECKING:
    from mg1_agent.inputs.prometheus.api import Prometheus


def read_all(path: str, options: Options) -> list[Table]:
    """Each queue of the file, in order of time."""
    size = None
    with suppress(OSError):  # the reader will say what is wrong
        size = Path(path).stat().st_size
    with progress_bar(f"reading {file_name(path)}", size) as advance:
        tables = read_tables(path, options, advance)
    for at, table in enumerate(tables):
        samples, turned = in_time_order(table.samples)
        tables[at] = table._replace(samples=samples)
        for note in filter(None, [*table.notes, turned]):
            tell(f"{file_name(path)}: {note}")
    return tables


def read_past(server: "Prometheus", since: float, options: Options) -> list[Table]:
    """Each queue that the selectors choose."""
    from mg1_agent.inputs.prometheus_tables import read_history

    try:
        with progress_bar(f"reading {server.name}", 1000) as advance:
            tables = read_history(server, since, options, lambda share: advance(round(1000 * share)))
    except InputError as error:
        raise InputError(f"{server.name}: {error}") from None
    for table in tables:
        for note in table.notes:
            tell(f"{server.name}: {note}")
    return tables


def read_one(path: str, options: Options) -> Samples:
    first, *others = read_all(path, options)
    if others:
        raise InputError(
            f"{file_name(path)}: it holds {len(others) + 1:,} series, such as {first.name!r} and "
            f"{others[0].name!r}: choose one, with a --where for each label"
        )
    return first.samples


def read_trace(path: str, options: Options) -> tuple[Floats, Floats]:
    """The arrival times and the sizes of jobs."""
    times, fields = read_one(path, replace(options, interval=None, counts=False, periodic=False))
    if WORKLOAD not in fields:
        raise InputError(f"{file_name(path)}: a trace needs each job's size: name that column with --value")
    return times, fields[WORKLOAD]
