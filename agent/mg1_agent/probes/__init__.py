"""Probes: a real queue's backlog, read on a steady beat, to a broker or a file."""
