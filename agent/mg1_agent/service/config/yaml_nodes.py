"""Strict reading of YAML into dataclasses, with a line number for every fault.

Values are read from the text of YAML's nodes, by what their key expects. So `1e6` is a number and
`no` can name a queue, whatever YAML 1.1 would make of them. A message never quotes a line of the
file, nor the value of an unknown key: either could be a misplaced password.
"""

import dataclasses
import difflib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from mg1_agent.errors import InputError

T = TypeVar("T")
Reader = Callable[[Node], T]

_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"


class Fault(InputError):
    """A fault at a known line."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line + 1}: {message}")


def compose(text: str) -> Node | None:
    """The document's root, or None if it is empty."""
    try:
        return yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        problem = error.problem or ""
        if "'\\t'" in problem:
            problem = "indent with spaces, not tabs"
        elif any(word in problem for word in ("alias", "tag", "anchor")):
            problem = "put quotes around a value that starts with *, & or !"
        elif "expected <block end>" in problem:
            problem = "check the indentation, and put quotes around a value that starts with { or ["
        line = error.problem_mark.line if error.problem_mark else 0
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
    merged: dict[str, tuple[ScalarNode, Node]] = {}
    own: dict[str, tuple[ScalarNode, Node]] = {}
    for name, value in node.value:
        if not isinstance(name, ScalarNode):
            raise Fault(name.start_mark.line, "a key must be a plain word")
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
        return parse(node.value)

    return read


def listed(read_item: Reader[T]) -> Reader[tuple[T, ...]]:
    def read(node: Node) -> tuple[T, ...]:
        if not isinstance(node, SequenceNode) or not node.value:
            raise InputError("expected a list, as [a, b] or as lines that start with `- `")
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
    return difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0.0)[0]


@contextmanager
def blame(node: Node, prefix: str = "") -> Iterator[None]:
    """Gives this node's line to an InputError that has none yet."""
    try:
        yield
    except Fault:
        raise
    except InputError as error:
        raise Fault(node.start_mark.line, f"{prefix}{error}") from None


def _unknown(name: str, known: Iterable[str]) -> str:
    word, *rest = name.replace(":", " ").replace("=", " ").split() or [""]
    if rest:
        return f"unknown key starting with {word[:60]!r}; write `key: value`, with a space after the colon"
    return f"unknown key {word[:60]!r}; did you mean {nearest(word, known)!r}? Known here: {', '.join(known)}"
