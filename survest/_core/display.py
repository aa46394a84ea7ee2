"""Showing a result as a headline and a table, in a terminal and in a notebook."""

import html
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from survest._core.saving.storage import Stored

Results = TypeVar("Results", pd.DataFrame, pd.Series)


def written(value: float, figures: int = 4) -> str:
    """A number as people write it, such as 223,400 or 0.00012. Only the very large and very small have an exponent."""
    rounded = f"{value:.{figures}g}"
    size = abs(float(rounded))
    if not 1e-9 <= size < 1e15:
        return rounded
    if size < 1000:
        return np.format_float_positional(float(rounded), trim="-")
    return f"{float(rounded):,.15g}"


def as_text(headline: str, table: pd.DataFrame) -> str:
    """Plain text."""
    return f"{headline}\n{table.to_string(float_format=written, na_rep='', max_rows=40)}"


def as_html(headline: str, table: pd.DataFrame) -> str:
    """HTML for a notebook."""
    lines = html.escape(headline).replace("\n", "<br>")
    return f"<p>{lines}</p>{table.to_html(float_format=written, na_rep='', max_rows=40)}"


class Displayed(Stored):
    """A result that prints as its `_display()`."""

    def _display(self) -> tuple[str, pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(*self._display())

    def _repr_html_(self) -> str:
        return as_html(*self._display())


class _Footnoted(pd.DataFrame):
    """A table that prints with the assumption behind it. So do its parts. It is pickled as a plain table."""

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return _Footnoted

    def __repr__(self) -> str:
        # Long notes must not push the limits out of sight, as pandas' own choice of columns would.
        table = self.to_string(float_format=written, max_rows=60, line_width=max(pd.get_option("display.width"), 120))
        return f"{table}\n{self.attrs.get('assumption', '')}".rstrip()

    def _repr_html_(self) -> str:
        table = pd.DataFrame(self).to_html(float_format=written, max_rows=60)
        lines = html.escape(self.attrs.get("assumption", "")).replace("\n", "<br>")
        return f"{table}<p>{lines}</p>"

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame, (), self.copy().__getstate__()


class _FootnotedSeries(pd.Series):
    """A column that prints with the assumption behind it."""

    def __repr__(self) -> str:
        return f"{pd.Series(self)!r}\n{self.attrs.get('assumption', '')}".rstrip()

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.Series, (), self.copy().__getstate__()


def with_assumption(table: Results, assumption: str) -> Results:
    """The table, with sentences that it prints below itself, and keeps in ``attrs["assumption"]``."""
    footnoted = _Footnoted(table) if isinstance(table, pd.DataFrame) else _FootnotedSeries(table)
    footnoted.attrs["assumption"] = assumption
    return cast(Results, footnoted)
