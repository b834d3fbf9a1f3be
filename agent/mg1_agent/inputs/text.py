"""Moved to `textfile`."""

from mg1_agent.inputs.textfile import read_text

__all__ = ["read_text"]
