"""Service-time distributions as a picture. matplotlib is an extra, and only this module imports it."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from mg1_agent.findings import format_time
from mg1_agent.outputs.figures import quantile_name
from mg1_agent.report import CdfPoint, Report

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
    if body and max(body) > _WIDE_RANGE * min(body):
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: format_time(seconds)))
    axes.xaxis.set_minor_formatter(NullFormatter())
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


def save(curves: Sequence[Curve], path: Path) -> None:
    """The suffix chooses the format."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # from a file's name in another script
        draw(curves).savefig(path)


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
    return f"{curve.name} ({report.samples:,} samples, {method}{warnings})"
