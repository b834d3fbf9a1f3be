"""Kinds of values, and groups of flags, that several commands share."""

import argparse
import math


def positive(text: str) -> float:
    """A finite number above zero."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return number


def count(text: str) -> int:
    """A whole number above zero; `1e6` will do."""
    number = positive(text)
    if not number.is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(number)


def positive_or_auto(text: str) -> float | None:
    """None stands for `auto`."""
    return None if text.lower() == "auto" else positive(text)
