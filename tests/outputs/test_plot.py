"""The picture of a CDF."""

import numpy as np
import pytest
from msgspec.structs import replace

from mg1_agent.outputs.plot import Curve, draw, draw_steps, save
from mg1_agent.report import CdfPoint, Quantile, Report
from tests.outputs.reports import MEAN_ONLY

REPORT = Report(status="ok", warnings=["bursts"], estimator="likelihood", samples=9)


def test_the_band_is_the_interval_and_an_open_bound_reaches_the_edge():
    (axes,) = draw([Curve("a", REPORT, [CdfPoint(1, 0.3, 0.2, 0.4), CdfPoint(2, 0.8, 0.7, None)])]).axes
    assert axes.lines[0].get_xydata().tolist() == [[1, 0.3], [2, 0.8]]
    corners = set(map(tuple, axes.collections[0].get_paths()[0].vertices))
    assert corners == {(1, 0.2), (1, 0.4), (2, 0.7), (2, 1)}
    assert axes.get_xscale() == "linear"


def test_without_intervals_there_is_no_band_and_decades_get_a_log_axis():
    (axes,) = draw([Curve("a", REPORT, [CdfPoint(0.001, 0.3), CdfPoint(2, 0.8)])]).axes
    assert not axes.collections
    assert axes.get_xscale() == "log"


def test_a_name_stays_text_and_warnings_are_shown(tmp_path):
    save(draw([Curve(r"_a$\b$.csv", REPORT, [CdfPoint(1, 0.3), CdfPoint(2, 0.8)])]), tmp_path / "a.svg")
    assert r"_a$\b$.csv (9 samples, likelihood; warning: bursts)" in (tmp_path / "a.svg").read_text()


def test_a_mean_alone_is_an_upright_line_in_its_interval():
    (axes,) = draw([Curve("a", MEAN_ONLY, []), Curve("b", REPORT, [CdfPoint(0.1, 0.3)])]).axes
    assert axes.lines[0].get_xdata().tolist() == [0.05, 0.05]
    assert axes.patches[0].get_x() == 0.049
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        "a (5,000 samples, only the mean is known: 50 ms)",
        "b (9 samples, likelihood; warning: bursts)",
    ]


def test_steps_are_level_lines_on_a_calendar_that_break_where_there_is_no_figure():
    hours = [
        {"start": 86_400 * 20_000 + 3600 * at, "end": 86_400 * 20_000 + 3600 * (at + 1)} for at in (0, 1)
    ]
    shaped = replace(REPORT, quantiles=[Quantile(0.99, 9.0, 8.0, 10.0)], **hours[0])
    (axes,) = draw_steps([("a$\\b$\x1b", [shaped, replace(MEAN_ONLY, **hours[1])])]).axes
    lines = {
        line.get_label(): line.get_xydata()[np.isfinite(line.get_xydata()).all(axis=1)] for line in axes.lines
    }
    assert lines["p99"].tolist() == [[20_000, 9], [pytest.approx(20_000 + 1 / 24), 9]]
    assert lines["mean"][:, 1].tolist() == [0.05, 0.05]
    assert (axes.get_yscale(), len(axes.patches), axes.get_title("left")) == ("log", 1, r"a$\b$\x1b")
    axes.figure.draw_without_rendering()
    assert "01:00" in [label.get_text() for label in axes.get_xticklabels()]
