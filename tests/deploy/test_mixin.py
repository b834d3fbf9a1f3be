"""The rules and the dashboard, as files. tests/end_to_end runs them against the agent."""

import json
import re
from itertools import combinations
from pathlib import Path

import msgspec
import pytest
import yaml

from deploy.mixin import files, rules, runbook, thresholds
from mg1_agent.findings import Status, WarningCode
from mg1_agent.outputs.metric_names import FAMILIES
from mg1_agent.outputs.verdicts import VERDICTS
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


def test_the_runbook_has_one_entry_for_each_code_and_names_nothing_that_is_not_served():
    page = (ROOT / "agent/mg1_agent/outputs/page/runbook.html").read_text()
    for group, codes in {"status": Status, "warning": WarningCode, "verdict": VERDICTS}.items():
        assert sorted(re.findall(rf'<h3 id="{group}-(\w+)">.*\n<p>\S', page)) == sorted(codes)
    assert ".md" not in page.partition("<main")[2]
    with pytest.raises(ValueError, match=r"links to drift\.md"):
        runbook.render("## Runbook\n\nSee [Drift](drift.md).\n", "\n## Verdicts\n")


def test_the_manuals_slo_rule_fires_on_a_fast_burn_and_ends_soon_after_it(tmp_path):
    (rule_file,) = re.findall(r"(?s)```yaml\n(groups:.*?)```", (ROOT / "docs/alerts.md").read_text())
    (tmp_path / "slo.yml").write_text(rule_file)

    def case(within_target, *firing):
        """Of 1,000 jobs a minute, `within_target` take at most 250 ms."""
        series = {
            "bucket": ('queue="checkout", le="0.25"', within_target),
            "count": ('queue="checkout"', "0+1000x90"),
        }
        fired = [{"exp_labels": {"queue": "checkout", "severity": "critical"}}]
        return {
            "interval": "1m",
            "input_series": [
                {"series": f"mg1_service_time_seconds_{part}{{{labels}}}", "values": values}
                for part, (labels, values) in series.items()
            ],
            "alert_rule_test": [
                {"alertname": "CheckoutBudgetBurn", "eval_time": at, "exp_alerts": fired * (at in firing)}
                for at in ("60m", "70m")
            ],
        }

    cases = [
        case("0+850x60 52000+1000x20", "60m"),
        case("0+860x90"),
        case("0+1000x55 55500+500x4 58500+1000x20"),
    ]
    (tmp_path / "cases.yml").write_text(yaml.safe_dump({"rule_files": ["slo.yml"], "tests": cases}))
    assert "SUCCESS" in succeed("promtool", "test", "rules", tmp_path / "cases.yml")


def test_links_follow_the_scheme():
    limits = msgspec.structs.replace(thresholds.load(), scheme="https")
    assert set(re.findall(r"(\w+)://", json.dumps(rules.build(limits)))) == {"https"}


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
    assert {name.removesuffix("_bucket") for name in used} - FAMILIES.keys() == set()


def test_a_misspelt_alert_is_refused_rather_than_left_out():
    limits = thresholds.load()
    limits.alerts["Mg1Overlaod"] = limits.alerts.pop("Mg1Overload")
    with pytest.raises(ValueError, match="no alert Mg1Overlaod"):
        rules.build(limits)


def test_panels_are_built_in_explained_and_clear_of_each_other():
    panels = DASHBOARD["panels"]
    built_in = {"bargauge", "heatmap", "row", "stat", "state-timeline", "timeseries", "trend"}
    assert {panel["type"] for panel in panels} == built_in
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
