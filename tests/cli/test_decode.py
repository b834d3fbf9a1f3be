"""`mg1-agent decode`."""

import json

from mg1_agent.inputs.payloads import DROP_REASONS
from tests.support import ROOT, shared


def test_it_prints_samples_and_explains_drops(command):
    status, out, err = command("decode", "--value", "tx.backlog", stdin=b'[{"tx":{"backlog":9}},{"rx":1}]')
    assert status == 0
    assert json.loads(out) == {"samples": [{"t": None, "w": 9}], "dropped": {"missing_field": 1}}
    assert DROP_REASONS["missing_field"] in err


def test_messages_as_senders_write_them(command):
    cases = [json.loads(line) for line in shared("payloads.jsonl").read_text().splitlines()]
    assert cases
    for case in cases:
        payload = case["text"].encode() if "text" in case else bytes.fromhex(case["hex"])
        result = json.loads(command("decode", *case.get("flags", ()), stdin=payload).out)
        assert [[sample["t"], sample["w"]] for sample in result["samples"]] == case["samples"], case["case"]
        assert sum(result["dropped"].values()) == case["dropped"], case["case"]


def test_the_manual_has_every_reason_for_a_drop():
    manual = (ROOT / "docs/formats.md").read_text()
    assert [reason for reason in DROP_REASONS if f"`{reason}`" not in manual] == []


def test_the_manual_s_messages_give_samples(command):
    table = (ROOT / "docs/formats.md").read_text().split("\n\n")[3]
    examples = [row.split("`")[-2] for row in (line.split("|")[2] for line in table.splitlines()[2:])]
    assert len(examples) == 9
    for example in examples:
        result = json.loads(command("decode", stdin=example.encode()).out)
        assert result["samples"], example
        assert not result["dropped"], example
