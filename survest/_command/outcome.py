"""What an analysis hands back, and how it prints a table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from survest._command.table import Table
from survest._core.display import written

COMPARISON = "Models compared on years that they were not fitted to"


class Outcome(NamedTuple):
    """The fit to report, and what goes with it."""

    model: Any
    sections: dict[str, pd.DataFrame | str]  # for the report, by heading
    sheets: dict[str, pd.DataFrame]  # for the workbook, by name
    finding: str = ""  # that the model alone does not give
    conditions: Mapping[str, Any] = {}  # options of `reference_points`
    table: Table | None = None


def show(heading: str, table: pd.DataFrame) -> None:
    """Print a table under a heading. Its notes go below it, so that its rows fit a terminal."""
    notes = table["note"][table["note"] != ""] if "note" in table else pd.Series()
    numbers = table.drop(columns="note", errors="ignore")
    print(f"\n{heading}\n{numbers.to_string(float_format=written, na_rep='')}")
    for note, own in notes.groupby(notes, sort=False):
        print(f"Note on {', '.join(map(str, own.index))}: {note}")


def threshold_sheets(
    model: Any, X: pd.DataFrame, verdicts: dict[str, str], comparison: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The workbook of a threshold model that was fitted to `X`."""
    added = {"regime": model.regime_, "fitted": model.predict(X)} if not {"regime", "fitted"} & set(X) else {}
    return {
        "Conclusions": pd.DataFrame(verdicts.items(), columns=["question", "answer"]),
        "Comparison": comparison,
        "Estimates": model.summary().rename_axis("term"),
        "Data": X.assign(**added).reset_index(drop=True),
    }
