"""All the requests of an nginx."""

from mg1_agent.probes.declaration import Declaration

DECLARATION = Declaration(
    reads="the requests of an nginx",
    target="http://localhost/stub_status",
    fields=("busy", "arrived"),
    default_queue=lambda probe: "nginx",
)
