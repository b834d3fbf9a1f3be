"""Text files, however they were saved."""

import gzip

import pytest

from mg1_agent.errors import InputError
from mg1_agent.inputs import textfile
from mg1_agent.inputs.textfile import read_pieces, read_text, whole_lines

TEXT = "name: Büro\nrate: 5 µs\n"


def read_blocks(*arguments, **keywords):
    return whole_lines(read_pieces(*arguments, **keywords))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_in_any_form_is_the_same_text(tmp_path, encoding, line_end):
    data = TEXT.replace("\n", line_end).encode(encoding)
    for stored in (data, gzip.compress(data)):
        (tmp_path / "file").write_bytes(stored)
        assert read_text(tmp_path / "file") == TEXT


@pytest.mark.parametrize("size", range(4, 9))
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_blocks_are_whole_lines_wherever_the_bytes_are_cut(tmp_path, monkeypatch, encoding, size):
    monkeypatch.setattr(textfile, "BLOCK_BYTES", size)
    (tmp_path / "file").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert list(read_blocks(tmp_path / "file")) == TEXT.splitlines(keepends=True)


def test_a_code_page_is_not_guessed_for_a_configuration(tmp_path):
    (tmp_path / "file").write_bytes(TEXT.encode("cp1252"))
    assert read_text(tmp_path / "file") == "name: B\ufffdro\nrate: 5 \ufffds\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(TEXT.encode(), mtime=0)[:-6], "damaged or cut short"),
        (b"PK\x03\x04\x14\x00", "save it as CSV"),
        (b"\x7fELF\x02\x01\x01\x00" + bytes(range(64)), "not a text file"),
        (None, "No such file"),
    ],
)
def test_an_error_names_the_file_and_the_cause(tmp_path, data, cause):
    if data:
        (tmp_path / "file").write_bytes(data)
    with pytest.raises(InputError, match=f"file: .*{cause}"):
        read_text(tmp_path / "file")
