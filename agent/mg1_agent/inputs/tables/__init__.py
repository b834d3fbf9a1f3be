"""Recorded files, to samples.

Nothing is misread in silence. What a file does not settle is an `InputError` that names the flag
which does, and each row that gives no sample is counted in the table's notes.
"""

from collections.abc import Callable
from pathlib import Path

from mg1_agent.errors import InputError
from mg1_agent.inputs.tables.delimited import read_delimited
from mg1_agent.inputs.tables.messages import holds_messages, read_messages
from mg1_agent.inputs.tables.table import Options, Table
from mg1_agent.inputs.tables.timeline import in_order
from mg1_agent.inputs.text import file_name, read_blocks

__all__ = ["Options", "Table", "read_table"]


def read_table(
    path: str | Path, options: Options | None = None, progress: Callable[[int], None] | None = None
) -> Table:
    """All the samples of a file (`-` is stdin). `progress` hears how many bytes have been read."""
    options = options or Options()
    try:
        blocks = read_blocks(path, options.encoding, progress)
        first = next(blocks, "") + next(blocks, "")  # a last line with no line end is a block of its own
        if not first.strip():
            raise InputError("it is empty")
        read = read_messages if holds_messages(first) else read_delimited
        return in_order(read(first, blocks, options))
    except InputError as error:
        raise InputError(f"{file_name(path)}: {error}") from None
