"""Text files as people save them: compressed, with a byte-order mark, in UTF-16 or a legacy code page."""

import codecs
import gzip
import io
import sys
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, cast

from mg1_agent.errors import InputError
from mg1_agent.inputs import file_limits

BLOCK_BYTES = 1 << 20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet: save it as CSV",
    b"PAR1": "a Parquet file: export it as CSV",
    b"\xfd7zXZ\x00": "compressed with xz: unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it first",
    b"BZh91AY": "compressed with bzip2: unpack it first",
}
_DOS_END = "\x1a"
_AS_WESTERN = "mg1-as-windows-1252"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WESTERN, _as_western)


def read_text(path: str | Path) -> str:
    """All of a small file, with `\\n` for line ends. Raises `InputError`, which names the file.

    Bytes that are not Unicode come out as U+FFFD, since no code page can be told from a few letters.
    That is harmless in a comment; a caller must refuse a value that holds one.
    """
    try:
        text = ""
        for piece in read_pieces(path, strays="replace"):
            file_limits.SMALL_FILE.check(len(text := text + piece))
        return text.rstrip(_DOS_END)
    except InputError as error:
        raise InputError(f"{file_name(path)}: {error}") from None


def file_name(path: str | Path) -> str:
    """The file as a message names it."""
    name = "stdin" if path == "-" else str(path)
    return name if name.isprintable() else repr(name)


def read_pieces(
    path: str | Path,
    encoding: str | None = None,
    progress: Callable[[int], None] | None = None,
    strays: str = _AS_WESTERN,
) -> Iterator[str]:
    """A file (`-` is stdin) in pieces, cut anywhere. `progress` is given the number of bytes read.

    Bytes that are not Unicode are by default read as Windows-1252. The other code pages agree with
    it on all that a number or a date is made of, so at worst a column's name comes out wrong.
    """
    with _opened(path) as (stored, content):
        blocks = _blocks(content)
        first = next(blocks, b"")
        decoder = _decoder(encoding or _encoding(first), strays)
        if path != "-" and stored.seekable():
            deque(blocks, maxlen=0)  # counting is far quicker than parsing, so a refusal comes at once
            content.seek(0)
            blocks, first = _blocks(content), b""
        for data in filter(None, chain([first], blocks)):
            yield _unmarked(decoder.decode(data))
            if progress and stored.seekable():
                progress(stored.tell())
        yield _unmarked(decoder.decode(b"", final=True))


def _blocks(content: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    size = lines = 0
    while data := content.read(BLOCK_BYTES):
        file_limits.BYTES.check(size := size + len(data))
        file_limits.LINES.check(lines := lines + (data.count(b"\n") or data.count(b"\r")))
        yield data


def whole_lines(pieces: Iterable[str]) -> Iterator[str]:
    """Regroups the text into blocks of whole lines."""
    rest = ""
    for piece in pieces:
        lines, end, rest = (rest + piece).rpartition("\n")
        file_limits.LINE_LENGTH.check(len(rest))
        if end:
            yield lines + end
    if rest := rest.rstrip(_DOS_END):
        yield rest


def _unmarked(text: str) -> str:
    """Removes every byte-order mark, since files that were joined have some in the middle."""
    return text.replace("\ufeff", "")


@contextmanager
def _opened(path: str | Path) -> Iterator[tuple[IO[bytes], IO[bytes] | gzip.GzipFile]]:
    """Yields the file as it is stored, and its content, which is unpacked if it is gzipped."""
    try:
        with ExitStack() as stack:
            stored = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
            packed = cast(io.BufferedReader, stored).peek(2).startswith(b"\x1f\x8b")
            yield stored, stack.enter_context(gzip.GzipFile(fileobj=stored)) if packed else stored
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip data are damaged or cut short") from None
    except UnicodeError:
        raise InputError("the text is not in the encoding that was named") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError(f"this is {kind}")
    head = start[:1024]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):  # in UTF-16, ASCII has a zero beside it
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(0 < byte < 9 or 13 < byte < 26 for byte in head) > len(head) / 50:
        raise InputError("this is not a text file")
    return "utf-8"


def _decoder(encoding: str, strays: str) -> io.IncrementalNewlineDecoder:
    try:
        "a".encode(encoding)  # refuses the codecs that are not for text, such as `hex`
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not a known encoding") from None
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(strays), translate=True)
