"""Strict reading of YAML into dataclasses, with a line number for every fault.

Values are read from the text of YAML's nodes, by what their key expects. So `1e6` is a number and
`no` can name a queue, whatever YAML 1.1 would make of them. A message never quotes a line of the
file, nor the value of an unknown key: either could be a misplaced password.
"""

import dataclasses
import difflib
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from mg1_agent.errors import InputError

T = TypeVar("T")
Reader = Callable[[Node], T]

MOST_VALUES = 1_000_000
"""An alias can repeat others, so a few lines could stand for billions of values."""

_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"
_SPLIT_NUMBER = re.compile(r"[0-9]{1,3},[0-9]{3}")
_CURLY_QUOTES = "“”„‟‘’‚‛«»‹›"
_HARD = "\u00a0\u2007\u202f\u3000"
"""What a web page or a word processor puts for a space."""
_BLANKS = f"[ \t{_HARD}]+"
_SEPARATION = re.compile(
    rf"(?m)(?<![ \t{_HARD}]){_BLANKS}(?=[#\]}}]|\r?$)|^[ {_HARD}]+|(?<=[-:,\[{{]){_BLANKS}"
)
"""Blanks before a comment, a bracket or the line's end; indentation without a tab; blanks after a mark."""


class Fault(InputError):
    """A fault at a known line."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line + 1}: {message}")


def compose(text: str) -> Node | None:
    """The document's root, or None if it is empty."""
    # YAML allows a tab wherever it does not indent, and PyYAML nowhere.
    text = _SEPARATION.sub(lambda blanks: " " * len(blanks[0]), text)
    try:
        root: Node | None = yaml.compose(text, yaml.SafeLoader)
        if root and _expanded_size(root, {}) > MOST_VALUES:
            raise Fault(0, f"with its aliases written out, the file has more than {MOST_VALUES:,} values")
        return root
    except yaml.MarkedYAMLError as error:
        problem, line = error.problem or "", error.problem_mark.line if error.problem_mark else 0
        written = "".join(text.splitlines()[line : line + 1])
        if "'\\t'" in problem:
            indents = written.lstrip(" ").startswith("\t")
            problem = "indent with spaces, not tabs" if indents else "write a space for the tab"
        elif written.startswith("```"):
            problem = "remove the lines of ``` that came with the text"
        elif any(word in problem for word in ("alias", "tag", "anchor")):
            problem = "put quotes around a value that starts with *, & or !"
        elif "expected <block end>" in problem:
            problem = "check the indentation, and put quotes around a value that starts with { or ["
        if set(_CURLY_QUOTES) & set(written):
            problem += '; and write straight quotes (") for curly ones'
        raise Fault(line, f"not valid YAML: {problem}") from None
    except yaml.reader.ReaderError as error:
        raise Fault(text.count("\n", 0, error.position), "not valid YAML: a control character") from None
    except RecursionError:
        raise Fault(0, "not valid YAML: nested too deeply") from None


def key(read: Reader[object], default: T) -> T:
    """Declares a dataclass field that is also a key of the file."""
    return dataclasses.field(default_factory=lambda: default, metadata={"read": read})


def readers(kind: type[Any]) -> dict[str, Reader[Any]]:
    return {field.name: field.metadata["read"] for field in dataclasses.fields(kind)}


def section(kind: Callable[..., T], keys: dict[str, Reader[Any]] | None = None) -> Reader[T]:
    """Reads a mapping into `kind`, whose own InputError is given the mapping's line."""
    known = keys or readers(cast("type[Any]", kind))

    def read(node: Node) -> T:
        values = {}
        for name, value in entries(node):
            if name.value not in known:
                raise Fault(name.start_mark.line, _unknown(name.value, known))
            with blame(value, f"{name.value}: "):
                values[name.value] = known[name.value](value)
        with blame(node):
            return kind(**values)

    return read


