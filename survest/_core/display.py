"""Showing a result as a headline and a table, in a terminal and in a notebook."""

import html

import pandas as pd

from survest._core.storage import Stored


def _number(value: float) -> str:
    return f"{value:.4g}"


def as_text(headline: str, table: pd.DataFrame) -> str:
    """Plain text."""
    return f"{headline}\n{table.to_string(float_format=_number, na_rep='', max_rows=40)}"


def as_html(headline: str, table: pd.DataFrame) -> str:
    """HTML for a notebook."""
    lines = html.escape(headline).replace("\n", "<br>")
    return f"<p>{lines}</p>{table.to_html(float_format=_number, na_rep='', max_rows=40)}"


class Displayed(Stored):
    """A result that prints as its `_display()`."""

    def _display(self) -> tuple[str, pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(*self._display())

    def _repr_html_(self) -> str:
        return as_html(*self._display())
