"""What most of a file's rows are like, and so which ones are data, notes or comments."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from survest._core.words import argument
from survest.tables.grid import Row
from survest.tables.spelling import ERRORS, MISSING, as_name, is_number, is_word, says_unknown

SAMPLE_ROWS = 500
_NOTE = re.compile(r"[#*†]|//|(notes?|sources?)\b|.*:$", re.IGNORECASE)
_YEAR = re.compile(r"(1[89]|2[01])\d\d([/–-](\d\d|\d{4}))?")


class LeftOut(NamedTuple):
    """What `skiprows` has left out: so many lines at the top, or some lines by their numbers from 1."""

    n_above: int
    lines: set[int]
    header: list[int]  # the lines that the user named with it, which count from below `n_above`

    def holds(self, line: int) -> bool:
        """Whether a line is left out."""
        return line <= self.n_above or line in self.lines

    def place_of(self, row: Row) -> int:
        """A row, as `header` counts."""
        return row.line - 1 - self.n_above

    def _with_lines(self, lines: Iterable[int]) -> str:
        return argument("skiprows", sorted(line - 1 for line in self.lines.union(range(1, self.n_above + 1), lines)))

    def with_rows(self, rows: Sequence[Row]) -> str:
        """The arguments that leave out some more."""
        skipping = self._with_lines(row.line for row in rows)
        if self.header and self.n_above:
            return f"{skipping} and {argument('header', [line - 1 for line in self.header])}"
        return skipping

    def starting_at(self, row: Row) -> str:
        """The argument that leaves out all above a row."""
        if max(self.lines, default=0) > row.line:
            return self._with_lines(range(1, row.line))
        return argument("skiprows", row.line - 1)


def is_comment(row: Row) -> bool:
    """Whether a row starts with a #, as a spreadsheet's error does too."""
    cell = row.at(0)
    return isinstance(cell, str) and cell[:1] == "#" and cell not in ERRORS and cell not in MISSING


def is_year(cell: Any) -> bool:
    """Whether a cell is one such as 1990, or 1990/91."""
    return _YEAR.fullmatch(as_name(cell)) is not None


class Shape(NamedTuple):
    """What most rows are like."""

    width: int  # their filled cells
    numeric: list[int]  # the columns that hold numbers
    yearly: list[int]  # and those that hold years

    def is_data(self, row: Row) -> bool:
        """Whether a row has numbers where most do."""
        cells = [row.at(j) for j in self.numeric]
        return sum(map(is_number, cells)) >= max(1, sum(map(is_word, cells))) and not self.is_note(row)

    def is_heading(self, row: Row) -> bool:
        """Whether a row has a word where most have their year, whatever numbers it has besides."""
        words = [row.at(j) for j in self.yearly[:1] if is_word(row.at(j))]
        return any(not re.search(r"\d{4}", word) and not says_unknown(word) for word in words)

    def is_note(self, row: Row) -> bool:
        """Whether a row is a title or a remark."""
        if not is_word(row.first):
            return False
        count = len(row.filled)
        return count == 1 < self.width or (bool(_NOTE.match(row.first)) and count < max(self.width, 3))


def shape_of(rows: Sequence[Row]) -> Shape:
    """The shape of the first rows that hold a number; or, in a table of words, of them all."""
    head = rows[:SAMPLE_ROWS]
    sample = [row for row in head if any(map(is_number, row.cells))] or list(head)
    widths = Counter(len(row.filled) for row in sample)
    width = max(widths, key=lambda each: (widths[each], each))
    alike = [row for row in head if len(row.filled) == width]
    if len(alike) > 2 * len(sample) + 2:
        sample = alike
    balance: Counter[int] = Counter()
    years: Counter[int] = Counter()
    for row in sample:
        balance.update({j: is_number(cell) - is_word(cell) for j, cell in enumerate(row.cells)})
    for row in sample[:20]:
        years.update(j for j, cell in enumerate(row.cells) if is_year(cell))
    yearly = [j for j, count in years.items() if count > 0.6 * len(sample[:20])]
    return Shape(width, [j for j, excess in balance.items() if excess > 0], yearly)
