"""What an analysis hands back, and how it prints a table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from survest._command.table import Table
from survest._core.display import written
from survest._core.types import Array

COMPARISON = "Models compared on years that they were not fitted to"


class Outcome(NamedTuple):
    """The fit to report, and what goes with it."""

    model: Any
    sections: dict[str, pd.DataFrame | str]  # for the report, by heading
    sheets: dict[str, pd.DataFrame]  # for the workbook, by name
    finding: str = ""  # that the model alone does not give
    conditions: Mapping[str, Any] = {}  # options of `reference_points`
    table: Table | None = None
    by_row: Mapping[str, Array] = {}  # results for the Data sheet, by the names of their columns


def show(heading: str, table: pd.DataFrame) -> None:
    """Print a table under a heading. Its notes go below it, so that its rows fit a terminal."""
    notes = table["note"][table["note"] != ""] if "note" in table else pd.Series()
    numbers = table.drop(columns="note", errors="ignore")
    print(f"\n{heading}\n{numbers.to_string(float_format=written, na_rep='')}")
    for note, own in notes.groupby(notes, sort=False):
        print(f"Note on {', '.join(map(str, own.index))}: {note}")


def threshold_sheets(model: Any, verdicts: dict[str, str], comparison: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A threshold model's tables for the workbook."""
    return {
        "Conclusions": pd.DataFrame(verdicts.items(), columns=["question", "answer"]),
        "Comparison": comparison,
        "Estimates": model.summary().rename_axis("term"),
    }
