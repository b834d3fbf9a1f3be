"""A server's own name for a queue, made fit for a topic, a label and a URL."""

import re
import zlib

from mg1_agent.mqtt.topics import LONGEST_NAME, name_fault


def queue_name(own: str) -> str:
    """Each of `/ + #` becomes a dot, so `mail/senders` is `mail.senders`.

    A name that is still unfit, being too long or having a control character, ends in a checksum.
    """
    name = re.sub(r"[/+#]", ".", own)
    if not name_fault(name):
        return name
    checksum = f"-{zlib.crc32(own.encode(errors='replace')):08x}"
    printable = "".join(letter if letter.isprintable() else "." for letter in name)
    return printable[: LONGEST_NAME - len(checksum)] + checksum
