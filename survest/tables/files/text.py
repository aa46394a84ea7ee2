"""Cutting a text file into cells."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from survest._core.words import argument
from survest.exceptions import DataError
from survest.tables.grid import Row, check_cells, trimmed
from survest.tables.shape import SAMPLE_ROWS, LeftOut, is_comment
from survest.tables.spelling import is_number

# In order of preference. A space stands for any run of spaces and tabs.
SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_SEPARATING_COMMA = re.compile(r"(?<![0-9]),|,(?![0-9])")
SAMPLE_CHARACTERS = 200_000
_ENOUGH_NUMBERS = 400
_END = "\x00end"


def _unescaped(line: str, separator: str) -> str:
    """R writes a quotation mark inside a cell as \\", and not as "". But a cell may also end in a backslash."""
    if '\\"' not in line:
        return line
    edge = rf"[^\s{re.escape(separator)}]"
    strays = re.sub(rf'(?<!{edge})"(?:[^"]|"")*+"(?!{edge})', "", line)
    return line.replace('\\"', '""') if '"' in strays else line


def _cut(lines: Iterable[str], separator: str) -> list[str]:
    """One row's cells. It takes more of `lines` only while a quotation is open."""
    lines = (_unescaped(line, separator) for line in lines)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return next(csv.reader(lines, delimiter=separator, skipinitialspace=True), [])


def quoted_cells(raw: bytes, line: int, separator: str) -> list[bool]:
    """Whether each cell on a line of a file is in quotation marks."""
    text = next(itertools.islice(io.TextIOWrapper(io.BytesIO(raw), "utf-8"), line - 1, None), "")
    marked = re.sub(r'"[^"]*"', "\x01", _unescaped(text, separator))
    return ["\x01" in cell for cell in marked.split(None if separator == " " else separator)]


def _records(text: str, separator: str, left_out: LeftOut, start: int = 1) -> Iterator[tuple[Row, list[str]]]:
    """Each row, with its lines. A quotation mark in a comment, or in a line that is left out, opens nothing."""
    source = io.StringIO(text, newline=None)
    lines: list[str] = []

    def further() -> Iterator[str]:
        for line in source:
            lines.append(line)
            yield line

    for line in source:
        lines = [line]
        try:
            if '"' not in line:
                cells = line.split() if separator == " " and line.isascii() else None
                cells = cells or (_cut(lines, separator) if separator == " " else line.rstrip("\n").split(separator))
            elif left_out.holds(start) or line.lstrip()[:1] == "#":
                cells = _cut([line], separator)
            else:
                cells = _cut(itertools.chain([line], further()), separator)
        except csv.Error:
            yield Row(start, []), lines
            return
        cells = list(map(str.strip if line.isascii() and len(lines) == 1 else trimmed, cells))
        yield Row(start, cells, line.lstrip()[:1] == '"'), lines
        start += len(lines)


def _sample(text: str, separator: str, left_out: LeftOut) -> list[list[str]]:
    """The first rows' cells, without the comments unless there is nothing else."""
    rows = []
    comments = []
    n_numbers = 0
    for row, _ in _records(text, separator, left_out):
        if is_comment(row):
            comments.append(row.cells)
        elif any(row.cells) and not left_out.holds(row.line):
            rows.append(row.cells)
            n_numbers += max(sum(map(is_number, row.cells)), 4)
        if len(rows) > 40 and n_numbers > _ENOUGH_NUMBERS:
            break
    return rows if len(rows) > 1 else rows + comments


def _plausibility(rows: list[list[str]]) -> float:
    """Higher where more rows have one width of two cells or more, and more of their cells are numbers."""
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return 0.0
    width = max(widths, key=lambda each: sum(any(map(is_number, cells)) + 0.5 for cells in rows if len(cells) == each))
    cells = [cell for row in rows if len(row) == width for cell in row if cell]
    return widths[width] / len(rows) * (0.25 + sum(map(is_number, cells)) / len(cells))


def _holds_several_numbers(cell: str) -> bool:
    return not is_number(cell) and len(cell.split()) > 1 and all(map(is_number, cell.split()))


