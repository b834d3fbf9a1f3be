"""One queue: samples in, reports out. The daemon and `analyze` drive the same object."""

from mg1_agent.monitor.monitor import DROP_REASONS, Monitor
from mg1_agent.monitor.offline import analyze
from mg1_agent.stream.ordering import in_time_order

__all__ = ["DROP_REASONS", "Monitor", "analyze", "in_time_order"]
