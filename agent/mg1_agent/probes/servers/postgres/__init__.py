"""PostgreSQL's statements, from the extension pg_stat_statements."""

from mg1_agent.probes.declaration import TOP, Declaration
from mg1_agent.samples import DURATION_SQUARES, DURATION_SUM

DECLARATION = Declaration(
    reads="the statements that take most of a PostgreSQL's time",
    target="postgresql://USER@localhost:5432/DATABASE",
    fields=("completed", DURATION_SUM, DURATION_SQUARES),
    options=(TOP,),
    queue="one statement, as DATABASE.QUERYID",
)
