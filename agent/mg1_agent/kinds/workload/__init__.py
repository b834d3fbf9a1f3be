"""Samples of unfinished work, from one server that drains it at a steady rate. Start at `analysis.py`."""
