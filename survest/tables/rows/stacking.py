"""Finding the headers of any other tables in a file, whose rows would be lost or read under the wrong names."""

import bisect
from collections.abc import Iterator, Sequence
from typing import Any

from survest._core.time.finding import is_called_year
from survest.tables.grid import Row
from survest.tables.rows.header import uncommented
from survest.tables.rows.summaries import may_label_a_summary
from survest.tables.shape import Shape
from survest.tables.spelling import as_name, is_number, is_word, rough_number, says_unknown

_FEWEST_ROWS = 3  # of a table among titles
_LONGEST_GAP = 10  # years


def may_be_a_name(cell: Any) -> bool:
    """Whether a cell is a word, and not one for an unknown value, or a year with a footnote."""
    return is_word(cell) and not says_unknown(cell) and not cell[:4].isdecimal()


def names_of(row: Row) -> list[str]:
    """A header's cells, for comparing with another's."""
    names = (as_name(row.cells[j]).lstrip("# ").casefold() for j in row.filled)
    return [name for name in names if name]


def is_all_names(row: Row, shape: Shape) -> bool:
    """Whether a row has only names, all different, and several of them where most rows have numbers."""
    cells = [row.cells[j] for j in row.filled]
    if not all(map(may_be_a_name, cells)) or len(set(cells)) < len(cells):
        return False
    return len(set(shape.numeric).intersection(row.filled)) > 1 and not shape.is_note(row)


def _has_a_name(row: Row, names: Sequence[str], places: Sequence[int]) -> bool:
    """Whether one of these cells is the year's name, or one of the header's."""
    return any(is_word(cell) and (cell.casefold() in names or is_called_year(cell)) for cell in map(row.at, places))


def _among_rows(header: Row, body: list[Row], last: int, shape: Shape) -> Iterator[Row]:
    names = names_of(header)
    for above, row in zip([header, *body], body, strict=False):
        is_between = above is not header and row.line < last and len(row.filled) > 1
        has_names = is_between and (_has_a_name(row, names, shape.numeric) or is_all_names(row, shape))
        if is_between and shape.is_heading(row) and not may_label_a_summary(row.at(shape.yearly[0])):
            has_names |= row.line > above.line + 1 or shape.is_note(above)  # its other names may be numbers
        if has_names or row.cells == header.cells:
            yield row


def _among_comments(
    header: Row, body: list[Row], comments: list[Row], last: int, shape: Shape, separator: str | None
) -> Iterator[Row]:
    """Such a comment is as wide as the row below it. Where the years run on past it, it must repeat several names."""
    lines = [row.line for row in body]
    commented = {row.line for row in comments}
    names = names_of(header)
    for comment in (row for row in comments if lines and lines[0] < row.line <= last):
        place = bisect.bisect(lines, comment.line)
        row, above, below = uncommented(comment, separator), body[place - 1], body[place]
        if len(row.cells) != len(below.cells) or is_all_names(below, shape) or not row.filled:
            continue
        if any(0 < rough_number(below.at(j)) - rough_number(above.at(j)) <= _LONGEST_GAP for j in shape.yearly[:1]):
            is_header = len(set(names).intersection(names_of(row))) > 1
        else:
            places = [0, *shape.yearly] if separator == " " else row.filled  # among spaces, any remark has many cells
            is_like_first = header.line in commented and row.line + 1 not in commented and all(map(is_word, row.cells))
            is_header = is_like_first or (len(row.cells) > 1 and _has_a_name(row, names, places))
        if is_header:
            yield row


def earlier_header(above: list[Row]) -> Row | None:
    """The header of a narrower table, among the lines above the header that was found. It would pass for a title."""
    for k, row in enumerate(above):
        below = above[k + 1 : k + 1 + _FEWEST_ROWS]
        have_numbers = [sum(map(is_number, each.cells)) > 1 and each.filled[-1] <= row.filled[-1] for each in below]
        if is_word(row.first) and len(below) == _FEWEST_ROWS and all(have_numbers):
            return row
    return None


def later_headers(header: Row, body: list[Row], comments: list[Row], shape: Shape, separator: str | None) -> list[Row]:
    """The rows and the comments, below the first row of data, that seem to name the columns of the rows below them."""
    last = next((row.line for row in reversed(body) if shape.is_data(row)), 0)
    found = [*_among_rows(header, body, last, shape), *_among_comments(header, body, comments, last, shape, separator)]
    return sorted(found, key=lambda row: row.line)
