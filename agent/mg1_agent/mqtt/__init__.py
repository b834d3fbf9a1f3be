"""The MQTT client. Only this package knows the broker."""
