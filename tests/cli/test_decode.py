"""`mg1-agent decode`."""

import json

import pytest

from mg1_agent.inputs.payloads import DROP_REASONS
from tests.support import ROOT


def test_it_prints_samples_and_explains_drops(command):
    status, out, err = command("decode", "--value", "tx.backlog", stdin=b'[{"tx":{"backlog":9}},{"rx":1}]')
    assert status == 0
    assert json.loads(out) == {"samples": [{"t": None, "w": 9}], "dropped": {"missing_field": 1}}
    assert DROP_REASONS["missing_field"] in err


@pytest.mark.parametrize(
    ("payload", "flags", "sample"),
    [
        (b'{"t": 5, "busy": 2, "arrived": 70}', [], '{"t": 5.0, "busy": 2, "arrived": 70}'),
        (b'{"waiting": 3}', [], '{"t": null, "w": 3.0}'),
        (b'{"waiting": 3}', ["--workers", "auto"], '{"t": null, "waiting": 3}'),
        (b"q depth=3i,cpu=9", ["--field", "Waiting = depth"], '{"t": null, "waiting": 3}'),
        (b'{"busy": 3, "workers": "unlimited"}', [], '{"t": null, "busy": 3, "workers": "unlimited"}'),
        (b"17\r\n\0", [], '{"t": null, "w": 17.0}'),
        (b'\xef\xbb\xbf{"w": 1}', [], '{"t": null, "w": 1.0}'),
    ],
)
def test_it_prints_either_kind(command, payload, flags, sample):
    assert command("decode", *flags, stdin=payload).out == f'{{"samples": [{sample}], "dropped": {{}}}}\n'


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--field", "bussy=a"], "one of the names waiting, busy"),
        (["--field", "busy=a", "--field", "busy=b"], "given twice"),
        (["--field", "busy=a", "--value", "b"], "not both"),
        (["--workers", "2.5"], "whole number above 0, unlimited or auto"),
    ],
)
def test_a_bad_flag_says_what_is_wrong(command, flags, message):
    status, _, err = command("decode", *flags)
    assert status == 2
    assert message in err


def test_the_manual_s_messages_give_samples(command):
    table = (ROOT / "docs/formats.md").read_text().split("| Format | Example |")[1].split("\n\n")[0]
    examples = [row.split("`")[-2] for row in (line.split("|")[2] for line in table.splitlines()[2:])]
    assert len(examples) == 9
    for example in examples:
        result = json.loads(command("decode", stdin=example.encode()).out)
        assert result["samples"], example
        assert not result["dropped"], example
