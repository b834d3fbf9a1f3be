"""A monitor as bytes: a tag, the format's version, a checksum, and `MonitorState` in MessagePack.

Fields are stored by name, so one with a default can be added to any state class without a new version.
What can be recounted is not stored, and neither is a fit.
"""

import struct
import zlib

import msgspec

from mg1_agent.arrays import pack, unpack
from mg1_agent.errors import InputError
from mg1_agent.kinds.workload.drift import DriftState
from mg1_agent.kinds.workload.flow import FlowState
from mg1_agent.monitor.points import RoundPoints

VERSION = 1
_TAG = b"mg1q"
_HEADER = struct.Struct("<4sII")


class MonitorState(msgspec.Struct, frozen=True):
    flow: FlowState
    points: RoundPoints
    drift: DriftState | None


def write(state: MonitorState) -> bytes:
    body = pack(state)
    return _HEADER.pack(_TAG, VERSION, zlib.crc32(body)) + body


def read(data: bytes) -> MonitorState:
    if len(data) < _HEADER.size or not data.startswith(_TAG):
        raise InputError("the stored state is damaged: it is no snapshot of a queue")
    _, version, checksum = _HEADER.unpack_from(data)
    if version > VERSION:
        raise InputError(f"the stored state has format {version}, from a newer release; this reads {VERSION}")
    body = data[_HEADER.size :]
    if version < 1 or zlib.crc32(body) != checksum:
        raise InputError("the stored state is damaged: its checksum does not match")
    try:
        return unpack(body, MonitorState)
    except msgspec.DecodeError as error:
        raise InputError(f"the stored state is damaged: {error}") from None
