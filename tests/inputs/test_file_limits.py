"""Each limit on a file is named when it is passed, and odd text costs no more than its length."""

import gzip
import re
from unittest.mock import Mock

import pytest

from mg1_agent.errors import InputError
from mg1_agent.inputs import file_limits, tables, textfile
from mg1_agent.inputs.tables import exports, read_tables
from tests.support import ROOT

CSV = "time,w,a\n" + "".join(f"{t},1,5\n" for t in range(10))
BATCH = '{"t": [1, 2, 3], "w": [1, 1, 1]}'


@pytest.mark.parametrize(
    ("name", "content", "amount"),
    [
        ("BYTES", CSV, len(CSV)),
        ("LINES", CSV, 11),
        ("LINES", BATCH, 3),
        ("LINE_LENGTH", CSV + "10,1,5", 6),
        ("ROW_LENGTH", CSV, 8),
        ("COLUMNS", CSV, 3),
        ("COLUMNS", '{"t": 1, "w": 1, "a": "x"}\n{"t": 2, "w": 1, "b": "x"}', 2),
        ("CELLS", CSV, 20),
        ("DOCUMENT_BYTES", BATCH, len(BATCH)),
        ("DOCUMENT_VALUES", BATCH, 5),
        ("MESSAGE_VALUES", BATCH, 5),
        ("MESSAGE_VALUES", '{"t": 0, "w": 1}\n' * 300 + BATCH, 5),
    ],
)
def test_a_file_at_a_limit_is_read_and_one_over_it_is_refused(tmp_path, monkeypatch, name, content, amount):
    (path := tmp_path / "file.gz").write_bytes(gzip.compress(content.encode()))
    limit = getattr(file_limits, name)
    monkeypatch.setattr(file_limits, name, limit._replace(most=amount))
    assert read_tables(path)
    monkeypatch.setattr(file_limits, name, limit._replace(most=amount - 1))
    with pytest.raises(InputError, match=re.escape(f"limit of {amount - 1} {limit.what}: {limit.remedy}")):
        read_tables(path)


def test_a_small_file_that_unpacks_to_gigabytes_is_refused_before_any_of_it_is_parsed(tmp_path):
    (path := tmp_path / "file.gz").write_bytes(gzip.compress(b"\n" * 2**22) * 1000)
    with pytest.raises(InputError, match="limit of 50,000,000 lines"):
        next(textfile.read_pieces(path))


def test_a_configuration_has_a_limit_of_its_own(tmp_path):
    (path := tmp_path / "file.yaml").write_text("#" * (file_limits.SMALL_FILE.most + 1))
    with pytest.raises(InputError, match="characters in a configuration"):
        textfile.read_text(path)


def test_a_want_of_memory_is_no_fault_of_ours(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "assemble", Mock(side_effect=MemoryError))
    (path := tmp_path / "file").write_text(CSV)
    with pytest.raises(InputError, match="not enough memory"):
        read_tables(path)


@pytest.mark.parametrize("odd", ["1" * 500_000, '{\\"\n' * 100_000], ids=["digits", "open quotes"])
def test_text_that_would_take_hours_in_quadratic_time_is_passed_over(odd):
    assert not any(value for value, *_ in exports._PROMTOOL.findall(odd))


def test_the_manual_states_each_limit():
    manual = (ROOT / "docs/limits.md").read_text()
    for limit in vars(file_limits).values():
        if isinstance(limit, file_limits.Limit):
            spellings = (
                f"{limit.most:,}",
                f"{limit.most / 1e6:g} million",
                f"{limit.most >> 20} MiB",
                f"{limit.most >> 30} GiB",
            )
            assert any(f" {spelling} " in manual for spelling in spellings), limit
