"""Carrying out an analysis: its warnings and errors as lines of text, and the files that it saves."""

import argparse
import hashlib
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from survest._command import recruitment, runs, threshold
from survest._command.options import parser
from survest._command.outcome import Outcome
from survest._command.voice import CommandVoice
from survest._command.workbook import write_workbook
from survest._core.notices import KeptWarning, Notice, collecting
from survest._core.words import speaking
from survest._report.document import Extras, provenance, write_report

Analysis = Callable[[argparse.Namespace], Outcome]

_ANALYSES = {"threshold": threshold.run, "recruitment": recruitment.run, "runs": runs.run}
_MOST_NAMED = 2000  # of the rows that were left out


class _Targets(NamedTuple):
    """The files to write."""

    page: Path | None
    book: Path | None
    picture: Path | None


def error_line(error: Exception) -> str:
    """What the command says of a mistake."""
    if isinstance(error, OSError) and error.filename:
        return f"Error: cannot open {error.filename}: {error.strerror}."
    return f"Error: {' '.join(str(error).split())}"


def _checked_target(option: str, name: str | None, endings: Sequence[str], sources: Mapping[str, Path]) -> Path | None:
    if name is None:
        return None
    target = Path(name).expanduser()
    if target.suffix.casefold() not in endings:
        raise ValueError(f"{option} needs a name that ends in {endings[0]}; got {name}.")
    if not target.parent.is_dir():
        raise ValueError(f"{option} names a folder that is not there, {target.parent}.")
    if target.exists() and any(each.exists() and target.samefile(each) for each in sources.values()):
        raise ValueError(f"{option} {name} is the table itself, which would be lost. Choose another name.")
    return target


def _distinct(notices: Sequence[Notice]) -> list[KeptWarning]:
    """The first warning on each topic. A comparison repeats the fit's own, for each model and for its folds."""
    first: dict[object, Notice] = {}
    for notice in notices:
        first.setdefault(notice.note.topic, notice)
    return list(map(KeptWarning.of, first.values()))


def _record(sources: Mapping[str, Path], words: Sequence[str], outcome: Outcome) -> dict[str, str]:
    """What it takes to repeat the analysis."""
    record = {"Command": shlex.join(["survest", *words])}
    for role, path in sources.items():
        if path.is_file():
            with path.open("rb") as file:
                checksum = hashlib.file_digest(file, "sha256").hexdigest()
            record[role] = f"{path.name}, whose SHA-256 checksum is {checksum}"
    if (table := outcome.table) is not None:
        left_out = table.left_out_in_words(_MOST_NAMED)
        record["Rows"] = " ".join(
            [f"{len(table.frame):,} of the {table.n_rows:,} rows that were read were used.", *left_out]
        )
        record |= {"Reading": table.assumed} if table.assumed else {}
    return record


def _save(outcome: Outcome, targets: _Targets, title: str, warnings: list[KeptWarning], record: dict[str, str]) -> None:
    if targets.page:
        extras = Extras(outcome.sections, warnings, outcome.conditions, outcome.finding, record)
        write_report(outcome.model, targets.page, title, extras)
        print(f"\nWrote {targets.page}.")
    if targets.book:
        about = [*provenance(record).items(), *(("Warning", warning.text) for warning in warnings)]
        footnotes = {name: each.attrs.get("assumption") for name, each in outcome.sheets.items()}
        about += [("Scores" if name == "Comparison" else "Units", text) for name, text in footnotes.items() if text]
        data = {} if outcome.table is None else {"Data": outcome.table.as_sheet(outcome.by_row)}
        write_workbook(targets.book, outcome.sheets | data | {"About": pd.DataFrame(about, columns=["what", "detail"])})
        print(f"\nWrote {targets.book}.")
    if targets.picture:
        threshold.draw(outcome, targets.picture, title)
        print(f"\nWrote {targets.picture}.")


def carry_out(analysis: Analysis, arguments: argparse.Namespace, words: Sequence[str]) -> None:
    """Run an analysis, print its warnings after it, and write any report, workbook and figure."""
    named = {"File": arguments.file, "Values at age": arguments.at_age}
    sources = {role: Path(name).expanduser() for role, name in named.items() if name}
    targets = _Targets(
        _checked_target("--report", arguments.report, (".html", ".htm"), sources),
        _checked_target("--out", arguments.out, (".xlsx",), sources),
        _checked_target("--figure", arguments.figure, (".png", ".pdf", ".svg"), sources),
    )
    with collecting() as notices:
        try:
            outcome = analysis(arguments)
        except ValueError:  # what was assumed of the file may be the cause
            print(*(f"Warning: {note}\n" for _, note in notices if note.code == "file_assumptions"), sep="", end="")
            raise
    # With --logs, the user has already said which columns are logs.
    warnings = _distinct([each for each in notices if not (arguments.logs and each.note.code == "looks_like_a_log")])
    sys.stdout.flush()
    for warning in warnings:
        print(f"\nWarning: {warning.text}", file=sys.stderr)
    title = ", ".join([Path(arguments.file).name, *(f"{name} {value}" for name, value in arguments.where)])
    record = _record(sources, words, outcome) if any(targets) else {}
    try:
        _save(outcome, targets, title, warnings, record)
    except OSError as error:
        if error.filename is None:  # such as a closed terminal
            raise
        raise OSError(f"cannot write {error.filename}: {error.strerror}.") from error


def main(words: Sequence[str]) -> int:
    """Run the analysis that the command's `words` ask for, and return its exit status."""
    arguments = parser().parse_args(words)
    if hasattr(sys.stdout, "reconfigure"):  # a column's name may be beyond the terminal's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with speaking(CommandVoice(arguments.flags)):
            carry_out(_ANALYSES[arguments.command], arguments, words)
    except (OSError, ValueError) as error:
        print(error_line(error), file=sys.stderr)
        return 1
    return 0
