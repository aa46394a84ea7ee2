"""Lining the header up with the body, and naming each column."""

from collections import Counter
from collections.abc import Sequence

from survest._core.time.finding import is_called_year
from survest._core.words import argument, listing
from survest.exceptions import DataError
from survest.tables.grid import Row
from survest.tables.rows.layout import Layout
from survest.tables.shape import is_year
from survest.tables.spelling import as_name


def _has_row_names(layout: Layout, separator: str) -> bool:
    """R writes each row's name with no name above it. Among commas, only its quotation marks tell that apart."""
    names = layout.header[-1]
    width = len(names.cells)
    body = layout.body
    if separator == " " and len(body) > 2 and len(body[-1].cells) <= width:  # the last row may be unfinished
        body = body[:-1]
    if not all(len(row.cells) == width + 1 for row in body) or len({row.at(0) for row in body}) < len(body):
        return False
    # The years' name shows which way the columns line up.
    for j in (j for j in names.filled if is_called_year(names.cells[j])):
        if is_year(body[0].at(j)) != is_year(body[0].at(j + 1)):
            return is_year(body[0].at(j + 1))
    is_counted = [row.at(0) for row in body] == [str(k + 1) for k in range(len(body))]
    is_quoted = all(row.is_quoted for row in body)
    if separator != " " and not any(row.at(width) != "" for row in body):  # each line may just end in a separator
        return is_quoted and names.is_quoted
    if is_quoted or is_counted:
        return separator != "," or body[0].is_quoted or not names.first[0].isupper() or is_year(body[0].at(1))
    return separator != ","


def _without_padding(layout: Layout) -> Layout | None:
    """Where extra tabs line the columns up for the eye, every row has as many cells as there are names."""
    rows = [*layout.header, *layout.body]
    places = layout.header[-1].filled
    if all(len(row.filled) == len(places) for row in rows) and any(row.filled != places for row in rows):
        packed = [Row(row.line, [row.cells[j] for j in row.filled]) for row in rows]
        return layout._replace(header=packed[:1], body=packed[1:])
    return None


def aligned(layout: Layout, separator: str | None, assumed: list[str]) -> Layout:
    """Refuse text whose rows do not line up with its header."""
    if separator is None or not layout.header:
        return layout
    names = layout.header[-1]
    width = len(names.cells)
    if separator == "\t" and len(layout.header) == 1 and names.filled[0] == 0 and (packed := _without_padding(layout)):
        assumed.append("a run of tabs is one separator")
        return packed
    if _has_row_names(layout, separator):
        assumed.append("the first column, which has no name, holds row names")
        layout = layout._replace(header=[Row(row.line, ["", *row.cells]) for row in layout.header])
        names = layout.header[-1]
        width += 1
    elif all(len(row.cells) == width + 1 for row in layout.body):
        assumed.append("its rows end in a separator that the header lacks, and do not start with row names")
    n_named = names.filled[-1] + 1
    short = [row for row in layout.body if len(row.cells) < n_named]
    # Among spaces, nothing shows which cell of a short row is absent. But the last row may be unfinished.
    unclear = [row for row in short if row is not layout.body[-1] or len(layout.body) == 1 or row.has_gap] * (
        separator == " "
    )
    for row in [row for row in layout.body if len(row.cells) > width and row.filled[-1] >= width] or unclear:
        raise DataError(
            f"The header has {width} cells, but {row} has {len(row.cells)}. A cell that holds the separator, "
            f"{separator!r}, needs quotation marks; or else set {argument('sep')} or {argument('header')}."
        )
    if short:
        assumed.append(f"rows that stop short end in missing values: {listing(short, 2)}")
    return layout


def _joined(header: Sequence[Row], width: int) -> list[str]:
    """An upper row's name stands over the columns to its right too, as in merged cells."""
    parts: list[list[str]] = []
    for row in header:
        own = [" ".join(as_name(row.at(j)).split()) for j in range(width)]
        for j in range(1, width if row is not header[-1] else 0):
            starts_anew = any(upper.at(j) != "" for upper in header[: len(parts)])
            if not own[j] and header[-1].at(j) != "" and not starts_anew:
                own[j] = own[j - 1]
        parts.append(own)
    return [" ".join(part[j] for part in parts if part[j]) for j in range(width)]


def column_names(header: Sequence[Row], is_filled: Sequence[bool], assumed: list[str]) -> dict[int, str]:
    """By place, the name of each column that has a name or a cell. Columns that share one are numbered."""
    given = _joined(header, len(is_filled))
    names = {
        j: name or (f"Unnamed: {j}" if header else f"x{j}") for j, name in enumerate(given) if name or is_filled[j]
    }
    if header and (unnamed := [repr(names[j]) for j in list(names)[1:] if not given[j]]):
        assumed.append(f"the header, on line {header[-1].line}, leaves out the names of {listing(unnamed, 4)}")
    for name, count in Counter(names.values()).items():
        places = [j for j in names if names[j] == name] if count > 1 else []
        for number, j in enumerate(places, 1):
            names[j] = f"{name} ({number})"
            while list(names.values()).count(names[j]) > 1:  # each pass lengthens it, and few names are as long
                names[j] += "'"
        if places:
            assumed.append(f"the {count} columns named {name!r} are {listing((repr(names[j]) for j in places), 4)}")
    return names
