"""Thresholds, alert rules and the dashboard, as code. `make mixin` writes the files that are deployed."""
