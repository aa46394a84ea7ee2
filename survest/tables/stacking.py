"""Finding the headers of any further tables below the first, whose rows would be read under the wrong names."""

import bisect
from collections.abc import Iterator, Sequence

from survest._core.time.finding import is_called_year
from survest.tables.grid import Row
from survest.tables.header import uncommented
from survest.tables.shape import Shape
from survest.tables.spelling import as_name, is_word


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


def _among_rows(header: Row, body: list[Row], last: int, shape: Shape) -> Iterator[Row]:
    names = names_of(header)
    for above, row in zip([header, *body], body, strict=False):
        is_between = above is not header and row.line < last and len(row.filled) > 1
        is_apart = row.line > above.line + 1 or shape.is_note(above)
        has_names = is_between and (_has_a_name(row, names, shape.numeric) or (is_apart and is_all_names(row, shape)))
        if has_names or row.cells == header.cells:
            yield row


def _among_comments(
    header: Row, body: list[Row], comments: list[Row], last: int, shape: Shape, separator: str | None
) -> Iterator[Row]:
    """Such a comment is as wide as the row below it. If the first header is a comment too, that is enough."""
    lines = [row.line for row in body]
    commented = {row.line for row in comments}
    for comment in (row for row in comments if lines and lines[0] < row.line <= last):
        row, below = uncommented(comment, separator), body[bisect.bisect(lines, comment.line)]
        if len(row.cells) != len(below.cells) or is_all_names(below, shape) or not row.filled:
            continue
        is_like_header = header.line in commented and row.line + 1 not in commented and all(map(is_word, row.cells))
        places = [0, *shape.yearly] if separator == " " else row.filled  # among spaces, any remark has many cells
        if is_like_header or (len(row.cells) > 1 and _has_a_name(row, names_of(header), places)):
            yield row


def later_headers(header: Row, body: list[Row], comments: list[Row], shape: Shape, separator: str | None) -> list[Row]:
    """The rows and the comments, below the first row of data, that seem to name the columns of the rows below them."""
    last = next((row.line for row in reversed(body) if shape.is_data(row)), 0)
    found = [*_among_rows(header, body, last, shape), *_among_comments(header, body, comments, last, shape, separator)]
    return sorted(found, key=lambda row: row.line)
