"""Fuzzes one parser with atheris: python -m tests.fuzz TARGET [libFuzzer's flags, such as -max_total_time=60]

It needs `pip install atheris`. An input that fails is written to the working directory: add it to the
target's examples, which the tests run.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["mg1_agent"]):
    from tests.fuzz.targets import TARGETS, run

if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
    sys.exit(f"{__doc__}\nThe targets are {', '.join(TARGETS)}.")
name = sys.argv.pop(1)
warnings.simplefilter("error", RuntimeWarning)
with tempfile.TemporaryDirectory() as corpus:
    for number, example in enumerate(TARGETS[name].examples):
        Path(corpus, str(number)).write_bytes(example)
    atheris.Setup(
        [sys.argv[0], "-seed=1", "-timeout=10", *sys.argv[1:], corpus], lambda data: run(name, data)
    )
    atheris.Fuzz()