def find_separator(text: str, given: str | None, left_out: LeftOut, assumed: list[str]) -> str:
    """The separator that was given or that the file declares, or else the most plausible in its first `text`."""
    if given is not None:
        given = {"\\t": "\t", "tab": "\t", r"\s+": " "}.get(given, given)
        if len(given) != 1 or given in '"\r\n':
            raise ValueError(f"sep must be one character, such as ';', or ' ' for runs of spaces; got {given!r}.")
        return given
    if declared := _DECLARED.match(text):
        return declared[1]
    samples = {each: _sample(text, each, left_out) for each in SEPARATORS if each in text or each == ","}
    scores = {each: _plausibility(rows) for each, rows in samples.items()}
    # Spaces also stand inside names and numbers, so they must do much better than a real separator.
    scores[" "] = scores[" "] / 2 if scores.get(" ", 0) > 0.2 else 0.0
    if scores.get(";") and not _SEPARATING_COMMA.search(text):  # they may all be decimal marks
        scores[","] /= 2
    best = max(scores, key=scores.__getitem__)
    if best == "\t" and scores[" "] and any(_holds_several_numbers(cell) for row in samples[best] for cell in row):
        widths = {len(cells) for cells in samples[" "] if any(map(is_number, cells))}
        best = " " if len(widths) == 1 else best
    if best != ",":
        assumed.append(f"{SEPARATORS[best]} separate its cells (if not, set {argument('sep')})")
    return best


def _refuse_swallowed_rows(row: Row, lines: list[str], separator: str) -> None:
    """A quotation may hold a line break. But lines that each have a whole row's cells were never one cell."""
    cells = [line.split(None if separator == " " else separator) for line in lines]
    for own in cells[1:]:
        if (
            len(own) == len(cells[0]) > 1
            and len(own) >= len(row.cells)
            and any(is_number(each.strip()) for each in own)
        ):
            raise DataError(
                f"The quotation marks on lines {row.line} and {row.line + len(lines) - 1} join those rows into one. "
                "Remove them, and type out any ditto marks."
            )


def _with_spaces_as_tabs(rows: list[Row], assumed: list[str]) -> None:
    """Cut the names above a table of tabs at their spaces too, if that gives one for each column."""
    head = [(k, row) for k, row in enumerate(rows[:SAMPLE_ROWS]) if row.filled and not is_comment(row)]
    widths = Counter(len(row.cells) for _, row in head if len(row.cells) > 1 and any(map(is_number, row.cells)))
    for width, _ in widths.most_common(1):
        first = next(n for n, (_, row) in enumerate(head) if len(row.cells) == width)
        for k, row in head[max(first - 1, 0) : first]:
            is_above_numbers = any(map(is_number, head[first][1].cells)) and not row.is_quoted
            for pattern in (r"\s{2,}|\t", r"\s+") if is_above_numbers and len(row.cells) < width else ():
                if len(cells := re.split(pattern, "\t".join(row.cells).strip())) == width:
                    rows[k] = Row(row.line, cells)
                    assumed.append(f"spaces separate the names on line {row.line} too")
                    break


def text_rows(text: str, separator: str, left_out: LeftOut, assumed: list[str], start: int = 1) -> list[Row]:
    """Every row but a line that declares the separator. The text starts on line `start` of its file."""
    rows: list[Row] = []
    n_cells = 0
    above = ""
    for row, lines in _records(f"{text}\n{_END}", separator, left_out, start):
        check_cells(n_cells)
        n_cells += len(row.cells) if any(row.cells) else 1
        if len(lines) > 1 and _END not in lines[-1]:
            _refuse_swallowed_rows(row, lines, separator)
        if separator == " " and rows and 0 < len(row.cells) < len(rows[-1].cells) and "   " in lines[0].strip():
            n_reached = len(above[: len(lines[0].rstrip())].split())
            row = row._replace(has_gap=n_reached > len(row.cells))
        rows.append(row)
        above = lines[0]
    if rows[-1].cells != [_END]:
        raise DataError(f"A quotation mark on line {rows[-1].line} is never closed. Close it, or remove it.")
    rows = rows[bool(_DECLARED.match(text)) : -1]
    if separator == "\t":
        _with_spaces_as_tabs(rows, assumed)
    return rows
