"""Goes when the daemon has moved."""

from mg1_agent.probes.queue_names import queue_name

__all__ = ["queue_name"]
