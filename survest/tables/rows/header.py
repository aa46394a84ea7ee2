"""Finding the row of names, among titles, comments, units and the first rows of data."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from survest._core.time.finding import is_called_place, is_called_year
from survest._core.words import argument
from survest.exceptions import DataError
from survest.tables.grid import Row
from survest.tables.shape import SAMPLE_ROWS, LeftOut, Shape, is_year
from survest.tables.spelling import as_name, is_number, is_word, rough_number

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%‰^²³].*|[-–—#]|units?:?|none|n\.?a\.?|(in |x ?)?(10+0s? ?|log |ln )?"
    r"(y|yrs?|years?|yyyy|d|days?|h|hrs?|hours?|min|s|[mck]?m|[mk]?g|[km]?t|tonnes?|tons?|lbs?|ha"
    r"|(deg(rees)?[. _]?)?[cfk]|celsius|psu|ppt|ppm|pa|n|no\.?|numbers?|counts?|fish|ind\.?|individuals"
    r"|thousands?|millions?|billions?|index|anomaly|fraction|percent|proportion|unitless|dimensionless|text|name)"
    r"( of \w+)?",
    re.IGNORECASE,
)
# These units are as often names.
_OR_A_NAME = re.compile(r"[a-z]|yr|year|day|hour|no\.?|number|count|fish|index|anomaly|name|\w+/\w+", re.IGNORECASE)
_YEAR_NAME = re.compile(r".*(year|yr|yy|cohort|brood|season|date|time|jahr|ann[eéo]|a[ñn]o|år).*|by|yc", re.IGNORECASE)
_SALMON_AGE = re.compile(r"[0-4][.,][1-6]")


def _could_be_units(row: Row, above: Row, shape: Shape) -> bool:
    is_named = len(above.filled) >= max(shape.width - 1, len(row.filled)) and not shape.is_note(above)
    return is_named and all(_UNIT.fullmatch(str(row.cells[j])) for j in row.filled)


def _names_the_years_alone(row: Row, above: Row, shape: Shape) -> bool:
    """Whether a row calls the years so, and the row above has some other word there."""
    places = [j for j in shape.yearly if is_called_year(row.at(j))]
    return any(above.at(j) != "" and not _YEAR_NAME.fullmatch(str(above.at(j))) for j in places)


def _is_units(row: Row, above: Row, shape: Shape) -> bool:
    if not _could_be_units(row, above, shape):
        return False
    names = [str(row.cells[j]) for j in row.filled]
    if len(set(names)) < max(len(names), shape.width) or not all(map(_OR_A_NAME.fullmatch, names)):
        return not (_names_the_years_alone(row, above, shape) and len(set(names)) >= shape.width)
    # Such as "year, n, t". The row above must then look like a header itself.
    return row.line == above.line + 1 and any(_YEAR_NAME.fullmatch(str(above.at(j))) for j in shape.yearly)


def _is_upper_header(row: Row, header: Row, shape: Shape) -> bool:
    """Whether a row just above the header seems to name the columns too, or groups of them."""
    if row.line + 1 != header.line or shape.is_data(row):
        return False
    names = [header.cells[j] for j in header.filled]
    if row.filled != [0] and (len(set(names)) < len(names) or not set(shape.numeric) <= {*header.filled, 0}):
        return True
    is_spread = row.filled[-1] - header.filled[0] >= len(row.filled) > 1
    return not shape.is_note(row) and shape.width > 1 and (len(row.filled) >= len(header.filled) or is_spread)


def _counts_up(row: Row) -> bool:
    """Whether a row's numbers are successive ages or years, or salmon's ages in order."""
    cells = [cell for cell in row.cells if is_number(cell)]
    steps = np.diff([rough_number(cell) for cell in cells])
    if len(cells) > 1 and all(map(is_year, cells)):
        return bool((steps > 0).all() or (steps < 0).all())
    if all(_SALMON_AGE.fullmatch(as_name(cell)) for cell in cells):
        return len(cells) > 2 and len(set(cells)) == len(cells)
    return len(cells) > 2 and bool(steps[0] in (1, 2, 5, 10) and (steps == steps[0]).all())


def _is_header_of_numbers(rows: Sequence[Row], place: int, shape: Shape) -> bool:
    """Whether a row that has numbers names the columns, as ages or years do."""
    row = rows[place]
    below = rows[place + 1 : place + 4]
    numbered = [j for j in row.filled if is_number(row.cells[j])]
    if not below or not numbered:
        return False
    for above in rows[:place]:
        names = [above.at(j) for j in numbered]
        are_names = all(map(is_word, names)) and len(set(names)) == len(names) and not shape.is_note(above)
        if are_names and not _names_the_years_alone(row, above, shape):
            return False  # its numbers have names already
    words = {j: row.cells[j] for j in row.filled if is_word(row.cells[j])}
    over_numbers = [j for j in words if all(is_number(each.at(j)) or is_year(each.at(j)) for each in below)]
    is_labelled = any(j in shape.yearly or j == row.filled[0] for j in over_numbers)
    if is_labelled or any(is_called_place(word) or is_called_year(word) for word in words.values()):
        return len({row.cells[j] for j in numbered}) == len(numbered)
    return _counts_up(row) and not any(map(_counts_up, below))


def _first_data(rows: Sequence[Row], shape: Shape) -> int:
    """The place of the first row of data. A note above the header may hold a number too."""
    if not shape.numeric:
        return 1 + next((k for k, row in enumerate(rows) if len(row.filled) >= shape.width), 0)
    head = rows[:SAMPLE_ROWS]
    is_data = [shape.is_data(row) and not shape.is_heading(row) for row in head]
    first = next((k for k, row in enumerate(head) if is_data[k] and len(row.filled) >= shape.width), len(head))
    for place in range(max(first - 1, 0), min(first + 1, len(head))):
        if len(rows[place].filled) >= shape.width - 1 and _is_header_of_numbers(rows, place, shape):
            return place + 1
    named = [
        k for k in range(first) if any(is_word(rows[k].at(j)) for j in shape.numeric) and not shape.is_data(rows[k])
    ]
    # A first row of data may have words for its gaps, but it has a number too.
    named = [k for k in named if not any(is_number(rows[k].at(j)) for j in shape.numeric)] or named
    # Each pass drops a row.
    while len(named) > 1 and shape.is_note(rows[named[-1]]) and not _is_units(rows[named[-1]], rows[named[-2]], shape):
        named.pop()
    return named[-1] + 1 if named else 0


def uncommented(row: Row, separator: str | None) -> Row:
    """A comment's cells as names. A # that stands for "number" stays."""
    first, *others = row.cells
    name = first.lstrip("# ")
    if separator == " " and not name:
        return Row(row.line, others)
    is_a_sign = not name or name.startswith("of ") or any(str(cell).startswith("#") for cell in others)
    return row if is_a_sign else Row(row.line, [name, *others])


