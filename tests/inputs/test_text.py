import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.text import csv_cell, printable


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("ERR \x1b[2J\x07", r"ERR \x1b[2J\x07"),
        ("a\r\nb\x9b\u2028", r"a\r\nb\x9b\u2028"),
        ("gpj.\u202eexe\udcff", r"gpj.\u202eexe\udcff"),
        ("队列\u3000é 👩\u200d💻 C:\\x", "队列\u3000é 👩\u200d💻 C:\\x"),
    ],
)
def test_control_characters_are_escaped_and_all_else_is_kept(text, shown):
    assert printable(text) == shown == printable(shown)


def test_long_text_is_cut():
    assert (printable("abcdef", 4), printable("abcd", 4)) == ("abc…", "abcd")


@given(st.text() | st.text('=+-@ \t\r\n",a'))
def test_a_cell_is_one_line_and_no_formula(text):
    csv.writer(file := io.StringIO()).writerow([1, csv_cell(text)])
    [[_, cell]] = csv.reader(file.getvalue().splitlines())
    assert not cell.lstrip().startswith(tuple("=+-@"))
    assert cell.endswith(printable(text))
