"""Payloads and recorded files, to samples."""
