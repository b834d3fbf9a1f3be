"""Which statements may be shown, and how."""

import re

from mg1_agent.text import printable

LONGEST_TITLE = 2_000
"""Characters. An ORM can list columns for a thousand of them before it names a table."""

# Each pattern also ends where the text does, so that text which was cut is matched in one pass.
_TOKEN = re.compile(
    r"""(?P<comment>--[^\n]*+|/\*.*?(?:\*/|\Z))
    |(?P<string>[eE]'(?:\\.?|''|[^'\\])*+'?|(?:'[^']*+'?)++|\$(?P<tag>(?!\d)\w*+)\$.*?(?:\$(?P=tag)\$|\Z))
    |"[^"]*+"?|\w[\w$]*+""",
    re.DOTALL | re.VERBOSE,
)
_PLANNED = re.compile(
    r"[\s(]*+(?:SELECT|INSERT|UPDATE|DELETE|MERGE|WITH|VALUES|TABLE|PREPARE(?!\s+TRANSACTION))\b",
    re.IGNORECASE,
)


def title_of(statement: str) -> str | None:
    """The statement on one line, with no comments. None for a utility statement, which can hold a password.

    PostgreSQL replaces constants with `$1`, but keeps them if the statement's entry was reset or evicted
    while it was prepared. So any string that is left is hidden too.
    """
    text = _TOKEN.sub(
        lambda token: " " if token["comment"] else "'…'" if token["string"] else token[0], statement
    )
    return printable(" ".join(text.split()), LONGEST_TITLE) if _PLANNED.match(text) else None
