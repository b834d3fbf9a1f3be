"""The HTTP server: the API, the status page and the scrape."""
