"""The picture of a CDF."""

from mg1_agent.outputs.plot import Curve, draw, save
from mg1_agent.report import CdfPoint, Report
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
