"""Text from outside (a server's error, a queue's name, a statement), made safe to show or to store."""

import unicodedata

_JOINERS = "\u200c\u200d"
"""These are invisible, but Persian words and emoji need them, and they move no other text."""
_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str, longest: int | None = None) -> str:
    """One line for a terminal or a log, with each control character written as its escape, such as `\\x1b`.

    Text of more than `longest` characters is cut, and ends in an ellipsis.
    """
    if longest is not None and len(text) > longest:
        text = text[: longest - 1] + "…"
    if text.isprintable():
        return text
    return "".join(letter if _is_harmless(letter) else ascii(letter)[1:-1] for letter in text)


def csv_cell(text: str) -> str:
    """Printable text that a spreadsheet does not run as a formula. The `csv` module still has to quote it."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _is_harmless(letter: str) -> bool:
    return letter.isprintable() or letter in _JOINERS or unicodedata.category(letter) == "Zs"
