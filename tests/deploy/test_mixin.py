"""The rules and the dashboard, as files. tests/end_to_end runs them against the agent."""

import json
import re
from itertools import combinations
from pathlib import Path

import msgspec
import pytest
import yaml

from deploy.mixin import files, rules, thresholds
from mg1_agent.outputs.metric_names import FAMILIES
from tests.support import ROOT
from tests.support.programs import succeed

RULES = ROOT / "deploy/monitoring/rules.yml"
CASES = Path(__file__).with_name("rules.test.yml")
ALERTS = [rule for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"] if "alert" in rule]
DASHBOARD = json.loads((ROOT / "deploy/monitoring/dashboard.json").read_text())


def test_the_generated_files_are_current():
    for path, text in files.render(thresholds.load()).items():
        assert path.read_text() == text, f"run `make mixin`: {path.name} is out of date"


def test_promtool_accepts_the_rules():
    assert f"{len(ALERTS) + 1} rules found" in succeed("promtool", "check", "rules", "--lint-fatal", RULES)


def test_the_rules_fire_and_stay_quiet_as_their_cases_say():
    assert "SUCCESS" in succeed("promtool", "test", "rules", CASES)


def test_every_alert_has_a_case_that_fires_and_one_that_stays_quiet():
    cases = [case for test in yaml.safe_load(CASES.read_text())["tests"] for case in test["alert_rule_test"]]
    covered = {(case["alertname"], bool(case["exp_alerts"])) for case in cases}
    assert covered == {(rule["alert"], fires) for rule in ALERTS for fires in (True, False)}


def test_every_alert_has_its_severity_in_the_manual_and_its_entry_in_the_runbook():
    rows = dict(re.findall(r"(?m)^\| `(\w+)` \| (.*)", (ROOT / "docs/alerts.md").read_text()))
    page = (ROOT / "agent/mg1_agent/outputs/page/runbook.html").read_text()
    for rule in ALERTS:
        name = rule["alert"]
        listed = next((severity for severity, names in rows.items() if f"[{name}]" in names), "warning")
        assert rule["labels"]["severity"] == listed
        assert f"/page/runbook.html#{name.lower()}" in rule["annotations"]["runbook_url"]
        assert f'<h3 id="{name.lower()}">{name}</h3>' in page
    assert not re.search(r'href="[^"]*\.md', page)


def test_a_runbook_of_ones_own_replaces_every_link():
    limits = msgspec.structs.replace(thresholds.load(), runbook="https://wiki.example/alerts")
    for rule in rules.build(limits)["groups"][0]["rules"][len(limits.objectives) :]:
        assert rule["annotations"]["runbook_url"] == f"https://wiki.example/alerts#{rule['alert'].lower()}"


def test_a_threshold_reaches_every_file_that_uses_it():
    changed = msgspec.structs.replace(thresholds.load(), max_load=0.8125, window="hour", job="watchers")
    for path, text in files.render(changed).items():
        if path.suffix != ".html":
            assert all(new in text for new in ("0.8125", "hour", "watchers"))
            assert "recent" not in text


def test_the_rules_and_the_dashboard_name_only_metrics_that_the_agent_has():
    used = set(re.findall(r"(?<![:\w])mg1_\w+", RULES.read_text() + json.dumps(DASHBOARD)))
    assert used - FAMILIES.keys() == set()


def test_a_misspelt_alert_is_refused_rather_than_left_out():
    limits = thresholds.load()
    limits.alerts["Mg1Overlaod"] = limits.alerts.pop("Mg1Overload")
    with pytest.raises(ValueError, match="no alert Mg1Overlaod"):
        rules.build(limits)


def test_panels_are_built_in_explained_and_clear_of_each_other():
    panels = DASHBOARD["panels"]
    assert {panel["type"] for panel in panels} == {"row", "stat", "state-timeline", "timeseries", "trend"}
    assert all(panel["description"] for panel in panels if panel["type"] != "row")
    assert len({panel["id"] for panel in panels}) == len(panels)

    def cells(box):
        assert box["x"] + box["w"] <= 24
        return {(box["x"] + x, box["y"] + y) for x in range(box["w"]) for y in range(box["h"])}

    for one, other in combinations(panels, 2):
        assert cells(one["gridPos"]).isdisjoint(cells(other["gridPos"])), (one["title"], other["title"])


def test_every_variable_that_is_used_is_defined():
    defined = {variable["name"] for variable in DASHBOARD["templating"]["list"]}
    used = set(re.findall(r"\$\{?([a-z]+)", json.dumps(DASHBOARD["panels"])))
    assert used == defined >= {"datasource", "queue", "window"}
