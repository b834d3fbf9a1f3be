"""A number and nothing else: `0.42`. It takes the time of receipt."""

from mg1_agent.inputs.literals import NUMBER
from mg1_agent.inputs.payloads.message import Message
from mg1_agent.samples import WORKLOAD


def read(text: str, message: Message) -> bool:
    if not NUMBER.fullmatch(text) and text.lower().lstrip("+-") not in ("nan", "inf", "infinity", "null"):
        return False
    if message.selection.time is None:
        take_unnamed(text, message)
    else:
        message.drop("missing_field")
    return True


def take_unnamed(value: object, message: Message) -> None:
    """Takes a number that has no name. It is a workload, unless a field has the source `value`."""
    selection = message.selection
    names = [name for name, source in selection.sources.items() if source == "value"]
    if len(names) == len(selection.sources) and (names or not selection.counts):
        message.take((), [None], {name: [value] for name in names or [WORKLOAD]})
    else:
        message.drop("missing_field")
