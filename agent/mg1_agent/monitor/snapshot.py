"""A monitor as bytes: a tag, the format's version, a checksum, and `MonitorState` in MessagePack.

Fields are stored by name, so one with a default can be added to any state class without a new version.
Any other change needs a step in `migrations.py`. What can be recounted is not stored.
"""

import struct
import zlib

import msgspec

from mg1_agent.arrays import pack, unpack
from mg1_agent.errors import InputError
from mg1_agent.kinds.validation import Validator
from mg1_agent.monitor.migrations import MIGRATIONS
from mg1_agent.monitor.points import RoundPoints
from mg1_agent.samples import Kind
from mg1_agent.stream.gaps import Gaps
from mg1_agent.stream.ordering import OrderingState

VERSION = len(MIGRATIONS) + 1
_TAG = b"mg1q"
_HEADER = struct.Struct("<4sII")


class MonitorState(msgspec.Struct):
    kind: Kind | None = None
    validator: Validator = msgspec.field(default_factory=Validator)
    gaps: Gaps = msgspec.field(default_factory=Gaps)
    points: RoundPoints = msgspec.field(default_factory=RoundPoints)
    other_kind: int = 0
    """How many samples of the other kind have come in a row."""
    earlier_samples: int = 0
    """How many were taken before the kind last changed."""
    ordering: OrderingState | None = None
    analysis: bytes | None = None
    """The kind's state, in a layout of its own."""


def write(state: MonitorState) -> bytes:
    body = pack(state)
    return _HEADER.pack(_TAG, VERSION, _checksum(body, VERSION)) + body


def read(data: bytes) -> MonitorState:
    """Reads a snapshot of any format up to `VERSION`."""
    if len(data) < _HEADER.size or not data.startswith(_TAG):
        raise InputError("the stored state is damaged: it is no snapshot of a queue")
    _, version, checksum = _HEADER.unpack_from(data)
    if version > VERSION:
        raise InputError(f"the stored state has format {version}, from a newer release; this reads {VERSION}")
    body = data[_HEADER.size :]
    if version < 1 or _checksum(body, version) != checksum:
        raise InputError("the stored state is damaged: its checksum does not match")
    for migrate in MIGRATIONS[version - 1 :]:
        body = migrate(body)
    return unpack(body, MonitorState)


def _checksum(body: bytes, version: int) -> int:
    """From format 3 on it covers the version, so that a damaged one cannot pass for an older format."""
    return zlib.crc32(body, version if version >= 3 else 0)
