"""Stored state. Only this package knows the disk."""
