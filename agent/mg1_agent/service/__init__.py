"""The daemon: MQTT, HTTP, refresh scheduling and stored state."""
