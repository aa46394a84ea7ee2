"""Finding the header and the body among a file's rows."""

import bisect
import itertools
from typing import NamedTuple

from survest._core.words import argument, counted, listing
from survest.exceptions import DataError
from survest.tables.grid import Row
from survest.tables.rows.header import find_header, several_headers, uncommented
from survest.tables.rows.stacking import earlier_header, is_all_names, later_headers, names_of
from survest.tables.rows.summaries import find_summaries, refuse_summaries
from survest.tables.shape import LeftOut, Shape, is_comment, is_year, shape_of
from survest.tables.spelling import is_number


class Placing(NamedTuple):
    """The arguments that say where the table is."""

    left_out: LeftOut
    header: list[int] | str | None  # its lines from 1, "infer" or None
    skipfooter: int | None


class Layout(NamedTuple):
    """The rows that name the columns, those that hold the data, and what most of those are like."""

    header: list[Row]
    body: list[Row]
    shape: Shape


def _is_footnote(row: Row, above: Row, shape: Shape) -> bool:
    is_apart = row.line > above.line + 1 and not any(map(is_number, row.cells))
    if shape.width > 2 and row.filled == shape.yearly[:1] and not is_year(row.first):  # such as the code for a gap
        return True
    return not shape.is_data(row) and (is_apart or len(row.filled) < max(shape.width, 2))


def _split_comments(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The other rows, and the comments. Where nearly all rows with numbers start with #, it is part of their labels."""
    comments = [row for row in rows if is_comment(row)]
    others = [row for row in rows if not is_comment(row)]
    if comments and (not others or (len(others) < 3 and not any(is_number(c) for row in others for c in row.cells))):
        return rows, []
    return others, comments


def _without_footnotes(body: list[Row], shape: Shape) -> tuple[list[Row], list[Row]]:
    end = len(body)
    while end and _is_footnote(body[end - 1], body[max(end - 2, 0)], shape):  # each pass drops a row
        end -= 1
    return body[:end], body[end:]


def _stacked(
    later: list[Row], header: Row, body: list[Row], rows: list[Row], shape: Shape, placing: Placing
) -> DataError:
    """The refusal of a file in which more tables follow the first. `later` are their headers."""
    left_out = placing.left_out
    first = _without_footnotes([row for row in body if row.line < later[0].line], shape)[0]
    summaries = find_summaries(first, shape) if first else []
    end = max((row.line for row in first if row not in summaries), default=header.line)
    n_below = sum(row.line > end for row in rows) + (placing.skipfooter or 0)
    second = left_out.starting_at(later[0]) + (f" and {argument('header', 0)}" if left_out.header else "")
    apart = f"the first with {argument('skipfooter', n_below)}, or what follows it with {second}"
    if all(names_of(row) == names_of(header) for row in later):
        titles = [row for each in later for row in _titles_above(each, body, shape)]
        return DataError(
            f"The header comes again on line {listing(row.line for row in later)}, as if two tables were joined. Leave "
            f"it out with {left_out.with_rows(later + titles)}. Or read {apart}."
        )
    return DataError(
        f"A second table seems to start on {later[0]}, with other columns than those of {header}. Read {apart}. If it "
        f"is only a note, leave it out with {left_out.with_rows(later[:1])}."
    )


def _titles_above(header: Row, body: list[Row], shape: Shape) -> list[Row]:
    stop = bisect.bisect_left(body, header.line, key=lambda row: row.line)
    return list(itertools.takewhile(shape.is_note, (body[k] for k in range(stop - 1, -1, -1))))


def find_layout(rows: list[Row], placing: Placing, separator: str | None, assumed: list[str]) -> Layout:
    """The table among a file's rows."""
    left_out, lines, skipfooter = placing
    rows = [row for row in rows if any(cell != "" for cell in row.cells) and not left_out.holds(row.line)]
    if isinstance(lines, list) and not set(lines) <= {row.line for row in rows}:
        raise DataError(
            f"{argument('header')} names line {listing(lines)}, which is empty or left out. It counts from 0."
        )
    rows = rows[: max(0, len(rows) - (skipfooter or 0))]
    if not rows:
        raise DataError("The file holds no table: it is empty.")
    others, comments = _split_comments(rows)
    shape = shape_of(others)
    if lines is None:
        header, body = [], others
    elif isinstance(lines, str):
        found, body = find_header(others, comments, shape, separator, left_out, assumed)
        header = [found]
        above = [row for row in others if row.line < found.line]
        if (earlier := earlier_header(above)) is not None:
            own = [row for row in above if row.line > earlier.line]
            raise _stacked([found], earlier, own, rows, shape_of(own), placing)
    else:
        header = [uncommented(row, separator) if is_comment(row) else row for row in rows if row.line in lines]
        body = [row for row in others if row.line > max(lines)]
    notes = [row for row in comments if not header or row.line > header[-1].line]
    if header and shape.numeric and skipfooter != 0:
        if isinstance(lines, str) and len(body) > 1 and (shape.is_heading(body[0]) or is_all_names(body[0], shape)):
            raise several_headers([header[-1], body[0]], shape, left_out)
        if later := later_headers(header[-1], body, comments, shape, separator):
            raise _stacked(later, header[-1], body, rows, shape, placing)
    if skipfooter == 0:
        body = sorted(body + [row for row in notes if body and row.line > body[0].line], key=lambda row: row.line)
        notes = [row for row in notes if not body or row.line < body[0].line]
    elif skipfooter is None and shape.numeric:
        body, footnotes = _without_footnotes(body, shape)
        notes += footnotes
        if body:
            refuse_summaries(body, shape, sum(row.line > body[-1].line for row in notes), left_out)
    if notes:
        assumed.append(f"{counted(len(notes), 'row')} of notes can be left out: {listing(notes, 2)}")
    if not body:
        raise DataError("The table has a header and no rows.")
    return Layout(header, body, shape)
