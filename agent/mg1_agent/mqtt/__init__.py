"""The MQTT client. Only this package knows the broker.

subscriber, publisher    outlast the broker's faults, and say what is wrong
connection               one connection, with paho-mqtt for the protocol
packets, transport       bytes to packets; TCP, TLS and WebSockets

aiomqtt, the later name of asyncio-mqtt, is not used: it acknowledges a message before the agent can store
it, and drops the reason code of a refused one. paho-mqtt's own WebSockets are not used either, because they
answer a ping with an unmasked pong, on which a strict proxy hangs up.
"""
