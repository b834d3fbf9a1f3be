"""Reads the samples in a recorded file.

Each format's reader makes a `Recording`: columns of times, fields and labels. `assembly` then sorts
its rows into a table for each queue.

Nothing is misread in silence. What a file does not settle is an `InputError` that names the flag
which does, and each row that gives no sample is counted in the notes.
"""

import gc
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

from mg1_agent.errors import InputError
from mg1_agent.inputs import file_limits
from mg1_agent.inputs.tables import exports, json_file, message_file
from mg1_agent.inputs.tables.assembly import Table, assemble
from mg1_agent.inputs.tables.delimited import read_delimited
from mg1_agent.inputs.tables.file_options import Options
from mg1_agent.inputs.tables.recording import Recording
from mg1_agent.inputs.textfile import file_name, read_pieces, whole_lines

__all__ = ["Options", "Table", "read_tables"]

_DOCUMENTS = (
    (exports.is_prometheus_json, exports.read_prometheus_json),
    (json_file.is_one_document, json_file.read_document),
)
_LINES = (
    (exports.is_promtool, exports.read_promtool),
    (exports.is_rrd, exports.read_rrd),
    (message_file.holds_messages, message_file.read_messages),
)


def read_tables(
    path: str | Path, options: Options | None = None, progress: Callable[[int], None] | None = None
) -> list[Table]:
    """Each queue of a file (`-` is stdin). `progress` is given the number of bytes read."""
    options = options or Options()
    was_collecting = gc.isenabled()
    gc.disable()  # parsing makes millions of objects and no cycles: to look for some doubles its time
    try:
        return assemble(_read(read_pieces(path, options.encoding, progress), options), options)
    except InputError as error:
        raise InputError(f"{file_name(path)}: {error}") from None
    except MemoryError:
        raise InputError(
            f"{file_name(path)}: there is not enough memory to read it: split the file"
        ) from None
    finally:
        if was_collecting:
            gc.enable()


def _read(pieces: Iterator[str], options: Options) -> Recording:
    start = "".join(islice(pieces, 2))
    if not start.strip():
        raise InputError("it is empty")
    for is_format, read_document in _DOCUMENTS:
        if is_format(start):
            document, values = bytearray(), 0
            for piece in chain([start], pieces):
                document += piece.encode(errors="replace")
                file_limits.DOCUMENT_BYTES.check(len(document))
                file_limits.DOCUMENT_VALUES.check(values := values + piece.count(","))
            return read_document(document, options)
    blocks = whole_lines(chain([start], pieces))
    first = next(blocks, "") + next(blocks, "")  # a last line with no line end is a block of its own
    read = next((read for is_format, read in _LINES if is_format(first)), read_delimited)
    return read(first, blocks, options)
