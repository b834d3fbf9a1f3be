"""Which queue is refreshed when, and on which core."""
