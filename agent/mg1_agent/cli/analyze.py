"""`mg1-agent analyze`: the daemon's answer for each recorded queue, as one window or step by step."""

import argparse
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mg1_agent.cli import BAD_INPUT, flags, tell
from mg1_agent.errors import InputError
from mg1_agent.samples import DURATION_SUM

if TYPE_CHECKING:
    from mg1_agent.inputs.tables import Table
    from mg1_agent.settings import Settings

NO_ESTIMATE = 3
_DAY = 86_400.0
_FASTEST_SCRAPE = 1.0
"""Seconds. Advice asks no Prometheus to scrape faster."""
_PICTURES = (".png", ".svg", ".pdf")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 done; 2 bad usage or file; 3 at least one queue has no estimate."
    add, or_auto = parser.add_argument, flags.positive_or_auto
    add("files", nargs="*", metavar="FILE", help="times, and workloads, counts or totals; - is stdin")
    rate = "work cleared in a second, such as bytes (default: 1, for a workload in seconds)"
    add("--drain-rate", metavar="R|auto", type=or_auto, default=1.0, help=rate)
    add("--interval", metavar="S", type=or_auto, help="seconds between samples (default: from the times)")
    flags.add_workers_flag(parser)
    add("--at", metavar="W,W", type=_points, help="service times, in seconds, at which to give the CDF")
    names = "likelihood (the default), two-stage or one-stage"
    add("--estimator", metavar="NAME", default="likelihood", help=names)
    add("--drift", action="store_true", help="say when service times changed")
    normal = "the samples, or the time, that define normal (default: 20000)"
    add("--reference", metavar="N|DURATION", type=_reference, help=normal)
    add(
        "--step", metavar="DURATION", type=flags.duration, help="give a report for each such span, such as 1h"
    )
    add("--json", action="store_true", help="print one report a line, for each queue in turn")
    add("--plot", metavar="FILE", type=_picture, help="draw the CDF, or the steps, as .png, .svg or .pdf")
    flags.add_table_flags(parser)
    past = parser.add_argument_group(
        "reading from Prometheus, in place of a file",
        "Give --timer, or a selector in each --field, as in --field busy=jobs_busy. The rest comes from the "
        "environment: MG1_PROMETHEUS_TOKEN, or MG1_PROMETHEUS_USERNAME and MG1_PROMETHEUS_PASSWORD (for a "
        "file, add _FILE to a secret's name); MG1_PROMETHEUS_TENANT; MG1_PROMETHEUS_CA_FILE.",
    )
    past.add_argument("--prometheus", metavar="URL", help="such as http://localhost:9090")
    past.add_argument("--timer", metavar="SELECTOR", help="a timer, without its _count or _sum")
    past.add_argument("--since", metavar="DURATION", type=flags.duration, help="how far back (default: 24h)")


def execute(args: argparse.Namespace) -> int:
    from mg1_agent.cli.analyze_results import Result, analyzed, save_plot, texts

    def kept(result: Result) -> Result:
        results.append(result)
        return result

    settings, results = _settings(args), list[Result]()
    status, gap = 0, ""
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
        coming = map(kept, analyzed(source, tables, settings, args))
        if args.json:
            for result in coming:
                print(*(report.to_json() for report in result.reports), sep="\n", flush=True)
        else:
            for text in texts(source, coming, args):
                print(gap + text, flush=True)
                gap = "\n\n"
    if args.plot:
        save_plot(results, args)
    return status or (0 if all(result.has_estimate for result in results) else NO_ESTIMATE)


