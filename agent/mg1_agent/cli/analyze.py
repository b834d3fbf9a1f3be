"""`mg1-agent analyze`: the daemon's answer for each recorded file, as one window."""

import argparse
import shutil
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from mg1_agent.cli import BAD_INPUT, flags, tell
from mg1_agent.errors import InputError

if TYPE_CHECKING:
    from mg1_agent.monitor import Monitor
    from mg1_agent.settings import Settings

NO_ESTIMATE = 3
_BLOCK = 100_000
_PICTURES = (".png", ".svg", ".pdf")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 done; 2 bad usage or file; 3 at least one file has no estimate."
    add, or_auto = parser.add_argument, flags.positive_or_auto
    add("files", nargs="+", metavar="FILE", help="a table of times and workloads; - is stdin")
    rate = "work cleared in a second, such as bytes (default: 1, for a workload in seconds)"
    add("--drain-rate", metavar="R|auto", type=or_auto, default=1.0, help=rate)
    add("--interval", metavar="S", type=or_auto, help="seconds between samples (default: from the times)")
    add("--at", metavar="W,W", type=_points, help="service times, in seconds, at which to give the CDF")
    names = "likelihood (the default), two-stage or one-stage"
    add("--estimator", metavar="NAME", default="likelihood", help=names)
    add("--drift", action="store_true", help="say when service times changed")
    add("--reference", metavar="N", type=flags.count, help="samples that define normal (default: 20000)")
    add("--json", action="store_true", help="print one report a line, in the order of the files")
    add("--plot", metavar="FILE", type=_picture, help="draw the CDF with its band: .png, .svg or .pdf")
    flags.add_table_flags(parser)


def execute(args: argparse.Namespace) -> int:
    from mg1_agent.inputs.text import file_name
    from mg1_agent.outputs.text import render

    settings = _settings(args)
    status, curves, gap = 0, [], ""
    for path in args.files:
        try:
            monitor = _fed_monitor(path, settings, args)
        except InputError as error:
            tell(str(error))
            if args.json:  # a later line would be taken for this file's
                return BAD_INPUT
            status = BAD_INPUT
            continue
        name, report = file_name(path), monitor.report()
        width = min(shutil.get_terminal_size().columns, 100)
        print(report.to_json() if args.json else gap + render(report, name, width), flush=True)
        gap = "\n\n"
        if report.status != "ok":
            status = status or NO_ESTIMATE
        elif args.plot:
            curves.append((name, report, monitor.curve()))
    if curves:
        from mg1_agent.outputs import plot

        plot.save([plot.Curve(*curve) for curve in curves], args.plot)
    elif args.plot:
        tell(f"there is no estimate to draw, so {args.plot} was not written")
    return status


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
    )


def _fed_monitor(path: str, settings: "Settings", args: argparse.Namespace) -> "Monitor":
    from mg1_agent.cli.progress import progress_bar, read_and_tell
    from mg1_agent.inputs.text import file_name
    from mg1_agent.monitor import DROP_REASONS, Monitor

    monitor, dropped = Monitor(settings), Counter[str]()
    times, workloads, _ = read_and_tell(path, flags.table_options(args))
    with progress_bar(f"analysing {file_name(path)}", len(times)) as advance:
        for start in range(0, len(times), _BLOCK):
            dropped.update(monitor.add(times[start : start + _BLOCK], workloads[start : start + _BLOCK]))
            advance(start + _BLOCK)
        dropped.update(monitor.flush(final=True))
    for reason, count in (+dropped).items():
        tell(f"{file_name(path)}: dropped {count:,} of {len(times):,} samples: {DROP_REASONS[reason]}")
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
