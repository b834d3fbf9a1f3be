"""Service times from samples of unfinished work."""
