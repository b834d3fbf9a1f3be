"""The transactions of PgBouncer's databases."""

from mg1_agent.probes.declaration import Declaration

DECLARATION = Declaration(
    reads="PgBouncer's pools",
    target="postgresql://USER@localhost:6432/pgbouncer",
    fields=("waiting", "busy", "arrived"),
    queue="a database",
)
