"""Thresholds, alert rules, the runbook and the dashboard, as code. `make mixin` writes their files."""
