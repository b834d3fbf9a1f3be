"""Service-time distributions as a picture. matplotlib is an extra, and only this module imports it."""

import textwrap
import warnings
from collections.abc import Sequence
from math import nan
from pathlib import Path
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from mg1_agent.findings import format_time
from mg1_agent.outputs.figures import as_date, quantile_name
from mg1_agent.report import Bounded, CdfPoint, Quantile, Report
from mg1_agent.text import printable

MOST_QUEUES = 10
"""matplotlib has this many colours, and more panels of steps would not fit a page."""
_STEP_LEVELS = (0.99, 0.95, 0.5)
_DAY = 86_400
"""matplotlib counts dates in days."""
_LABEL_WIDTH = 95
_WIDE_RANGE = 30
"""Where the slow jobs take this many times as long as the quick ones, the time axis is logarithmic."""


class Curve(NamedTuple):
    """One file's estimate, at enough points to draw; at none, if only its mean is known."""

    name: str
    report: Report
    points: Sequence[CdfPoint]


def draw(curves: Sequence[Curve]) -> Figure:
    """Each CDF with its 95% band, and with the codes of its warnings in the legend."""
    figure = Figure(figsize=(8, 5), dpi=120, layout="constrained")
    axes = figure.add_subplot()
    banded = [
        _draw_curve(axes, curve, annotate=len(curves) == 1)
        if curve.points
        else _draw_mean(axes, curve.report)
        for curve in curves
    ]
    body = [p.w for curve in curves for p in curve.points if 0.2 < p.value < 0.98 and p.w > 0]
    body += [curve.report.mean.value for curve in curves if not curve.points and curve.report.mean.value]
    body += [quantile.value for curve in curves for quantile in curve.report.quantiles if quantile.value > 0]
    axes.set(**{"xscale": "log"} if _spans_decades(body) else {"xlim": (0, None)})
    _label_times(axes.xaxis)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(ylim=(0, 1.02), xlabel="service time", ylabel="share of jobs that take at most this long")
    axes.set_title("Service times" + (", with 95% intervals" if any(banded) else ""), loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    # Given outright, a label may begin with an underscore; and a file's name is not mathematics.
    legend = axes.legend(axes.get_lines(), map(_label, curves), loc="lower right", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def draw_steps(queues: Sequence[tuple[str, Sequence[Report]]]) -> Figure:
    """A panel for each queue, with its percentiles and mean over time. Steps with a warning are hatched."""
    figure = Figure(figsize=(9, 1 + 3 * len(queues)), dpi=120, layout="constrained")
    dated = all(as_date(report.start) for _, reports in queues for report in reports)
    panels = figure.subplots(len(queues), sharex=True, squeeze=False)[:, 0]
    for axes, (name, reports) in zip(panels, queues, strict=True):
        _draw_panel(axes, reports, _DAY if dated else 1)
        axes.set_title(
            textwrap.fill(printable(name), _LABEL_WIDTH), loc="left", size="medium", parse_math=False
        )
    panels[-1].set_xlabel("UTC" if dated else "time, in seconds")
    if dated:
        with rc_context({"date.converter": "concise"}):
            panels[-1].xaxis_date("UTC")
    return figure


def _draw_panel(axes: Axes, reports: Sequence[Report], unit: float) -> None:
    spans = [((report.start or 0) / unit, (report.end or 0) / unit) for report in reports]
    lines: dict[str, list[Bounded | Quantile]] = {
        quantile_name(p): [next((q for q in each.quantiles if q.p == p), Bounded()) for each in reports]
        for p in _STEP_LEVELS
    }
    lines["mean"] = [report.mean for report in reports]
    times = [time for span in spans for time in (*span, nan)]
    for label, figures in lines.items():
        values, lower, upper = (
            [getattr(each, part) or nan for each in figures for _ in range(3)]
            for part in ("value", "lower", "upper")
        )
        (line,) = axes.plot(times, values, label=label, linestyle="--" if label == "mean" else "-")
        axes.fill_between(times, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0)
    for at, span in enumerate(span for span, report in zip(spans, reports, strict=True) if report.warnings):
        axes.axvspan(
            *span, fill=False, hatch="//", color="0.85", linewidth=0, zorder=0, label="" if at else "warning"
        )
    shown = [each.value for figures in lines.values() for each in figures if each.value]
    axes.set(**{"yscale": "log"} if _spans_decades(shown) else {"ylim": (0, None)})
    _label_times(axes.yaxis)
    axes.set_ylabel("service time, with 95% intervals")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _spans_decades(times: Sequence[float]) -> bool:
    return bool(times) and max(times) > _WIDE_RANGE * min(times)


def _label_times(axis: Axis) -> None:
    if axis.get_scale() == "log":
        axis.set_major_locator(LogLocator(subs=(1, 3)))
    axis.set_major_formatter(FuncFormatter(lambda seconds, _: format_time(seconds)))
    axis.set_minor_formatter(NullFormatter())


def save(figure: Figure, path: Path) -> None:
    """The suffix chooses the format."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # from a file's name in another script
        figure.savefig(path)


def _draw_curve(axes: Axes, curve: Curve, annotate: bool) -> bool:
    """Returns whether it has a band."""
    points = curve.points
    times = [point.w for point in points]
    (line,) = axes.plot(times, [point.value for point in points], linewidth=1.5)
    banded = any(point.lower is not None or point.upper is not None for point in points)
    if banded:
        lower = [0.0 if point.lower is None else point.lower for point in points]
        upper = [1.0 if point.upper is None else point.upper for point in points]
        axes.fill_between(times, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0)
    for quantile in curve.report.quantiles if annotate else ():
        place = (quantile.value, quantile.p)
        axes.scatter(*place, s=14, color=line.get_color())
        label = f"{quantile_name(quantile.p)} {format_time(quantile.value)}"
        axes.annotate(label, place, xytext=(5, -12), textcoords="offset points", fontsize="small")
    return banded


def _draw_mean(axes: Axes, report: Report) -> bool:
    """An upright line, dashed so that it is not taken for jobs that all take the same time."""
    mean = report.mean
    (line,) = axes.plot([mean.value or 0.0] * 2, [0, 1], linewidth=1.5, linestyle="--")
    if mean.lower is None or mean.upper is None:
        return False
    axes.axvspan(mean.lower, mean.upper, color=line.get_color(), alpha=0.25, linewidth=0)
    return True


def _label(curve: Curve) -> str:
    report = curve.report
    warnings = f"; warning: {', '.join(report.warnings)}" if report.warnings else ""
    method = (
        report.estimator if curve.points else f"only the mean is known: {format_time(report.mean.value or 0)}"
    )
    return f"{printable(curve.name, _LABEL_WIDTH)} ({report.samples:,} samples, {method}{warnings})"
