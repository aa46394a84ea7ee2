"""Cutting a text file into cells."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from survest.exceptions import DataError
from survest.tables.cells import is_number
from survest.tables.grid import Row, check_cells, trimmed

# In order of preference. A space stands for any run of spaces and tabs.
SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_SAMPLE_ROWS = 300
_END = "\x00end"


def _records(text: str, separator: str) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            yield Row(start, [trimmed(cell) for cell in cells])
            start = reader.line_num + 1
    except csv.Error:
        yield Row(start, [])


def _plausibility(text: str, separator: str) -> float:
    """Higher where more rows have one width of two cells or more, and more of their cells are numbers."""
    rows = [row.cells for row in itertools.islice(_records(text, separator), _SAMPLE_ROWS) if row.filled]
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return 0.0
    width = max(widths, key=lambda each: sum(any(map(is_number, cells)) + 0.5 for cells in rows if len(cells) == each))
    cells = [cell for row in rows if len(row) == width for cell in row if cell]
    return widths[width] / len(rows) * (0.25 + sum(map(is_number, cells)) / len(cells))


def find_separator(text: str, given: str | None, assumed: list[str]) -> str:
    """The separator that was given or that the file declares, or else the most plausible."""
    if given is not None:
        given = {"\\t": "\t", "tab": "\t", r"\s+": " "}.get(given, given)
        if len(given) != 1 or given in '"\r\n':
            raise ValueError(f"sep must be one character, such as ';', or ' ' for runs of spaces; got {given!r}.")
        return given
    if declared := _DECLARED.match(text):
        return declared[1]
    sample = text[:200_000]
    scores = {each: _plausibility(sample, each) for each in SEPARATORS}
    # Spaces also stand inside names and numbers, so they must do much better than a real separator.
    scores[" "] = scores[" "] / 2 if scores[" "] > 0.2 else 0.0
    best = max(scores, key=scores.__getitem__)
    if best != ",":
        assumed.append(f"{SEPARATORS[best]} separate its cells (if not, set sep=)")
    return best


def text_rows(text: str, separator: str) -> list[Row]:
    """Every row but a line that declares the separator."""
    rows = []
    n_cells = 0
    for row in _records(f"{text}\n{_END}", separator):
        n_cells += len(row.cells) + 1
        check_cells(n_cells)
        rows.append(row)
    if rows[-1].cells != [_END]:
        raise DataError(f"A quotation mark on line {rows[-1].line} is never closed. Close it, or remove it.")
    return rows[bool(_DECLARED.match(text)) : -1]
