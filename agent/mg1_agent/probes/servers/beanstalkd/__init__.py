"""The jobs of beanstalkd's tubes."""

from mg1_agent.probes.declaration import Declaration

DECLARATION = Declaration(
    reads="beanstalkd's tubes",
    target="localhost:11300",
    fields=("waiting", "busy", "arrived", "completed"),
    queue="a tube",
)
