"""The requests or connections of HAProxy's backends."""

from mg1_agent.probes.declaration import Declaration

DECLARATION = Declaration(
    reads="HAProxy's backends",
    target="/run/haproxy/admin.sock, HOST:PORT or the stats page's URL",
    fields=("waiting", "busy", "arrived", "completed"),
    queue="a backend",
)
