"""The limits on a file. Each is above what users bring, and bounds the memory or the time of a reader."""

from typing import NamedTuple

from mg1_agent.errors import InputError


class Limit(NamedTuple):
    most: int
    what: str
    """The unit, and what it is counted in."""
    remedy: str = "split the file"

    def check(self, amount: int) -> None:
        if amount > self.most:
            raise InputError(f"it is over the limit of {self.most:,} {self.what}: {self.remedy}")


_BY_LINE = "write one sample a line, or split the file"

BYTES = Limit(4 << 30, "bytes in a file, once unpacked")
LINES = Limit(50_000_000, "lines or samples in a file")
"""A month of polls at 20 a second."""
LINE_LENGTH = Limit(64 << 20, "characters in a line", _BY_LINE)
SMALL_FILE = Limit(4 << 20, "characters in a configuration", "check that this is the right file")
"""A configuration that lists 10,000 queues takes half of this."""

DOCUMENT_BYTES = Limit(256 << 20, "bytes in one JSON document", _BY_LINE)
DOCUMENT_VALUES = Limit(20_000_000, "values in one JSON document", _BY_LINE)
"""A list of samples, or an answer of Prometheus's API, is held whole but parsed a part at a time."""
MESSAGE_VALUES = Limit(10_000_000, "values in one batch", _BY_LINE)
"""Any other document, and any line, becomes Python objects at once, of 30 to 100 bytes for each value."""

COLUMNS = Limit(16_384, "columns or labels", "keep only those that are needed")
"""As many as a spreadsheet has."""
CELLS = Limit(500_000_000, "cells (rows times columns)", "keep only the columns that are needed")
ROW_LENGTH = Limit(1 << 20, "characters in a table's row", "check its line ends")
