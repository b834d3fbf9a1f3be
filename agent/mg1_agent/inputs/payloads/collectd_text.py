"""What collectd's MQTT plugin publishes: `1797855382.250:8.5`, a time and one value for each data source.

The sources have no names here, so a source is a position, from 0.
"""

import re

from mg1_agent.inputs.payloads.message import Message
from mg1_agent.inputs.payloads.readings import Reading, take_readings

VALUES = re.compile(r"(?:[0-9]{9,}+(?:\.[0-9]++)?|N)(?::[-+.\w]++){1,1000}")


def read(text: str, message: Message) -> bool:
    if not VALUES.fullmatch(text):
        return False
    stamp, *values = text.split(":")
    time = None if stamp == "N" else stamp  # collectd's word for now
    only = ("value",) if len(values) == 1 else ()  # what collectd calls the source of a plain gauge
    take_readings([Reading((), (str(i), *only), time, value) for i, value in enumerate(values)], message)
    return True
