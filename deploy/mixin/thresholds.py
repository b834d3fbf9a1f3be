"""The shape of thresholds.yaml."""

from pathlib import Path
from typing import Literal

import msgspec


class Objective(msgspec.Struct, forbid_unknown_fields=True):
    queue: str
    p: float
    seconds: float


class Urgency(msgspec.Struct, forbid_unknown_fields=True):
    severity: str
    lasts: str = msgspec.field(name="for")


class Thresholds(msgspec.Struct, forbid_unknown_fields=True):
    job: str
    window: str
    estimator: str
    runbook: str | None
    objectives: list[Objective]
    max_load: float
    max_dropped_share: float
    dropped_share_over: str
    max_refresh_stretch: float
    drift_outlasts_restart: str
    alerts: dict[str, Urgency]
    detector_fails_within: str = "10m"
    growth_over_seconds: int = 120
    load_margin: float = 0.1
    max_missing_share: float = 0.05
    scheme: Literal["http", "https"] = "http"
    lost_state_seconds: int = 3600


def load() -> Thresholds:
    return msgspec.yaml.decode(Path(__file__).with_name("thresholds.yaml").read_bytes(), type=Thresholds)
