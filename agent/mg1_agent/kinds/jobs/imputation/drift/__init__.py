"""Drift detection on imputed jobs."""
