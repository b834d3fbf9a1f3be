"""The decoder's limits, and what holds for any payload at all."""

import json
import math
import re
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent.inputs.payloads import DROP_REASONS, Decoded, Decoder, read_payload
from mg1_agent.inputs.payloads.message import MAX_BYTES, MAX_NESTING, MAX_SAMPLES, Message
from mg1_agent.inputs.selection import Selection

GOOD = [
    b'{"t":[1797855382,1797855383],"w":[0,1.5]}',
    b'[{"t":"2026-12-21T13:16:22.250+01:00","w":2},{"t":1797855383,"w":1}]',
    b'spool,host=a backlog=1200i,note="x" 1797855382250000000\nspool,host=a backlog=7 1797855383',
    b'{"metrics":[{"fields":{"backlog":5},"name":"spool","tags":{"a":"b"},"timestamp":1797855382}]}',
    b"1797855382.250:8.5\0",
    b'[{"values":[8.5],"dsnames":["value"],"time":1797855382.25,"host":"a","plugin":"p","type":"gauge"}]',
    b'[{"bn":"spool","bt":1797855382,"bv":1,"t":0,"v":3},{"t":0.5,"v":2.5}]',
]
KEYS = re.findall(
    r"\S+",
    "t w time a a.b 0 name fields tags timestamp metrics values dsnames n v bn bt bv bver queue busy arrived "
    "workers unit",
)
LONG = "x" * 200_000

documents = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4) | st.sampled_from(KEYS),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=5),
    max_leaves=12,
)
paths = st.none() | st.sampled_from([*KEYS, "a.0.b", "", ".", "0.0", "٣", "9" * 5000])
finite = st.floats(allow_nan=False, allow_infinity=False)


def assert_sound(payload, value=None, time=None):
    decoded = Decoder(value, time).decode(payload)
    times, workloads, dropped = decoded.times, decoded.fields.get("workload", []), decoded.dropped
    assert all(len(column) == len(times) for column in decoded.fields.values())
    assert all(type(w) is float and math.isfinite(w) for w in workloads)
    assert all(type(t) is float and (math.isfinite(t) or (math.isnan(t) and len(times) == 1)) for t in times)
    assert all(reason in DROP_REASONS and count > 0 for reason, count in dropped.items())


@given(st.binary(max_size=60), paths, paths)
def test_any_bytes_give_sound_samples_or_drops(payload, value, time):
    assert_sound(payload, value, time)


@settings(max_examples=150)
@given(documents, paths, paths)
def test_any_json_gives_sound_samples_or_drops(document, value, time):
    assert_sound(json.dumps(document).encode(), value, time)


@settings(max_examples=200)
@given(
    st.sampled_from(GOOD), st.integers(0, 100), st.integers(0, 8), st.text('{}[]",:\\ =\n-.e9i', max_size=3)
)
def test_a_damaged_message_gives_sound_samples_or_drops(payload, at, length, patch):
    assert_sound(payload[:at] + patch.encode() + payload[at + length :])


@given(
    st.lists(
        st.tuples(finite | st.integers(0, 10**19) | st.integers(10**11, 10**14), finite),
        min_size=1,
        max_size=5,
    )
)
def test_the_quick_way_and_the_general_way_agree(samples):
    times, workloads = map(list, zip(*samples, strict=True))
    decode = Decoder().decode
    quick = decode(json.dumps({"t": times, "w": workloads}).encode())
    assert decode(json.dumps({"t": times, "w": workloads, "note": "x"}).encode()) == quick
    assert decode(json.dumps([{"t": t, "w": w} for t, w in samples]).encode()) == quick
    assert decode(json.dumps([{"t": t, "w": w, "note": "x"} for t, w in samples]).encode()) == quick


@pytest.mark.parametrize(
    "payload",
    [
        LONG + " " + ",".join(f"f{i}=1" for i in range(1000)),
        json.dumps([{"bn": LONG, "v": 1}] + [{"n": str(i), "v": 1} for i in range(1000)]),
        json.dumps({"plugin": LONG, "host": LONG, "dsnames": list(range(1000)), "values": [1] * 1000}),
    ],
    ids=["line protocol", "SenML", "collectd"],
)
def test_a_long_name_is_not_copied_for_each_value(payload):
    tracemalloc.start()
    dropped = Decoder().decode(payload.encode()).dropped
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert dropped == {"ambiguous": 1}
    assert peak < 50 * len(LONG)


def test_size_is_limited():
    sample = b'{"t":1,"w":2}'
    assert Decoder().decode(sample.ljust(MAX_BYTES)).fields["workload"] == [2]
    assert Decoder().decode(sample.ljust(MAX_BYTES + 1)) == Decoded([], {}, {"too_large": 1})


def test_nesting_is_limited():
    def nested(depth):
        return b'{"a":' * depth + b"1" + b"}" * depth

    assert Decoder().decode(nested(MAX_NESTING)).fields["workload"] == [1]
    assert Decoder().decode(nested(MAX_NESTING + 1)).dropped == {"too_deep": 1}
    assert Decoder().decode(b"[" * 1_000_000).dropped == {"too_deep": 1}
    assert Decoder().decode(b'{"w":1,"note":"' + b"[" * 100 + b'"}').fields["workload"] == [1]


@pytest.mark.parametrize(
    "write",
    [
        lambda n: json.dumps({"t": list(range(n)), "w": [1] * n}),
        lambda n: json.dumps([{"t": t, "w": 1} for t in range(n)]),
        lambda n: "\n".join(f"q w=1 {t}" for t in range(n)),
        lambda n: "\n".join(f'{{"t":{t},"w":1}}' for t in range(n)),
        lambda n: json.dumps(
            {"metrics": [{"name": "q", "fields": {"w": 1}, "timestamp": t} for t in range(n)]}
        ),
        lambda n: json.dumps([{"n": "q", "t": t + 1, "v": 1} for t in range(n)]),
    ],
    ids=["columns", "list", "lines", "JSON lines", "Telegraf", "SenML"],
)
def test_samples_a_batch_are_limited(write):
    def read(samples):
        message = Message(Selection(), max_samples=100)
        read_payload(write(samples).encode(), message)
        return message.samples, message.dropped

    assert (read(100), read(101)) == ((100, {}), (0, {"batch_too_long": 101}))


@pytest.mark.parametrize("field", ['"w"', '"workers":1,"busy"'])
def test_the_quick_way_has_the_same_limit(field):
    def decode(n):
        return Decoder().decode(f'{{"t":{list(range(n))},{field}:{[1] * n}}}'.encode())

    assert len(decode(MAX_SAMPLES).times) == MAX_SAMPLES
    assert decode(MAX_SAMPLES + 1) == Decoded([], {}, {"batch_too_long": MAX_SAMPLES + 1})
