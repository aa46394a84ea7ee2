"""Reading a table from a file as its owner saved it."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_count, check_limit
from survest._core.inputs.frames import missing_column
from survest._core.notices import warn
from survest._core.words import argument, argument_name
from survest.exceptions import DataWarning
from survest.tables import quick
from survest.tables.columns import cells
from survest.tables.columns.column import Column, Reading, reading_of
from survest.tables.files import decoding, text, workbooks
from survest.tables.grid import MAX_FILE_BYTES, TOO_LARGE, Row, check_cells
from survest.tables.rows import names
from survest.tables.rows.layout import Placing, find_layout
from survest.tables.shape import LeftOut
from survest.tables.spelling import MISSING, plain_name


def read_table(
    path: str | os.PathLike[str],
    sheet: str | int | None = None,
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    skiprows: int | Sequence[int] = 0,
    header: int | Sequence[int] | str | None = "infer",
    skipfooter: int | None = None,
    na_values: str | Collection[Any] = (),
    as_text: str | Collection[Any] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV or text file, or a workbook (xlsx, xls or ods).

    It finds the encoding, the separator, the decimal mark and the header, and leaves out titles, notes, comments
    that start with #, a row of units and empty rows. One `DataWarning` lists what it had to assume. The other
    arguments settle what it cannot.

    Parameters
    ----------
    path : path
        The file to read.
    sheet : str or int, optional
        A sheet's name, or its position from 0. It is needed if several hold something.
    encoding : str, optional
        Such as "cp1252".
    sep : str, optional
        One character. " " is any run of spaces.
    decimal, thousands : {".", ","}, optional
        Either one settles the other.
    skiprows : int or list of int, default=0
        How many lines to leave out at the top; or which ones, counted from 0.
    header : int, list of int, None or "infer", default="infer"
        The line of names, counted from 0 at the top of the file, or below a number of `skiprows`. Several are joined
        with a space. None numbers the columns.
    skipfooter : int, optional
        How many rows to leave out at the bottom, not counting empty ones. With 0, every row is data.
    na_values : str or list, default=()
        Codes for a missing value, besides an empty cell, NA, N/A, NaN and NULL. A number matches by its value.
    as_text : str or list of str, default=()
        Columns to keep as they are written, so that 4.10 is not 4.1, and NA is a name.

    Returns
    -------
    DataFrame
        The table, with numbers as numbers, and codes such as 001 as text.

    Raises
    ------
    DataError
        Where the file can be read in two ways. The message names the line, and the argument that settles it.
    LimitError
        Past 50 MB, 250 MB unpacked, or 5 million cells.

    Notes
    -----
    A line that starts with # is a comment, or the header if there is no other. Ages and years may be column names.
    Columns that share a name become "n (1)" and "n (2)". R's row names become the first column.

    Codes such as 001 and 37E5 stay text. So do 4.10, and NA among other initials, in a column that is called a stock, a
    species, a place or a code. In R's files a quoted "NA" is a name, and a bare NA is a gap.

    A stray word among numbers stays in the table, and a model that reads that column names it. A formula is read as the
    value that was saved with it. An error such as #REF! is a missing value, and is reported. A merged cell fills only
    its first row.

    A long file is read by pandas' parser. One that spaces separate, or that has comments, empty lines or short rows in
    its body, is read row by row, which is about thirty times slower.
    """
    reading = reading_of(decimal, thousands, na_values, as_text)
    placing = _placing(skiprows, header, skipfooter)
    raw = _contents(Path(path).expanduser())
    assumed: list[str] = []
    if workbooks.is_workbook(raw):
        table = _from_rows(workbooks.workbook_rows(raw, sheet), reading, placing, assumed)
    elif sheet is not None:
        raise ValueError(f"{argument('sheet', sheet)} was given, but this is a text file, which has no sheets.")
    else:
        raw = decoding.as_utf8(raw, encoding, assumed)
        table = _from_text(raw, sep, reading, placing, assumed)
    for name in (name for plain, name in reading.kept.items() if plain not in map(plain_name, table.columns)):
        raise missing_column(table, name, argument_name("as_text"))
    if assumed:
        warn(
            DataWarning,
            "file_assumptions",
            "{file} was read on the assumption that {assumptions}.",
            file=Path(path).name,
            assumptions="; that ".join(assumed),
        )
    return table


def _placing(skiprows: Any, header: Any, skipfooter: int | None) -> Placing:
    if skipfooter is not None:
        check_count("skipfooter", skipfooter, 0)
    n_above = 0 if np.ndim(skiprows) else check_count("skiprows", skiprows, 0)
    skipped = set(_lines("skiprows", skiprows, 0)) if np.ndim(skiprows) else set()
    if header is not None and not (isinstance(header, str) and header == "infer"):
        header = _lines("header", header, n_above) or None
    return Placing(LeftOut(n_above, skipped, header if isinstance(header, list) else []), header, skipfooter)


def _lines(name: str, places: Any, n_above: int) -> list[int]:
    return [n_above + 1 + check_count(name, place, 0) for place in np.ravel(places).tolist()]


def _contents(path: Path) -> bytes:
    size = path.stat().st_size
    check_limit(size, MAX_FILE_BYTES, "bytes in a file", TOO_LARGE)
    with path.open("rb") as file:
        raw = file.read(size or MAX_FILE_BYTES + 1)  # a pipe has no size
    check_limit(len(raw), MAX_FILE_BYTES, "bytes in a file", TOO_LARGE)
    return raw


def _from_text(raw: bytes, sep: str | None, reading: Reading, placing: Placing, assumed: list[str]) -> pd.DataFrame:
    head = raw[: text.SAMPLE_CHARACTERS].decode(errors="ignore")
    separator = text.find_separator(head, sep, placing.left_out, assumed)
    reading = reading._replace(separator=separator, source=raw)
    if (table := quick.read_quickly(raw, reading, placing, assumed)) is not None:
        return table
    return _from_rows(text.text_rows(raw.decode(), separator, placing.left_out, assumed), reading, placing, assumed)


def _from_rows(rows: list[Row], reading: Reading, placing: Placing, assumed: list[str]) -> pd.DataFrame:
    header, body, _ = names.aligned(find_layout(rows, placing, reading.separator, assumed), reading.separator, assumed)
    width = 1 + max(row.filled[-1] for row in [*header, *body])
    check_cells(width * len(body))
    columns = [Column.of("", body, j) for j in range(width)]
    is_filled = [not MISSING.issuperset(each.cells) for each in columns]
    named = [columns[j]._replace(name=name) for j, name in names.column_names(header, is_filled, assumed).items()]
    return pd.DataFrame(cells.make_columns(named, reading, assumed))
