"""The part of PromQL that picks series on one page: a name, label matchers, and `sum(...)`."""

import json
import re
from collections.abc import Mapping
from typing import NamedTuple, Self

from mg1_agent.errors import InputError

QUOTED = r'"(?:\\.|[^"\\])*"'
_NAME = r"[^\W\d][\w:.-]*|:[\w:.-]*"
_MATCHER = rf'\s*({_NAME}|{QUOTED})\s*(?:(=~|!~|!=|=)\s*({QUOTED}|[^\s,"{{}}~][^\s,"{{}}]*))?\s*(?:,|(?=\}}))'
_SELECTOR = re.compile(rf"(?P<name>{_NAME})?\s*(?P<labels>\{{(?:{_MATCHER})*\s*\}})?")


def escaped(name: str) -> str:
    """A name as an exporter writes it for a reader that does not ask for UTF-8 names."""
    return re.sub(r"^[0-9]|[^A-Za-z0-9_:]", "_", name)


class Selector(NamedTuple):
    name: str
    matchers: tuple[tuple[str, str, str], ...]
    """Label, operator and value."""
    summed: bool

    @classmethod
    def parse(cls, text: str) -> Self:
        """Names and values may lack their quotes, which a shell is apt to remove."""
        total = re.fullmatch(r"\s*sum\s*\((.*)\)\s*", text)
        try:
            found = _SELECTOR.fullmatch((total[1] if total else text).strip())
            if not found:
                raise ValueError
            names, matchers = [found["name"]] if found["name"] else [], []
            for key, operator, value in re.findall(_MATCHER, found["labels"] or ""):
                if not operator:
                    names.append(_unquoted(key))
                elif (_unquoted(key), operator) == ("__name__", "="):
                    names.append(_unquoted(value))
                else:
                    matchers.append((_unquoted(key), operator, _unquoted(value)))
                    re.compile(_unquoted(value) if "~" in operator else "")
            [name] = names
            if not name:
                raise ValueError
        except (ValueError, re.error):
            raise InputError(
                f"""a metric is a name with labels, such as 'jobs{{pool="a"}}' or 'sum(jobs)', not {text!r}"""
            ) from None
        return cls(name, tuple(matchers), bool(total))

    def matches(self, labels: Mapping[str, str]) -> bool:
        for key, operator, wanted in self.matchers:
            value = labels.get(key, labels.get(escaped(key), ""))
            same = bool(re.fullmatch(wanted, value)) if "~" in operator else value == wanted
            if same == operator.startswith("!"):
                return False
        return True


def _unquoted(text: str) -> str:
    return str(json.loads(text)) if text.startswith('"') else text
