"""`mg1-agent watch`: a probe and the daemon in one process, with a live table."""

import argparse
import asyncio
import contextlib
import logging
import signal
from typing import TYPE_CHECKING

from mg1_agent.cli import flags, http_flags, probe_flags
from mg1_agent.errors import InputError

if TYPE_CHECKING:
    from mg1_agent.outputs.live_table import LiveTable
    from mg1_agent.service.daemon import Daemon

REFRESH = 2.0
"""Seconds between estimates: someone is waiting for them."""
REDRAW = 1.0
REFERENCE = "2m"
"""Short enough that a look of a few minutes can show a change."""


def configure(parser: argparse.ArgumentParser) -> None:
    for declared, child in probe_flags.add_kinds(parser):
        add = child.add_argument
        add("--queue", metavar="NAME", help=probe_flags.queue_help(declared))
        if declared.of_workload:
            rate = "the work that the server clears in a second, or auto (default: %(default)s)"
            default = declared.drain_rate
            add("--drain-rate", metavar="R", type=flags.positive_or_auto, default=default, help=rate)
        else:
            flags.add_workers_flag(child)
        normal = "the samples, or the time, that define normal for the drift alarm (default: %(default)s)"
        add("--reference", metavar="N|DURATION", default=REFERENCE, help=normal)
        http_flags.add_to(child)
        add("--duration", metavar="S", type=flags.positive, help="stop after this long")


def execute(args: argparse.Namespace) -> int:
    probe = probe_flags.probe_of(args)
    probe.check()

    from mg1_agent.outputs.live_table import LiveTable
    from mg1_agent.service import process
    from mg1_agent.service.config import Config, QueueConfig, scalars
    from mg1_agent.service.intake import probing
    from mg1_agent.settings import DriftSettings
    from mg1_agent.shards import ALONE

    try:
        drift = DriftSettings(**scalars.reference(args.reference))  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"--reference: {error}") from None
    given = {key: value for key, value in vars(args).items() if key in ("workers", "drain_rate")}
    config = Config(
        queues=(QueueConfig(probe=probe, **given),),
        http=http_flags.config_of(args),
        refresh=REFRESH,
        drift=drift,
    )
    survives_hangup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN  # as under nohup

    async def show(daemon: "Daemon") -> None:
        if not survives_hangup:  # the daemon would take the closing of the terminal for a reload
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, signal.raise_signal, signal.SIGTERM)
        table.tell(f"Watching {probe}. The status page is {daemon.url}/ and Ctrl-C stops.")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(args.duration):
                while True:
                    table.show(daemon.reports(), unreachable=daemon.failing_probes)
                    await asyncio.sleep(REDRAW)

    with LiveTable() as table:
        log, handler = logging.getLogger("mg1_agent"), _AboveTable(table)
        probing.log.setLevel(logging.INFO)  # the rest of the daemon's news would repeat the table
        log.addHandler(handler)
        try:
            return asyncio.run(process.serve(lambda: config, ALONE, beside=show))
        finally:
            log.removeHandler(handler)


class _AboveTable(logging.Handler):
    def __init__(self, table: "LiveTable") -> None:
        super().__init__()
        self._table = table

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # the next drawing meets the same closed pipe, and ends us
            for line in self.format(record).splitlines():
                self._table.tell(line, "yellow" if record.levelno >= logging.WARNING else "")
