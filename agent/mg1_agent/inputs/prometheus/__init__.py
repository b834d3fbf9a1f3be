"""Past samples, from the HTTP API of a Prometheus."""