def _commented_header(comments: Sequence[Row], data: Row, shape: Shape, separator: str | None) -> Row | None:
    """The last comment above the data that is as wide; or the one above that, if the last holds units."""
    above = [uncommented(row, separator) for row in comments if row.line < data.line]
    above = [row for row in above if any(is_word(cell) and cell.strip("-=#") for cell in row.cells)]
    fitting = [row for row in above if row.filled[-1] + 1 in (len(data.cells), shape.width) or not shape.numeric]
    if not fitting and separator == " " and above and _YEAR_NAME.fullmatch((last := above[-1]).first):
        extra = last.cells[shape.width - 1 :]  # the last name may be two words
        return Row(last.line, [*last.cells[: shape.width - 1], " ".join(extra)]) if len(extra) == 2 else None
    if len(fitting) > 1 and fitting[-2].line + 1 == fitting[-1].line:
        is_short = [len(str(cell)) <= 5 for cell in itertools.chain(fitting[-2].cells, fitting[-1].cells)]
        if _is_units(fitting[-1], fitting[-2], shape) or (all(is_short) and _YEAR_NAME.fullmatch(fitting[-2].first)):
            return fitting[-2]
    return fitting[-1] if fitting else None


def _is_title(row: Row, data: Row, shape: Shape) -> bool:
    """Whether a row names too few of the columns to be their header. R writes no name above its row names."""
    is_from_r = row.is_quoted and data.is_quoted and shape.width == 2
    is_over_years = row.filled == [0] and shape.width > 1 and is_year(data.at(0))
    return 2 * len(row.filled) < shape.width or (is_over_years and not is_from_r)


def _may_be_heading(row: Row, is_only_gap: bool, shape: Shape) -> bool:
    """Whether a row with no year, above the first that has one, is unlike the rows of data."""
    has_only_numbers = set(row.filled) <= set(shape.numeric)
    return (is_only_gap and has_only_numbers) or _counts_up(row) or any(is_word(row.at(j)) for j in shape.numeric)


