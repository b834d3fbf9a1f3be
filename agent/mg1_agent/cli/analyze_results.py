"""The reports that `analyze` makes of each queue, and how it shows them."""

import argparse
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from mg1_agent.cli import tell
from mg1_agent.cli.progress import progress_bar
from mg1_agent.inputs.tables import Table
from mg1_agent.inputs.textfile import file_name
from mg1_agent.monitor import DROP_REASONS, Monitor, steps
from mg1_agent.outputs import report_text
from mg1_agent.outputs.figures import has_estimate
from mg1_agent.report import CdfPoint, Report
from mg1_agent.samples import Samples
from mg1_agent.settings import Settings

_BLOCK = 100_000
_WIDEST_TEXT = 100


class Result(NamedTuple):
    name: str
    reports: list[Report]
    """One for each step, or one for all the samples."""
    curve: list[CdfPoint]

    @property
    def has_estimate(self) -> bool:
        return any(map(has_estimate, self.reports))

    @property
    def busy_time(self) -> float:
        """Seconds of work a second, summed over the steps. It ranks the queues."""
        return sum((each.mean.value or 0) * (each.arrival_rate.value or 0) for each in self.reports)


def analyzed(
    source: str, tables: list[Table], settings: Settings, args: argparse.Namespace
) -> Iterator[Result]:
    """Steps begin with a file's first sample. In Prometheus's past they follow the clock, in UTC."""
    origin = 0.0 if args.prometheus else min(float(table.samples.times[0]) for table in tables)
    for series, samples, _ in tables:
        name, total = source + (f": {file_name(series)}" if series else ""), len(samples.times)
        reports, dropped, done = [], Counter[str](), 0
        with progress_bar(f"analysing {name}", total) as advance:
            for step in steps.cut(samples, args.step, origin) if args.step else [None]:
                monitor, (times, fields) = Monitor(settings), step.samples if step else samples
                for start in range(0, len(times), _BLOCK):
                    block = slice(start, start + _BLOCK)
                    dropped.update(monitor.take(Samples(times[block], {n: fields[n][block] for n in fields})))
                    advance(done := done + len(times[block]))
                dropped.update(monitor.flush(final=True))
                report = replace(monitor.report(), series=series or None)
                reports.append(replace(report, start=step.start, end=step.end) if step else report)
        for reason, count in (+dropped).items():
            tell(f"{name}: dropped {count:,} of {total:,} samples: {DROP_REASONS[reason]}")
        yield Result(name, reports, monitor.curve() if args.plot and report.cdf and not args.step else [])


def texts(source: str, results: Iterator[Result], args: argparse.Namespace) -> Iterator[str]:
    """Each text is given as soon as its reports are made."""
    width = min(shutil.get_terminal_size().columns, _WIDEST_TEXT)
    if args.timer and not args.step:
        ranked = sorted(results, key=lambda result: -result.busy_time)
        if len(ranked) > 1:
            yield report_text.render_series([result.reports[0] for result in ranked], source, width)
            return
        results = iter(ranked)
    for name, reports, _ in results:
        yield (
            report_text.render_steps(reports, name, width)
            if args.step
            else report_text.render(reports[0], name, width)
        )


def save_plot(results: Sequence[Result], args: argparse.Namespace) -> None:
    from mg1_agent.outputs import plot

    if not (drawn := [result for result in results if result.has_estimate]):
        tell(f"there is no estimate to draw, so {args.plot} was not written")
        return
    if len(drawn) > plot.MOST_QUEUES and (args.step or args.timer):
        tell(f"{args.plot} shows the {plot.MOST_QUEUES} busiest of {len(drawn):,} series")
        drawn = sorted(drawn, key=lambda result: -result.busy_time)[: plot.MOST_QUEUES]
    if args.step:
        plot.save(plot.draw_steps([(name, reports) for name, reports, _ in drawn]), args.plot)
    else:
        plot.save(
            plot.draw([plot.Curve(name, reports[0], curve) for name, reports, curve in drawn]), args.plot
        )
