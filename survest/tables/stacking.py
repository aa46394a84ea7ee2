"""Finding the headers of any further tables below the first, whose rows would be read under the wrong names."""

import bisect
from collections.abc import Sequence

from survest._core.time.finding import is_called_year
from survest.tables.grid import Row
from survest.tables.header import uncommented
from survest.tables.shape import Shape
from survest.tables.spelling import as_name, is_number, is_word


def names_of(row: Row) -> list[str]:
    """A header's cells, for comparing with another's."""
    names = (as_name(row.cells[j]).lstrip("# ").casefold() for j in row.filled)
    return [name for name in names if name]


def is_all_names(row: Row, shape: Shape) -> bool:
    """Whether a row has only words, all different, and several of them where most rows have numbers."""
    cells = [row.cells[j] for j in row.filled]
    if not all(map(is_word, cells)) or len(set(cells)) < len(cells):
        return False
    return len(set(shape.numeric).intersection(row.filled)) > 1 and not shape.is_note(row)


def _has_a_name(row: Row, names: Sequence[str], places: Sequence[int]) -> bool:
    """Whether one of these cells is the year's name, or one of the header's."""
    return any(is_word(cell) and (cell.casefold() in names or is_called_year(cell)) for cell in map(row.at, places))


def later_headers(header: Row, body: list[Row], comments: list[Row], shape: Shape, separator: str | None) -> list[Row]:
    """The rows and the comments, below the first row of data, that seem to name the columns of the rows below them."""
    names = names_of(header)
    last = next((row.line for row in reversed(body) if len(row.filled) > 1 and any(map(is_number, row.cells))), 0)
    found = []
    for above, row in zip([header, *body], body, strict=False):
        is_apart = row.line > above.line + 1 or shape.is_note(above)
        is_between = above is not header and row.line < last and len(row.filled) > 1
        has_names = is_between and (_has_a_name(row, names, shape.numeric) or (is_apart and is_all_names(row, shape)))
        if has_names or row.cells == header.cells:
            found.append(row)
    lines = [row.line for row in body]
    for comment in (row for row in comments if lines and lines[0] < row.line < last):
        row, below = uncommented(comment, separator), body[bisect.bisect(lines, comment.line)]
        is_over_data = len(row.cells) == len(below.cells) > 1 and not is_all_names(below, shape)
        if is_over_data and _has_a_name(row, names, [0, *shape.yearly] if separator == " " else row.filled):
            found.append(row)
    return sorted(found, key=lambda row: row.line)
