"""The rules and the dashboard, as files. tests/end_to_end runs them against the agent."""

import json
import re
from itertools import combinations
from pathlib import Path

import jsonschema
import msgspec
import pytest
import yaml

from deploy.mixin import files, rules, thresholds
from tests.support import ROOT, shared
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


def test_every_alert_links_to_its_runbook_entry():
    for rule in ALERTS:
        page, anchor = rule["annotations"]["runbook_url"].split("#")
        assert anchor == rule["alert"].lower()
        assert f"\n### {rule['alert']}\n" in (ROOT / page).read_text()


def test_a_threshold_reaches_every_file_that_uses_it():
    changed = msgspec.structs.replace(thresholds.load(), max_load=0.8125, window="hour", job="watchers")
    for text in files.render(changed).values():
        assert all(new in text for new in ("0.8125", "hour", "watchers"))
        assert "recent" not in text


def test_a_misspelt_alert_is_refused_rather_than_left_out():
    limits = thresholds.load()
    limits.alerts["Mg1Overlaod"] = limits.alerts.pop("Mg1Overload")
    with pytest.raises(ValueError, match="no alert Mg1Overlaod"):
        rules.build(limits)


def test_the_dashboard_fits_grafanas_schema():
    schema = json.loads(shared("grafana-dashboard.schema.json").read_text())
    # Grafana takes any value in these two fields, which its schema mistranslates as "an object".
    schema["definitions"]["DynamicConfigValue"]["properties"]["value"] = {}
    schema["definitions"]["MatcherConfig"]["properties"]["options"] = {}
    jsonschema.validate(DASHBOARD, schema)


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
