"""Moved to `report_text`."""

from mg1_agent.outputs.report_text import render

__all__ = ["render"]
