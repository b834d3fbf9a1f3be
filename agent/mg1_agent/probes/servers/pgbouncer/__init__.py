"""The transactions of PgBouncer's databases."""

from mg1_agent.probes.declaration import Declaration
from mg1_agent.samples import DURATION_SUM

DECLARATION = Declaration(
    reads="PgBouncer's pools",
    target="postgresql://USER@localhost:6432/pgbouncer",
    fields=("waiting", "busy", "arrived", "completed", DURATION_SUM),
    queue="a database",
)
