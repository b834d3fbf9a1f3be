"""What Prometheus's API, `promtool` and `rrdtool fetch` print."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from mg1_agent.inputs.joining import Labelled, Series
from mg1_agent.inputs.prometheus.answers import read_answer
from mg1_agent.inputs.prometheus.selector import SERIES, labels_of
from mg1_agent.inputs.tables.delimited import read_delimited
from mg1_agent.inputs.tables.file_options import Options
from mg1_agent.inputs.tables.recording import Recorder, Recording
from mg1_agent.inputs.tables.skipped import Skipped
from mg1_agent.samples import WORKLOAD

_VALUE = r"[-+]?(?:[0-9]++\.?+[0-9]*+(?:[eE][-+]?[0-9]++)?|Inf|NaN)"
_PROMTOOL = re.compile(
    rf"""^[ \t]*+(?:
        ({_VALUE})[ ]@\[([0-9]++\.?[0-9]*+)\]           # a sample of `query`
        | ({SERIES})[ ]=>(?:[ ]({_VALUE})[ ]@\[([0-9]++\.?[0-9]*+)\])?
        | ({SERIES})(?<=\}})[ ]({_VALUE})[ ]([0-9]{{13}})  # a sample of `tsdb dump`
        | (.*)
    )[ \t]*+$""",
    re.VERBOSE | re.MULTILINE,
)
_PROMTOOL_START = re.compile(
    rf"^{SERIES} =>\s++{_VALUE} @\[|^\{{__name__=.*\}} {_VALUE} [0-9]{{13}}$", re.MULTILINE
)
_PROMETHEUS_JSON = re.compile(
    r"""\s*+(?: \{.* "resultType"\s*:\s*"(?:matrix|vector)" | \{\s*"status"\s*:\s*"error"\s*,\s*"errorType"
    | (?:\{.* "result"\s*:\s*)? \[\s*\{\s*"metric"\s*:\s*\{[^\[]* "values?"\s*:\s*\[ )""",
    re.DOTALL | re.VERBOSE,
)
_RRD = re.compile(r"\s*+([\w \t-]++)\n\s*?(?=^ *[0-9]{9,10}: )", re.MULTILINE)
_RRD_TIME = re.compile(r"^ *([0-9]+):", re.MULTILINE)
_HEAD = 10_000


def is_prometheus_json(first: str) -> bool:
    return bool(_PROMETHEUS_JSON.match(first[:_HEAD]))


def read_prometheus_json(document: bytes | bytearray, options: Options) -> Recording:
    found, warnings = read_answer(document)
    recording = _recording(found, options, Skipped())
    recording.notes += warnings
    return recording


def is_promtool(first: str) -> bool:
    return bool(_PROMTOOL_START.search(first[:_HEAD]))


def read_promtool(first: str, rest: Iterable[str], options: Options) -> Recording:
    skipped = Skipped()
    return _recording(_promtool_series(chain([first], rest), skipped), options, skipped)


def is_rrd(first: str) -> bool:
    return bool(_RRD.match(first[:_HEAD]))


def read_rrd(first: str, rest: Iterable[str], options: Options) -> Recording:
    """A table whose times have no heading, and end in a colon."""
    first = _RRD_TIME.sub(r"\1", re.sub(r"\w", r"time \g<0>", first, count=1))
    return read_delimited(first, (_RRD_TIME.sub(r"\1", block) for block in rest), options)


def _promtool_series(blocks: Iterable[str], skipped: Skipped) -> Iterator[Labelled]:
    line, series = 0, ""
    for block in blocks:
        found: dict[str, list[tuple[float, float]]] = {}
        for value, time, heading, *instant, dumped, raw, ms, other in _PROMTOOL.findall(
            block.removesuffix("\n")
        ):
            line += 1
            series = heading or dumped or series
            value, time = (raw, ms + "e-3") if dumped else instant if heading else (value, time)
            if value:
                found.setdefault(series, []).append((float(time), float(value)))
            elif other.strip():
                skipped.count("the line is not a sample", line, other)
        for name, samples in found.items():
            times, values = np.array(samples).T
            yield Labelled(labels_of(name), Series(times, np.where(np.isfinite(values), values, np.nan)))


def _recording(found: Iterable[Labelled], options: Options, skipped: Skipped) -> Recording:
    recorder, lost = Recorder(where=options.where), 0
    for labels, (times, values) in found:
        lost += int(np.isnan(values).sum())
        recorder.sure.update(labels)
        recorder.append(times, {WORKLOAD: values}, {name: [text] for name, text in labels.items()})
    recording = recorder.finish()
    recording.wanted, recording.notes = options.selection(), skipped.notes()
    recording.scraped = not lost
    if lost:
        recording.notes.append(f"skipped {lost:,} samples that are NaN or infinite")
    return recording
