"""From the reason code of a broker's answer to an error that says what to do."""

from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from mg1_agent.mqtt.errors import BrokerError, Evicted, Refused, Rejected
from mg1_agent.mqtt.options import BrokerUrl

NO_SUBSCRIBERS, BAD_VERSION, KEEPALIVE_TIMEOUT = 0x10, 0x84, 0x8D
_BAD_CLIENT_ID, _BAD_LOGIN, _NOT_AUTHORIZED, _TAKEN_OVER, _BAD_TOPIC = 0x85, 0x86, 0x87, 0x8E, 0x90
_PASSING = {0x00, 0x89, 0x8B, 0x8D, 0x96, 0x97, 0x98, 0x9C, 0x9D, 0x9F, 0xA0}
"""Codes that tell of the broker and not of the request: it is busy, over a quota, stopping or moved."""
_LONGEST_QUOTE = 200


def describe(code: ReasonCode, properties: Properties | None) -> str:
    """The code's name, and the broker's own words if it has any."""
    words = [getattr(properties, name, "") for name in ("ReasonString", "ServerReference")]
    return ", ".join([str(code), *(repr(text[:_LONGEST_QUOTE]) for text in words if text)])


def connect_error(url: BrokerUrl, code: ReasonCode, properties: Properties | None) -> BrokerError:
    reason = describe(code, properties)
    if code.value in (_BAD_LOGIN, _NOT_AUTHORIZED):
        return BrokerError(
            f"the broker at {url} refused the login ({reason}); check the user name and the password"
        )
    if code.value == _BAD_CLIENT_ID:  # which is also Mosquitto's answer to a long keepalive in MQTT 3.1.1
        reason += "; choose a client ID that it allows, or a shorter mqtt.keepalive"
    return BrokerError(f"the broker at {url} refused the connection: {reason}")


def error_for(event: str, code: ReasonCode, properties: Properties | None) -> BrokerError:
    """For a refused message, or a connection that the broker ended. `event` says which."""
    message = f"{event}: {describe(code, properties)}"
    if code.value == _TAKEN_OVER:
        return Evicted(message)
    if code.value in (_NOT_AUTHORIZED, _BAD_TOPIC):
        return Refused(message)
    return BrokerError(message) if code.value in _PASSING else Rejected(message)
