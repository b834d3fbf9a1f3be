"""Reports of a pool of workers, in the states that every output must show."""

from msgspec.structs import replace

from mg1_agent.report import Bounded, CdfPoint, Drift, Quantile, Report

POOL = Report(
    status="ok",
    kind="jobs",
    estimator="likelihood",
    samples=5000,
    interval=0.02,
    screening=None,
    workers=4,
    cdf=[CdfPoint(0.05, 0.6, 0.58, 0.62)],
    quantiles=[Quantile(0.5, 0.044, 0.043, 0.045), Quantile(0.95, 0.105, 0.1, 0.11)],
    mean=Bounded(0.05, 0.049, 0.051),
    arrival_rate=Bounded(64, 62, 66),
    load=Bounded(0.8, 0.77, 0.83),
    wait=Bounded(0.03, 0.02, 0.04),
    drift=Drift("quiet", 0.1),
)
SLOWED = replace(
    POOL, drift=Drift("firing", 2.5, "median up 50%", change="slower", onset=1.8e9, ratio=1.5, mean=0.075)
)
MEAN_ONLY = replace(
    POOL,
    status="mean_only",
    advice=["Sample every 20 ms for the shape.", "More jobs would narrow this."],
    interval=5.0,
    cdf=[],
    quantiles=[],
    workers=None,
    load=Bounded(),
    wait=Bounded(),
)