def _sources(args: argparse.Namespace) -> "list[tuple[str, Callable[[], list[Table]]]]":
    """The name of each file, or of the Prometheus, and the function that reads it."""
    from mg1_agent.cli.recordings import read_all, read_past
    from mg1_agent.inputs.textfile import file_name

    if args.timer is not None:
        args.fields = args.fields | _timer_fields(args)
    options = flags.table_options(args)
    sources = options.selection().sources
    if bool(args.files) == (args.prometheus is not None):
        raise InputError("give either a FILE or --prometheus URL (see `mg1-agent analyze --help`)")
    if args.files:
        if args.since:
            raise InputError("--since is for --prometheus")
        return [(file_name(path), partial(read_all, path, options)) for path in args.files]
    if not sources:
        raise InputError(
            "--prometheus needs --timer NAME, or a selector for each field: --field busy=jobs_busy"
        )
    if options.where:
        raise InputError('with --prometheus, choose series in the selectors, as in jobs_busy{pool="a"}')

    from mg1_agent.inputs.prometheus.api import Prometheus

    server = Prometheus(args.prometheus)
    return [(server.name, partial(read_past, server, args.since or _DAY, options))]


def _settings(args: argparse.Namespace) -> "Settings":
    from mg1_agent.settings import DriftSettings, Settings, Source, Window

    if args.reference and not args.drift:
        raise InputError("--reference is for --drift")
    if args.step and args.drift:
        raise InputError("--drift follows the whole input, so it does not go with --step")
    live = f"`mg1-agent watch {'timers' if args.timer else 'metrics'}` polls the target's page fast enough"
    stored = Source(fixed_fields=bool(args.timer), fastest_interval=_FASTEST_SCRAPE, alternative=live)
    return Settings(
        interval=args.interval,
        drain_rate=args.drain_rate,
        points=args.at,
        windows={"all": Window()},
        estimators=(args.estimator,),
        drift=DriftSettings(**args.reference or {}) if args.drift else None,
        workers=args.workers,
        source=stored if args.prometheus else Source(),
    )


def _check_kinds(tables: "list[Table]", name: str, args: argparse.Namespace) -> None:
    """Refuses a flag that is for another kind of sample, since it shows that the file has been misread."""
    kinds = {table.samples.kind for table in tables}
    if kinds == {"workload"} and args.workers not in (None, 1):
        raise InputError(
            f"{name}: --workers is for counts of jobs, and this is read as a workload: see --field"
        )
    if kinds == {"jobs"} and (args.estimator != "likelihood" or args.drain_rate != 1):
        flag = "--drain-rate" if args.drain_rate != 1 else f"--estimator {args.estimator}"
        raise InputError(f"{name}: {flag} is for a workload, and this is read as counts of jobs: see --value")
    if args.duration_unit and not any(DURATION_SUM in table.samples.fields for table in tables):
        raise InputError(f"{name}: --duration-unit is for duration_sum, which it lacks: see --field")


def _timer_fields(args: argparse.Namespace) -> dict[str, str]:
    """The sources that `--timer` stands for."""
    from mg1_agent.inputs.prometheus import timers
    from mg1_agent.inputs.prometheus.selector import Selector

    if args.value or not args.fields.keys().isdisjoint(("completed", DURATION_SUM)):
        raise InputError(
            "--timer already names completed and duration_sum: leave out their --field, or --value"
        )
    selector = Selector.parse(args.timer)
    name = timers.timer_name(selector.name)
    if not args.duration_unit and not timers.is_timer(name):
        raise InputError(
            f"by its name, {name!r} does not time jobs that have ended: if it does, give --duration-unit"
        )
    if not args.duration_unit and not timers.timer_unit(name):
        raise InputError(f"the name {name!r} does not say the unit of its times: give --duration-unit")
    parts = {"completed": timers.COUNT, DURATION_SUM: timers.SUM}
    return {field: selector._replace(name=name + suffix).text() for field, suffix in parts.items()}


def _reference(text: str) -> dict[str, Any]:
    """A bare number counts samples, and one with a unit is a duration."""
    try:
        float(text)
    except ValueError:
        return {"reference_seconds": flags.duration(text)}
    return {"reference": flags.count(text)}


def _points(text: str) -> tuple[float, ...]:
    return tuple(map(flags.positive, text.split(",")))


def _picture(text: str) -> Path:
    """Checks the plot's path before the analysis, which may take long."""
    path = Path(text)
    if path.suffix.lower() not in _PICTURES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in {' or '.join(_PICTURES)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    if find_spec("matplotlib") is None:
        raise argparse.ArgumentTypeError("needs matplotlib: pip install matplotlib")
    return path
