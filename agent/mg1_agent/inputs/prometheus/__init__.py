"""Samples that a Prometheus has stored: its notation, its JSON and its API."""
