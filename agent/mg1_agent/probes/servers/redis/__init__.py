"""The queues of one Redis database: streams, lists, and those of job frameworks."""

from mg1_agent import quantities
from mg1_agent.probes.declaration import Declaration, Option
from mg1_agent.probes.servers.prefetch import PREFETCH

THREADS: Option[int | None] = Option(
    "threads",
    "N",
    "how many jobs one Dramatiq process, or one consumer of a stream, works on at once",
    quantities.count,
    None,
)

DECLARATION = Declaration(
    reads="Redis's streams and lists, and the queues of BullMQ, Celery, Dramatiq, RQ and Sidekiq",
    target="redis://localhost:6379",
    fields=("waiting", "busy", "arrived", "completed", "workers", "duration_sum", "duration_squares"),
    options=(THREADS, PREFETCH),
    queue="STREAM/GROUP, or a list's key",
)
