"""A file's rows as columns of numbers and of labels, before they are sorted into series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Bools, Floats, Ints
from mg1_agent.errors import InputError
from mg1_agent.inputs import file_limits
from mg1_agent.inputs.labels import label_text
from mg1_agent.inputs.names import folded
from mg1_agent.inputs.selection import Selection
from mg1_agent.inputs.tables.skipped import excerpt

Number = TypeVar("Number", np.float64, np.int16)

MOST_SERIES = 1000
"""Nobody would read more reports than this, so a column with more values is not a label."""


class Label(NamedTuple):
    """A column that may say which series a row is of."""

    texts: list[str]
    codes: NDArray[np.int16]
    """For each row, the position of its text."""
    sure: bool
    """Whether the column's name, or the file's format, makes it certain."""


@dataclass
class Recording:
    """NaN stands for what a row lacks. In a file without times, a row without values keeps its place."""

    times: Floats
    fields: dict[str, Floats]
    labels: dict[str, Label]
    notes: list[str] = field(default_factory=list)
    wanted: Selection | None = None
    """In a long table, whose labels name the fields, this says which fields to look for."""
    must_be_labels: dict[str, str] = field(default_factory=dict)
    """Columns that were taken for labels, each with the error to give if it turns out to be none."""
    scraped: bool = False
    """Whether these are Prometheus's scrapes, so that a series with no sample was absent from its page."""

    def has_values(self) -> Bools:
        return np.asarray(np.any([~np.isnan(column) for column in self.fields.values()], axis=0))

    def subset(self, rows: Ints) -> "Recording":
        return replace(
            self,
            times=self.times[rows],
            fields={name: column[rows] for name, column in self.fields.items()},
            labels={name: label._replace(codes=label.codes[rows]) for name, label in self.labels.items()},
        )


class Recorder:
    """Collects a recording, a block of rows at a time. Blocks may differ in their fields and labels."""

    def __init__(self, sure: set[str] | None = None, where: Mapping[str, str] | None = None) -> None:
        self.sure = sure or set()
        self.rows = 0
        self._where = {folded(name): folded(text) for name, text in (where or {}).items()}
        self._times: list[Floats] = []
        self._places: list[Ints] = []
        self._fields: dict[str, list[tuple[int, Floats]]] = {}
        self._codes: dict[str, list[tuple[int, NDArray[np.int16]]]] = {}
        self._texts: dict[str, dict[str, int]] = {}

    def may_be_label(self, name: str) -> bool:
        return len(self._texts.get(name, ())) <= MOST_SERIES + 1

    def append(
        self,
        times: Floats,
        fields: Mapping[str, Floats],
        labels: Mapping[str, Sequence[object]],
        places: Ints | None = None,
    ) -> None:
        """A label has a value for each row, or one for all. `places` order rows that come out of turn."""
        if not len(times):
            return
        kept = self._matching(labels, len(times))
        for name, values in labels.items():
            if self.may_be_label(name):
                self._append_label(name, values, kept)
        for name, column in fields.items():
            self._fields.setdefault(name, []).append((self.rows, column[kept]))
        if places is not None:
            self._places.append(places[kept])
        self._times.append(times[kept])
        self.rows += len(self._times[-1])
        file_limits.LINES.check(self.rows)
        file_limits.COLUMNS.check(len(self._texts))
        file_limits.CELLS.check(self.rows * (len(self._codes) + len(self._fields)))

    def finish(self) -> Recording:
        if not self.rows:
            asked = f": none matches --where (the labels are {self._listing()})" if self._where else ""
            raise InputError(f"it holds no samples{asked}")
        times, self._times = np.concatenate(self._times), []
        fields = {
            name: _filled(np.full(self.rows, np.nan), self._fields.pop(name)) for name in list(self._fields)
        }
        labels = {
            name: Label(
                list(self._texts[name]), _filled(np.zeros(self.rows, np.int16), parts), name in self.sure
            )
            for name, parts in self._codes.items()
        }
        recording = Recording(times, fields, labels)
        return (
            recording.subset(np.concatenate(self._places).argsort(kind="stable"))
            if self._places
            else recording
        )

    def _matching(self, labels: Mapping[str, Sequence[object]], rows: int) -> Bools:
        kept = np.ones(rows, dtype=np.bool_)
        by_name = {folded(name).removeprefix("tags."): values for name, values in labels.items()}
        for name, wanted in self._where.items():
            values = by_name.get(name.removeprefix("tags."), [""])
            matches = {value: folded(label_text(value)) == wanted for value in set(values)}
            kept &= np.array([matches[value] for value in values])
        return kept

    def _append_label(self, name: str, values: Sequence[object], kept: Bools) -> None:
        texts = self._texts.setdefault(name, {"": 0})
        if not kept.all() and len(values) > 1:
            values = [value for value, keep in zip(values, kept.tolist(), strict=True) if keep]
        codes = {}
        for value in dict.fromkeys(values if kept.any() else ()):
            codes[value] = texts.setdefault(label_text(value), len(texts))
            if not self.may_be_label(name):
                if name in self.sure:
                    raise InputError(
                        f"{excerpt(name)} names over {MOST_SERIES:,} series: choose among them with --where"
                    )
                self._codes.pop(name, None)
                return
        if codes:
            column = np.array(
                [codes[value] for value in (values if len(codes) > 1 else values[:1])], np.int16
            )
            self._codes.setdefault(name, []).append((self.rows, np.broadcast_to(column, int(kept.sum()))))

    def _listing(self) -> str:
        return ", ".join(map(excerpt, list(self._texts)[:12])) or "none"


def _filled(whole: NDArray[Number], parts: list[tuple[int, NDArray[Number]]]) -> NDArray[Number]:
    for start, part in parts:
        whole[start : start + len(part)] = part
    return whole
