"""The fuzzer's examples, and inputs near them, without atheris."""

import random

import pytest

from tests.fuzz.targets import TARGETS, run


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", TARGETS)
def test_a_parser_gives_sound_values_or_a_printable_refusal(name):
    chance = random.Random(1)
    for example in TARGETS[name].examples:
        run(name, example)
        for _ in range(10):
            at = chance.randrange(len(example))
            run(name, example[:at] + bytes([chance.randrange(128)]) + example[at + chance.randrange(3) :])


def test_a_long_page_with_old_timestamps_is_not_copied_for_each_series():
    """In quadratic time this takes minutes."""
    run("lines", b"busy 1 5\n" * 40_000 + b"#" + b" " * 10_000_000)