def _lower_headers(rows: Sequence[Row], first: int, shape: Shape) -> range:
    """The places of any rows between the years' name and the first year, such as a row of ages or of units."""
    for j in shape.yearly[:1]:
        stop = next((k for k in range(first, min(first + 3, len(rows))) if rows[k].at(j) != ""), first)
        start = next((k for k in range(stop, max(stop - 4, 0), -1) if rows[k - 1].at(j) != ""), stop)
        between = rows[start:stop]
        is_named = 0 < start < stop and is_word(rows[start - 1].at(j)) and not shape.is_note(rows[start - 1])
        is_complete = is_named and all(row.at(j) != "" for row in rows[stop : stop + 20])
        is_only_gap = is_complete and bool(_YEAR_NAME.fullmatch(rows[start - 1].at(j)))
        if is_named and all(_may_be_heading(row, is_only_gap, shape) for row in between):
            return range(start, stop)
    return range(0)


def several_headers(rows: Sequence[Row], shape: Shape, left_out: LeftOut) -> DataError:
    """The refusal of a heading in which more than one row could name the columns."""
    places = list(map(left_out.place_of, rows))
    count, others = ("two", "one") if len(rows) == 2 else ("several", "some")
    lowest, or_data = left_out.with_rows(rows[:-1]), ""
    if shape.is_data(rows[-1]):  # it would not be found as the header
        lowest = argument("header", places[-1])
        or_data = f" If line {rows[1].line} is data, pass {argument('header', places[0])}."
    return DataError(
        f"The table seems to have {count} header rows, {' and '.join(map(str, rows))}. Join them with "
        f"{argument('header', places)}, "
        f"or leave {others} out with {lowest} or {left_out.with_rows(rows[1:])}.{or_data}"
    )


def find_header(
    rows: list[Row], comments: list[Row], shape: Shape, separator: str | None, left_out: LeftOut, assumed: list[str]
) -> tuple[Row, list[Row]]:
    """The header, and the rows below it."""
    first = _first_data(rows, shape)
    # In a table of words, only such a comment as "#code,name" shows that the first row is no header.
    tight = [row for row in comments if row.line == rows[0].line - 1 and re.match(r"#\w", row.first)]
    if not shape.numeric and tight and len(tight[0].filled) >= max(shape.width, 2):
        first = 0
    if first < len(rows) and first and shape.numeric and _is_units(rows[first], rows[first - 1], shape):
        first += 1  # such as a row of dashes, which holds no word
    is_units = False
    if lower := _lower_headers(rows, first, shape):
        first = lower.stop
        cells = [as_name(cell) for cell in rows[lower.start].cells if cell != ""]
        is_units = len(lower) == 1 and all(_UNIT.fullmatch(cell) or re.fullmatch("10*", cell) for cell in cells)
        if not is_units or all(map(is_number, cells)):
            raise several_headers(rows[lower.start - 1 : lower.stop], shape, left_out)
    place = first - 1
    is_units = is_units or (place > 0 and _is_units(rows[place], rows[place - 1], shape))
    place -= is_units
    if first == 0 or (first < len(rows) and _is_title(rows[place], rows[first], shape)):
        if (header := _commented_header(comments, rows[first], shape, separator)) is not None:
            assumed.append(f"the comment on {header} names the columns (if not, set {argument('header')})")
            return header, rows[first:]
        if first == 0:
            raise DataError(
                f"The table has no header: it starts with numbers, on {rows[0]}. Add a row of names; or pass "
                f"{argument('header', left_out.place_of(rows[0]))} if those are the names, or "
                f"{argument('header', None)} to number the columns."
            )
        data = next((row for row in rows[first:SAMPLE_ROWS] if shape.is_data(row)), rows[first])
        remedy = f"{left_out.starting_at(data)} and {argument('header', None)} to number the columns"
        if separator is None or len(rows[place].cells) >= shape.width:
            remedy = f"{argument('header', left_out.place_of(rows[place]))} if those are the names, or else {remedy}"
        raise DataError(
            f"The table seems to have a title and no header: {rows[place]} names too few of its {shape.width} columns. "
            f"Pass {remedy}."
        )
    if is_units:
        assumed.append(f"{rows[place + 1]} holds units, and is left out")
    header = rows[place]
    if place and _is_upper_header(upper := rows[place - 1], header, shape):
        is_prose = separator == " " and _names_the_years_alone(header, upper, shape)
        if not is_prose:
            raise several_headers([upper, header], shape, left_out)
    if place or (comments and comments[0].line < header.line):
        assumed.append(
            f"the header is on line {header.line}, below a title or notes (if not, set {argument('header')})"
        )
    elif shape.numeric and all(is_number(header.cells[j]) for j in header.filled):
        assumed.append(f"the numbers on {header} name the columns (if not, set {argument('header')})")
    return header, rows[first:]
