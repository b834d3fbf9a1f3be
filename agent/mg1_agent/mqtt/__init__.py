"""The MQTT client. Only this package knows the broker.

subscriber, publisher    outlast the broker's faults, and say what is wrong
connection               one connection, with paho-mqtt for the protocol
packets, transport       bytes to packets; TCP, TLS and WebSockets
"""
