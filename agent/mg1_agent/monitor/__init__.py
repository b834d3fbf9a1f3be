"""One queue: samples in, reports out. The daemon and `analyze` drive the same object."""

from mg1_agent.monitor.monitor import Monitor
from mg1_agent.monitor.offline import analyze
from mg1_agent.stream.ordering import DROP_REASONS

__all__ = ["DROP_REASONS", "Monitor", "analyze"]
