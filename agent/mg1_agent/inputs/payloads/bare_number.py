"""A number and nothing else: `0.42`. It takes the time of receipt."""

from mg1_agent.inputs.payloads.message import Message
from mg1_agent.inputs.values import NUMBER


def read(text: str, message: Message) -> bool:
    if not NUMBER.fullmatch(text) and text.lower().lstrip("+-") not in ("nan", "inf", "infinity", "null"):
        return False
    if message.value is None and message.time is None:
        message.add(None, text)
    else:
        message.drop("missing_field")
    return True
