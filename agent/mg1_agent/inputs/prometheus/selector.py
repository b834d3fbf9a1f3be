"""The part of PromQL that chooses series: a name, label matchers, and one `sum` around them.

Probes, files and Prometheus's API all take this one syntax. It is PromQL's, except that names and values
may lack their quotes, which a shell is apt to remove.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple, Self

from mg1_agent.errors import InputError

NAME = "__name__"
QUOTED = r'"(?:\\.|[^"\\])*+"'
SERIES = r'(?:[A-Za-z_:][\w:]*+)?+(?:\{(?:"(?:\\.|[^"\\\n])*+"|[^"}\n])*+\})?+'
"""A series as Prometheus prints it. It never goes past its line, or each line could scan all the others."""

_STRING = rf"""{QUOTED}|'(?:\\.|[^'\\])*+'|`[^`]*+`"""
_WORD = r"(?:[^\W\d]|:)[\w:.-]*+"
_LABEL = re.compile(rf"{_WORD}|{_STRING}", re.DOTALL)
_BARE_VALUE = r"""[^\s,"'`{}~][^\s,"{}]*+"""
_MATCHER = re.compile(
    rf"\s*+({_LABEL.pattern})\s*+(?:(=~|!~|!=|=)\s*+({_STRING}|{_BARE_VALUE}))?+\s*+(?:,|\Z)", re.DOTALL
)
_SELECTOR = re.compile(rf"\s*+({_WORD})?+\s*+(?:\{{(.*)\}})?\s*+", re.DOTALL)
_GROUPING = rf"(by|without)\s*+\(((?:{_STRING}|[\w\s,.:-])*+)\)"
_SUM = re.compile(rf"sum\s*+(?:{_GROUPING}\s*+)?+\((.*)\)", re.DOTALL | re.IGNORECASE)
_SUM_THEN_GROUPING = re.compile(rf"sum\s*+\((.*)\)\s*+{_GROUPING}", re.DOTALL | re.IGNORECASE)
_ESCAPE = re.compile(r"\\(?:x([0-9a-fA-F]{2})|u([0-9a-fA-F]{4})|U(000[0-9a-fA-F]{5})|(.))", re.DOTALL)
_ESCAPED = dict(zip("abfnrtv\\\"'/", "\a\b\f\n\r\t\v\\\"'/", strict=True))


class NotASelector(InputError):
    pass


class Selector(NamedTuple):
    name: str
    """The metric's name. It is empty only if `parse` was not strict."""
    matchers: tuple[tuple[str, str, str], ...] = ()
    """Each is a label, an operator and a value."""
    summed: bool = False
    grouping: tuple[str, ...] = ()
    """The labels that follow `by` or `without`."""
    without: bool = False

    @classmethod
    def parse(cls, text: str, *, strict: bool = True) -> Self:
        """A strict selector names one metric, and has only regular expressions that Python can run."""
        inner, clause, grouping = text.strip(), None, None
        if total := _SUM_THEN_GROUPING.fullmatch(inner):
            inner, clause, grouping = total.groups()
        elif total := _SUM.fullmatch(inner):
            clause, grouping, inner = total.groups()
        try:
            matchers = _matchers(inner)
            names = [value for label, operator, value in matchers if (label, operator) == (NAME, "=")]
            if len(names) > 1 or "" in names or not (names if strict else matchers):
                raise ValueError
            for _, operator, value in matchers:
                if strict and "~" in operator:
                    re.compile(value)
        except (ValueError, OverflowError, RecursionError, re.error):
            raise NotASelector(
                f"{text!r} is not a selector: a metric is a name with labels, such as "
                """'jobs{pool="a"}', or the sum of one, such as 'sum without (code) (jobs)'"""
            ) from None
        return cls(
            "".join(names),
            tuple(matcher for matcher in matchers if matcher[:2] != (NAME, "=")),
            bool(total),
            tuple(map(_unquoted, _LABEL.findall(grouping or ""))),
            (clause or "").lower() == "without",
        )

    def matches(self, labels: Mapping[str, str]) -> bool:
        """Whether a series is chosen. The name is compared only if `labels` has `__name__`."""
        if self.name and labels.get(NAME, self.name) not in (self.name, escaped(self.name)):
            return False
        for label, operator, wanted in self.matchers:
            value = labels.get(label, labels.get(escaped(label), ""))
            same = bool(re.fullmatch(wanted, value, re.DOTALL)) if "~" in operator else value == wanted
            if same == operator.startswith("!"):
                return False
        return True

    def kept(self, labels: Mapping[str, str]) -> dict[str, str]:
        """The labels that are left after the sum. Series for which they are equal are added up."""
        if not self.summed:
            return dict(labels)
        listed = {*self.grouping, *map(escaped, self.grouping)}
        return {key: text for key, text in labels.items() if key != NAME and (key in listed) != self.without}

    def query(self) -> str:
        """The selector without its sum, in the strict PromQL that a server takes."""
        bare = self.name == escaped(self.name)
        matchers = self.matchers if bare else ((NAME, "=", self.name), *self.matchers)
        inside = ",".join(_label(label) + operator + _quoted(value) for label, operator, value in matchers)
        return (self.name if bare else "") + (f"{{{inside}}}" if inside else "")

    def text(self) -> str:
        """The whole selector, as `parse` takes it."""
        clause = f"{'without' if self.without else 'by'} ({','.join(map(_label, self.grouping))})"
        return f"sum {clause} ({self.query()})" if self.summed else self.query()


def escaped(name: str) -> str:
    """A name as an exporter writes it for a reader that does not ask for UTF-8 names."""
    return re.sub(r"^[0-9]|[^A-Za-z0-9_:]", "_", name)


def labels_of(series: str) -> dict[str, str]:
    """The labels of a series that Prometheus has printed, with its name under `__name__`."""
    try:
        return {label: value for label, _, value in _matchers(series)}
    except ValueError:
        return {NAME: series}


def _matchers(text: str) -> list[tuple[str, str, str]]:
    """A name with no operator, before the braces or within them, is the metric's name."""
    if not (whole := _SELECTOR.fullmatch(text)):
        raise ValueError
    found, inside, at = [(NAME, "=", whole[1])] if whole[1] else [], (whole[2] or "").strip(), 0
    while at < len(inside):
        if not (matcher := _MATCHER.match(inside, at)):
            raise ValueError
        (label, operator, value), at = matcher.groups(), matcher.end()
        found.append(
            (_unquoted(label), operator, _unquoted(value)) if operator else (NAME, "=", _unquoted(label))
        )
    return found


def _unquoted(text: str) -> str:
    if not text.startswith(('"', "'")):
        return text[1:-1] if text.startswith("`") else text
    # JSON writes a character beyond U+FFFF as two escapes, which the round trip through UTF-16 joins.
    halves = _ESCAPE.sub(_unescaped, text[1:-1])
    return halves.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _unescaped(escape: re.Match[str]) -> str:
    """An escape that PromQL lacks, such as `\\d`, is left for the regular expression."""
    code = escape[1] or escape[2] or escape[3]
    return chr(int(code, 16)) if code else _ESCAPED.get(escape[4], escape[0])


def _label(name: str) -> str:
    return name if name and name == escaped(name) else _quoted(name)


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n") + '"'