def entries(node: Node, *, depth: int = 0) -> list[tuple[ScalarNode, Node]]:
    """A mapping's keys and values, with those that `<<` merges in."""
    if is_null(node):
        return []
    if not isinstance(node, MappingNode) or depth > 20:
        raise InputError("expected lines of `key: value`")
    _refuse_split_number([part for pair in node.value for part in pair])
    merged: dict[str, tuple[ScalarNode, Node]] = {}
    own: dict[str, tuple[ScalarNode, Node]] = {}
    for name, value in node.value:
        if not isinstance(name, ScalarNode):
            raise Fault(name.start_mark.line, "a key must be a plain word")
        _refuse_curly_quotes(name)
        if name.tag == _MERGE:
            for source in reversed(value.value if isinstance(value, SequenceNode) else [value]):
                merged |= {entry[0].value: entry for entry in entries(source, depth=depth + 1)}
        elif name.value in own:
            first = own[name.value][0].start_mark.line + 1
            raise Fault(name.start_mark.line, f"{name.value!r} is already set on line {first}")
        else:
            own[name.value] = name, value
    return list((merged | own).values())


def scalar(parse: Callable[[str], T]) -> Reader[T]:
    def read(node: Node) -> T:
        if is_null(node):
            raise InputError("needs a value")
        if not isinstance(node, ScalarNode):
            raise InputError("expected one value; put quotes around text that starts with { or [")
        if "\ufffd" in node.value:
            raise InputError("has letters in an unknown encoding; save the file as UTF-8")
        _refuse_curly_quotes(node)
        return parse(node.value)

    return read


def listed(read_item: Reader[T]) -> Reader[tuple[T, ...]]:
    def read(node: Node) -> tuple[T, ...]:
        if not isinstance(node, SequenceNode) or not node.value:
            raise InputError("expected a list, as [a, b] or as lines that start with `- `")
        _refuse_split_number(node.value)
        return tuple(read_item(item) for item in node.value)

    return read


def optional(read: Reader[T], *words: str) -> Reader[T | None]:
    """None for YAML's null, and for each of the `words`."""
    return lambda node: None if is_null(node) or is_word(node, *words) else read(node)


def is_null(node: Node) -> bool:
    return node.tag == _NULL


def is_word(node: Node, *words: str) -> bool:
    return isinstance(node, ScalarNode) and node.value.lower() in words


def nearest(word: str, known: Iterable[str]) -> str:
    return difflib.get_close_matches(word[:100].lower(), list(known), n=1, cutoff=0.0)[0]


@contextmanager
def blame(node: Node, prefix: str = "") -> Iterator[None]:
    """Gives this node's line to an InputError that has none yet."""
    try:
        yield
    except Fault:
        raise
    except InputError as error:
        raise Fault(node.start_mark.line, f"{prefix}{error}") from None


def _expanded_size(node: Node, known: dict[Node, int]) -> int:
    """Raises RecursionError for an alias that holds itself."""
    if node not in known:
        children = itertools.chain(*node.value) if isinstance(node, MappingNode) else node.value
        known[node] = 1 + (
            0 if isinstance(node, ScalarNode) else sum(_expanded_size(c, known) for c in children)
        )
    return known[node]


def _refuse_curly_quotes(node: ScalarNode) -> None:
    """Within straight quotes they are meant, and within a word they are an apostrophe."""
    if not node.style and node.value and {node.value[0], node.value[-1]} & set(_CURLY_QUOTES):
        raise Fault(
            node.start_mark.line, 'YAML does not take curly quotes for quotes: write straight ones (")'
        )


def _refuse_split_number(nodes: list[Node]) -> None:
    """Within brackets, YAML reads 20,000 as 20 and 000."""
    for first, second in itertools.pairwise(nodes):
        if (
            isinstance(first, ScalarNode)
            and isinstance(second, ScalarNode)
            and not (first.style or second.style)
        ):
            text = f"{first.value},{second.value}"
            if second.start_mark.index == first.end_mark.index + 1 and _SPLIT_NUMBER.fullmatch(text):
                raise Fault(
                    first.start_mark.line,
                    f"{text} can be one number or two; write one without a comma, or two with a space",
                )


def _unknown(name: str, known: Iterable[str]) -> str:
    word, *rest = name.replace(":", " ").replace("=", " ").split() or [""]
    if rest:
        return f"unknown key starting with {word[:60]!r}; write `key: value`, with a space after the colon"
    return f"unknown key {word[:60]!r}; did you mean {nearest(word, known)!r}? Known here: {', '.join(known)}"
