"""`mg1-agent analyze`: the daemon's answer for each recorded queue, as one window."""

import argparse
import shutil
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from mg1_agent.cli import BAD_INPUT, flags, tell
from mg1_agent.errors import InputError
from mg1_agent.samples import Samples

if TYPE_CHECKING:
    from mg1_agent.inputs.tables import Table
    from mg1_agent.monitor import Monitor
    from mg1_agent.settings import Settings

NO_ESTIMATE = 3
_DAY = 86_400.0
_BLOCK = 100_000
_PICTURES = (".png", ".svg", ".pdf")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 done; 2 bad usage or file; 3 at least one queue has no estimate."
    add, or_auto = parser.add_argument, flags.positive_or_auto
    add("files", nargs="*", metavar="FILE", help="times, and workloads or counts of jobs; - is stdin")
    rate = "work cleared in a second, such as bytes (default: 1, for a workload in seconds)"
    add("--drain-rate", metavar="R|auto", type=or_auto, default=1.0, help=rate)
    add("--interval", metavar="S", type=or_auto, help="seconds between samples (default: from the times)")
    flags.add_workers_flag(parser)
    add("--at", metavar="W,W", type=_points, help="service times, in seconds, at which to give the CDF")
    names = "likelihood (the default), two-stage or one-stage"
    add("--estimator", metavar="NAME", default="likelihood", help=names)
    add("--drift", action="store_true", help="say when service times changed")
    add("--reference", metavar="N", type=flags.count, help="samples that define normal (default: 20000)")
    add("--json", action="store_true", help="print one report a line, for each queue in turn")
    add("--plot", metavar="FILE", type=_picture, help="draw the CDF with its band: .png, .svg or .pdf")
    flags.add_table_flags(parser)
    past = parser.add_argument_group(
        "reading from Prometheus, in place of a file",
        "Each --field is then a selector, as in --field busy=jobs_busy. A login and a CA come from the "
        "environment: MG1_PROMETHEUS_TOKEN, or MG1_PROMETHEUS_USERNAME and MG1_PROMETHEUS_PASSWORD (for a "
        "file, add _FILE to a secret's name); MG1_PROMETHEUS_CA_FILE.",
    )
    past.add_argument("--prometheus", metavar="URL", help="such as http://localhost:9090")
    past.add_argument("--since", metavar="DURATION", type=flags.duration, help="how far back (default: 24h)")


def execute(args: argparse.Namespace) -> int:
    from msgspec.structs import replace

    from mg1_agent.inputs.textfile import file_name
    from mg1_agent.outputs.figures import has_estimate
    from mg1_agent.outputs.report_text import render

    settings = _settings(args)
    status, curves, gap = 0, [], ""
    for source, read in _sources(args):
        try:
            tables = read()
            _check_kinds(tables, source, args)
        except InputError as error:
            tell(str(error))
            if args.json:  # a later line would be taken for this file's
                return BAD_INPUT
            status = BAD_INPUT
            continue
        for series, samples, _ in tables:
            name = source + (f": {file_name(series)}" if series else "")
            monitor = _fed_monitor(samples, name, settings)
            report = replace(monitor.report(), series=series or None)
            width = min(shutil.get_terminal_size().columns, 100)
            print(report.to_json() if args.json else gap + render(report, name, width), flush=True)
            gap = "\n\n"
            if not has_estimate(report):
                status = status or NO_ESTIMATE
            elif args.plot:
                curves.append((name, report, monitor.curve() if report.cdf else []))
    if curves:
        from mg1_agent.outputs import plot

        plot.save([plot.Curve(*curve) for curve in curves], args.plot)
    elif args.plot:
        tell(f"there is no estimate to draw, so {args.plot} was not written")
    return status


def _sources(args: argparse.Namespace) -> "list[tuple[str, Callable[[], list[Table]]]]":
    """The name of each file, or of the Prometheus, and the function that reads it."""
    from mg1_agent.cli.recordings import read_all, read_past
    from mg1_agent.inputs.textfile import file_name

    options = flags.table_options(args)
    sources = options.selection().sources
    if bool(args.files) == (args.prometheus is not None):
        raise InputError("give either a FILE or --prometheus URL (see `mg1-agent analyze --help`)")
    if args.files:
        if args.since:
            raise InputError("--since is for --prometheus")
        return [(file_name(path), partial(read_all, path, options)) for path in args.files]
    if not sources:
        raise InputError("--prometheus needs a selector for each field, as in --field busy=jobs_busy")
    if options.where:
        raise InputError('with --prometheus, choose series in the selectors, as in jobs_busy{pool="a"}')

    from mg1_agent.inputs.prometheus.api import Prometheus

    server = Prometheus(args.prometheus)
    return [(server.name, partial(read_past, server, args.since or _DAY, options))]


def _settings(args: argparse.Namespace) -> "Settings":
    from mg1_agent.settings import DriftSettings, Settings, Window

    if args.reference and not args.drift:
        raise InputError("--reference is for --drift")
    drift = DriftSettings(reference=args.reference) if args.reference else DriftSettings()
    return Settings(
        interval=args.interval,
        drain_rate=args.drain_rate,
        points=args.at,
        windows={"all": Window()},
        estimators=(args.estimator,),
        drift=drift if args.drift else None,
        workers=args.workers,
    )


def _check_kinds(tables: "list[Table]", name: str, args: argparse.Namespace) -> None:
    """A flag for the other kind of samples shows that they are not what the user takes them for."""
    kinds = {table.samples.kind for table in tables}
    if kinds == {"workload"} and args.workers not in (None, 1):
        raise InputError(
            f"{name}: --workers is for counts of jobs, and this is read as a workload: see --field"
        )
    if kinds == {"jobs"} and (args.estimator != "likelihood" or args.drain_rate != 1):
        flag = "--drain-rate" if args.drain_rate != 1 else f"--estimator {args.estimator}"
        raise InputError(f"{name}: {flag} is for a workload, and this is read as counts of jobs: see --value")


def _fed_monitor(samples: Samples, name: str, settings: "Settings") -> "Monitor":
    from mg1_agent.cli.progress import progress_bar
    from mg1_agent.monitor import DROP_REASONS, Monitor

    monitor, dropped = Monitor(settings), Counter[str]()
    times, fields = samples
    with progress_bar(f"analysing {name}", len(times)) as advance:
        for start in range(0, len(times), _BLOCK):
            block = slice(start, start + _BLOCK)
            dropped.update(
                monitor.take(Samples(times[block], {n: column[block] for n, column in fields.items()}))
            )
            advance(block.stop)
        dropped.update(monitor.flush(final=True))
    for reason, count in (+dropped).items():
        tell(f"{name}: dropped {count:,} of {len(times):,} samples: {DROP_REASONS[reason]}")
    return monitor


def _points(text: str) -> tuple[float, ...]:
    return tuple(map(flags.positive, text.split(",")))


def _picture(text: str) -> Path:
    """Checked before the work, which may be long."""
    path = Path(text)
    if path.suffix.lower() not in _PICTURES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in {' or '.join(_PICTURES)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    if find_spec("matplotlib") is None:
        raise argparse.ArgumentTypeError("needs matplotlib: pip install matplotlib")
    return path
