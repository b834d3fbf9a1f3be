"""Samples in order, their calibration, and the windows that count their pairs."""
