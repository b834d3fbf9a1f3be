"""The text of each generated file."""

import json
from pathlib import Path
from typing import Any

import yaml

from deploy.mixin import dashboard, rules, runbook
from deploy.mixin.thresholds import Thresholds

DEPLOY = Path(__file__).resolve().parents[1]
ROOT = DEPLOY.parent
NOTICE = "# Written by `make mixin` from deploy/mixin. The numbers are in thresholds.yaml there.\n"


def render(limits: Thresholds) -> dict[Path, str]:
    groups = rules.build(limits)
    alerts, checks = ((ROOT / "docs" / page).read_text(encoding="utf-8") for page in runbook.SOURCES)
    resource = {
        "apiVersion": "monitoring.coreos.com/v1",
        "kind": "PrometheusRule",
        "metadata": {"name": "mg1-agent"},
        "spec": groups,
    }
    return {
        DEPLOY / "monitoring/rules.yml": _to_yaml(groups),
        DEPLOY / "kubernetes/monitored/prometheusrule.yaml": _to_yaml(resource),
        DEPLOY / "monitoring/dashboard.json": json.dumps(dashboard.build(limits), indent=1) + "\n",
        ROOT / "agent/mg1_agent/outputs/page/runbook.html": runbook.render(alerts, checks),
    }


class _Dumper(yaml.SafeDumper):
    """Writes an expression of several lines as a block."""

    def represent_scalar(self, tag: str, value: str, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


def _to_yaml(content: dict[str, Any]) -> str:
    return NOTICE + yaml.dump(content, Dumper=_Dumper, sort_keys=False, width=200)
