"""The few kinds of panel that the dashboard is made of, all built into Grafana."""

from typing import Any

from grafana_foundation_sdk.builders import (
    bargauge,
    common,
    dashboard,
    heatmap,
    prometheus,
    stat,
    statetimeline,
    timeseries,
    trend,
)
from grafana_foundation_sdk.models.common import (
    BigValueColorMode,
    BigValueGraphMode,
    BigValueTextMode,
    DataSourceRef,
    GraphThresholdsStyleMode,
    LegendDisplayMode,
    LegendPlacement,
    TooltipDisplayMode,
    VisibilityMode,
    VizOrientation,
)
from grafana_foundation_sdk.models.dashboard import (
    DataTransformerConfig,
    DynamicConfigValue,
    FieldColorModeId,
    Threshold,
    ThresholdsMode,
    ValueMap,
    ValueMappingResult,
)
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = DataSourceRef(type_val="prometheus", uid="${datasource}")
BAND = ("estimate", "lower", "upper")


def query(expression: str, legend: str = "", ref: str = "A") -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(SOURCE).expr(expression).legend_format(legend).ref_id(ref)


def colours(base: str, *steps: tuple[float, str]) -> dashboard.ThresholdsConfig:
    """`base`, and each further colour from its value up."""
    levels = [Threshold(color=base), *(Threshold(value, colour) for value, colour in steps)]
    return dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(levels)


def words(meanings: dict[int, tuple[str, str]]) -> list[ValueMap]:
    """Shows each value as a word in a colour."""
    return [ValueMap({str(value): ValueMappingResult(*shown) for value, shown in meanings.items()})]


def figure(title: str, about: str, expression: str, legend: str = "") -> stat.Panel:
    """The present value. The query is an instant one, so that a withheld figure does not linger."""
    return (
        _titled(stat.Panel(), title, about, width=3, height=4)
        .with_target(query(expression, legend).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
        .graph_mode(BigValueGraphMode.NONE)
        .text_mode(BigValueTextMode.VALUE)
        .thresholds(colours("text"))
        .no_value("none")
    )


def verdict(title: str, about: str, expression: str, legend: str = "") -> stat.Panel:
    """A figure whose colour fills the panel. Grey stands for no answer."""
    return (
        figure(title, about, expression, legend)
        .color_mode(BigValueColorMode.BACKGROUND)
        .thresholds(colours("gray"))
    )


def lines(title: str, about: str, unit: str, queries: dict[str, str], width: int = 8) -> timeseries.Panel:
    """One query over time for each legend."""
    panel = _plotted(_titled(timeseries.Panel(), title, about, width), unit)
    for ref, (legend, expression) in zip("ABCDEFGH", queries.items(), strict=False):
        panel.with_target(query(expression, legend, ref).range())
    return panel


def with_limit(panel: timeseries.Panel, limit: float) -> timeseries.Panel:
    """Adds a dashed red line."""
    style = common.GraphThresholdsStyleConfig().mode(GraphThresholdsStyleMode.DASHED)
    return (
        panel.thresholds(colours("transparent", (limit, "red"))).thresholds_style(style).axis_soft_max(limit)
    )


def band(title: str, about: str, unit: str, expressions: list[str], width: int = 8) -> timeseries.Panel:
    """An estimate over time, in its interval. The expressions are in the order of BAND."""
    return _shaded(lines(title, about, unit, dict(zip(BAND, expressions, strict=True)), width))


def curve(title: str, about: str, expressions: list[str]) -> trend.Panel:
    """A present share against the label `w`, in its interval."""
    panel = _plotted(_titled(trend.Panel(), title, about, width=12), "percentunit").x_field("w")
    for name, expression in zip(BAND, expressions, strict=True):
        panel.with_target(query(expression, ref=name).instant().format(PromQueryFormat.TABLE))
    steps = {
        "merge": {},
        "organize": {
            "excludeByName": {"Time": True},
            "renameByName": {f"Value #{name}": name for name in BAND},
        },
        "convertFieldType": {"conversions": [{"targetField": "w", "destinationType": "number"}]},
        "sortBy": {"sort": [{"field": "w"}]},
    }
    panel.transformations([DataTransformerConfig(name, options=options) for name, options in steps.items()])
    in_seconds = [DynamicConfigValue("unit", "s")]
    return _shaded(panel).show_points(VisibilityMode.ALWAYS).override_by_name("w", in_seconds)


def timeline(title: str, about: str, expression: str, legend: str, width: int = 12) -> statetimeline.Panel:
    """One strip over time for each series."""
    return (
        _titled(statetimeline.Panel(), title, about, width, height=6)
        .with_target(query(expression, legend).range())
        .color_scheme(dashboard.FieldColor().mode(FieldColorModeId.FIXED).fixed_color("gray"))
        .show_value(VisibilityMode.NEVER)
        .merge_values(True)
        .legend(common.VizLegendOptions().show_legend(False))
    )


def ranking(title: str, about: str, unit: str, expression: str, legend: str) -> bargauge.Panel:
    """One bar for the present value of each series."""
    return (
        _titled(bargauge.Panel(), title, about, width=12)
        .with_target(query(expression, legend).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
        .orientation(VizOrientation.HORIZONTAL)
        .thresholds(colours("blue"))
        .unit(unit)
        .min(0)
    )


def buckets(title: str, about: str, expression: str) -> heatmap.Panel:
    """A histogram of seconds over time. The expression gives its cumulative buckets, by `le`."""
    return (
        _titled(heatmap.Panel(), title, about, width=24, height=12)
        .with_target(query(expression, "{{le}}").range().format(PromQueryFormat.HEATMAP))
        .calculate(False)
        .y_axis(heatmap.YAxisConfig().unit("s"))
    )


def _titled(panel: Any, title: str, about: str, width: int, height: int = 8) -> Any:
    return panel.title(title).description(about).datasource(SOURCE).span(width).height(height)


def _plotted(panel: Any, unit: str) -> Any:
    legend = common.VizLegendOptions().display_mode(LegendDisplayMode.LIST).placement(LegendPlacement.BOTTOM)
    return (
        panel.unit(unit)
        .min(0)
        .line_width(2)
        .legend(legend.show_legend(True))
        .tooltip(common.VizTooltipOptions().mode(TooltipDisplayMode.MULTI))
    )


def _shaded(panel: Any) -> Any:
    blue = DynamicConfigValue("color", {"mode": "fixed", "fixedColor": "blue"})
    unseen = [
        blue,
        DynamicConfigValue("custom.lineWidth", 0),
        DynamicConfigValue("custom.showPoints", "never"),
        DynamicConfigValue("custom.hideFrom", {"legend": True, "tooltip": False, "viz": False}),
    ]
    fill = [DynamicConfigValue("custom.fillBelowTo", "lower"), DynamicConfigValue("custom.fillOpacity", 25)]
    return (
        panel.override_by_name("estimate", [blue])
        .override_by_name("lower", unseen)
        .override_by_name("upper", unseen + fill)
    )
