from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.inputs.payloads.message import MAX_BYTES
from mg1_agent.mqtt.packets import KEPT_BYTES, Malformed, Splitter, read_message
from tests.support.scripted_broker import packet

payloads = st.binary(max_size=9) | st.sampled_from([b"x" * size for size in (120, 127, 128, 16_380, 16_384)])
messages = st.tuples(st.text(max_size=9), payloads, st.booleans(), st.integers(0, 65535), st.booleans())


@given(st.lists(messages, max_size=5), st.lists(st.integers(0, 200)), st.sampled_from([None, 0, 5, 300]))
def test_messages_come_whole_however_the_stream_is_cut(sent, cuts, properties):
    stream = b""
    for topic, payload, retained, packet_id, repeated in sent:
        body = (
            len(topic.encode()).to_bytes(2) + topic.encode() + (packet_id.to_bytes(2) if packet_id else b"")
        )
        if properties is not None:
            body += packet(0, b"p" * properties)[1:]
        stream += packet(0x30 | repeated << 3 | bool(packet_id) << 1 | retained, body + payload)
    edges, splitter = [0, *sorted(cuts), None], Splitter()
    pieces = [stream[start:end] for start, end in pairwise(edges)]
    got = [read_message(*one, properties is not None) for piece in pieces for one in splitter.split(piece)]
    assert got == sent
    assert not splitter.within_packet


@pytest.mark.parametrize(
    "stream", [b"\x30\xff\xff\xff\xff\x01", b"\x30\x00", b"\x30\x03\x00\x09a", b"\x30\x04\x00\x01a\x05"]
)
def test_a_length_that_cannot_be_is_refused(stream):
    with pytest.raises(Malformed):
        [read_message(*one, True) for one in Splitter().split(stream)]


@pytest.mark.parametrize("read", [1 << 16, KEPT_BYTES - 1, 4 * KEPT_BYTES])
@pytest.mark.parametrize("properties", [0, 2 * KEPT_BYTES])
def test_a_huge_message_is_cut_to_what_can_be_refused_and_costs_no_other(read, properties):
    head = b"\x00\x01t\x00\x07" + packet(0, b"p" * properties)[1:]
    stream = packet(0x32, head + b"x" * (3 * KEPT_BYTES - properties)) + packet(0x30, b"\x00\x01u\x00next")
    splitter = Splitter()
    pieces = (stream[start : start + read] for start in range(0, len(stream), read))
    huge, small = (read_message(*one, True) for piece in pieces for one in splitter.split(piece))
    assert (huge[0], huge[3], small[:2]) == ("t", 7, ("u", b"next"))
    assert MAX_BYTES < len(huge[1]) < KEPT_BYTES
    assert not splitter.within_packet
