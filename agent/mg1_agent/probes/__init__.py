"""Probes: a real server's queues, polled at a steady interval.

A `Probe` says what to poll. Its kind names a package in `servers`, whose `Reader` asks the server;
`polling` keeps the interval and deals with faults; `follow` hands the samples to a daemon,
`outbox` to a broker and `csv_writer` to a file. Importing this package loads no client library.
"""

from mg1_agent.probes.embedded import Sink, follow
from mg1_agent.probes.servers import KINDS
from mg1_agent.probes.spec import Probe

__all__ = ["KINDS", "Probe", "Sink", "follow"]
