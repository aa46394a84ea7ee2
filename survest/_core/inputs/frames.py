"""Turning whatever the user passed into a labelled frame, and finding its columns."""

import difflib
from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array
from sklearn.utils.validation import column_or_1d

from survest._core.inputs.written_terms import WrittenFactor, WrittenSmooth, columns_in
from survest._core.notices import warn
from survest._core.types import Column, Columns, Table
from survest._core.words import argument, listing, name_rows
from survest.exceptions import DataError, DataWarning


def _from_polars(data: Table) -> Table:
    if type(data).__module__.partition(".")[0] != "polars":
        return data
    # Polars' own `to_pandas` needs pyarrow.
    if hasattr(data, "columns"):
        return pd.DataFrame({name: _from_polars(data[name]) for name in data.columns})
    return pd.Series(data.to_numpy() if data.dtype.is_numeric() else data.to_list(), name=data.name or None)


def as_frame(X: Table) -> pd.DataFrame:
    """View `X` as a DataFrame; an array's columns are labelled by position."""
    X = _from_polars(X)
    if isinstance(X, pd.Series):
        X = X.to_frame()
    if not isinstance(X, pd.DataFrame):
        if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
            X = np.array(X, dtype=object)  # keeps the numbers that stand beside site names
        return pd.DataFrame(check_array(X, dtype=None, ensure_all_finite=False, input_name="X"))
    if not X.columns.is_unique:
        repeated = X.columns[X.columns.duplicated()].unique()
        raise DataError(
            f"The table has repeated column names ({listing(map(repr, repeated))}). Give each column its own."
        )
    if len(X) == 0:
        raise DataError("The table has no rows.")
    return X


def as_target(y: Table, X: Table, frame: pd.DataFrame, name: str = "y") -> pd.Series:
    """View `y` as a Series on the rows of `frame`, refusing one that is out of step with `X`."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    is_labelled = isinstance(y, pd.Series | pd.DataFrame) and isinstance(X, pd.Series | pd.DataFrame)
    y = _from_polars(y)
    if isinstance(y, pd.DataFrame):
        if y.shape[1] != 1:
            raise DataError(f"{name} must be one column; it has {y.shape[1]} ({listing(y.columns)}).")
        y = y.iloc[:, 0]
    if not isinstance(y, pd.Series):
        y = y if isinstance(y, np.ndarray) and y.ndim == 1 else column_or_1d(y, warn=True)
        y = pd.Series(y, index=frame.index if len(y) == len(frame) else None, copy=False)
    if len(y) != len(frame):
        raise DataError(f"X has {len(frame)} rows but {name} has {len(y)}: inconsistent numbers of samples.")
    if y.index.equals(frame.index):
        return y
    if is_labelled:
        check_same_rows(frame.index, y.index, name)
    return y.set_axis(frame.index)


def check_same_rows(ours: pd.Index, theirs: pd.Index, name: str) -> None:
    """Refuse rows in another order than those of X, and warn of rows that seem to be other rows."""
    moved = [(first, second) for first, second in zip(ours, theirs, strict=True) if first != second]
    if not moved:
        return
    if set(ours) == set(theirs):
        raise DataError(
            f"X and {name} hold the same index labels in another order ({name_rows(first for first, _ in moved)}), so "
            f"rows would be paired wrongly. Pass {name}.loc[X.index]."
        )
    is_unlabelled = any(index.equals(pd.RangeIndex(len(index))) for index in (ours, theirs))
    if not is_unlabelled or not set(ours).isdisjoint(theirs):
        warn(
            DataWarning,
            "different_index",
            "The index of {name} differs from that of X in {count} of {n_rows} rows, so X's row {ours} is paired with "
            "its row {theirs}. Drop the same rows from both; or if that is meant, pass {name}.to_numpy().",
            name=name,
            count=len(moved),
            n_rows=len(ours),
            ours=moved[0][0],
            theirs=moved[0][1],
        )


def with_index_column(frame: pd.DataFrame, label: Column) -> pd.DataFrame:
    """If `label` names the index, or one of its levels, that is added as a last column."""
    if not isinstance(label, str) or label in frame.columns or label not in frame.index.names:
        return frame
    return frame.assign(**{label: frame.index.get_level_values(label)})


def target_name(y: pd.Series) -> str:
    """How messages name the target."""
    return y.name if isinstance(y.name, str) else "y"


def column_name(label: Column) -> str:
    """The name of a column in results: its label, or 'x0' for column 0 of an array."""
    return f"x{label}" if isinstance(label, Integral) else str(label)


def missing_column(frame: pd.DataFrame, label: Column, role: str = "") -> DataError:
    """The error for a column that is not there, with the closest name that is."""
    plain = {str(name).strip().casefold(): name for name in frame.columns}
    close = difflib.get_close_matches(str(label).strip().casefold(), plain, n=1, cutoff=0.7)
    hint = f"Did you mean {plain[close[0]]!r}?" if close else f"It has {listing(map(repr, frame.columns), 20)}."
    if prefixed := [name for name in frame.columns if str(name).endswith(f"__{label}")]:
        hint = (
            f"A ColumnTransformer seems to have renamed it {prefixed[0]!r}: give that verbose_feature_names_out=False."
        )
    elif isinstance(label, str) and frame.columns.dtype.kind in "iu":
        hint = "Its columns have no names. In a Pipeline, use set_output(transform='pandas') to keep them."
    if any(mark in str(name) for name in frame.columns[:1] for mark in ";\t"):
        hint += f" The file may have been read with the wrong separator: set {argument('sep')}."
    return DataError(f"The table has no column {label!r}{f' (named by {role})' if role else ''}. {hint}")


def find_column(frame: pd.DataFrame, column: Any, role: str) -> Column:
    """The label of a column given by label or by position. An integer that is a label is that label."""
    if column is None or isinstance(column, bool | list | set | dict | np.ndarray | pd.Series | pd.Index):
        raise ValueError(f"{role} must name one column, by label or by position; got {column!r}.")
    if isinstance(column, WrittenSmooth | WrittenFactor):
        home = "smooth" if isinstance(column, WrittenSmooth) else "linear"
        raise ValueError(f"{role} cannot take {column!r}, which belongs in a GAM's {home}.")
    if column in frame.columns:
        return frame.columns[frame.columns.get_loc(column)]
    if not isinstance(column, Integral):
        raise missing_column(frame, column, role)
    width = frame.shape[1]
    if not -width <= int(column) < width:
        raise DataError(f"{role} names the column at position {column}, but X has {width} feature(s).")
    return frame.columns[int(column)]


def label_of(column: Any, labels: list[Column]) -> Column:
    """The label that an argument found among `labels`. One that found none is returned as it is."""
    is_position = isinstance(column, Integral) and column not in labels and -len(labels) <= int(column) < len(labels)
    return labels[column] if is_position else column


def is_false(column: Any) -> bool:
    """Whether an argument says that the table has no such column. A label or a position of 0 does not."""
    return column is False or column is np.False_


def find_optional(frame: pd.DataFrame, column: Any, role: str) -> Column:
    """As `find_column`, with None for no column. For a role that survest would look for, False says so too."""
    is_declined = is_false(column) and role in ("year", "series", "site")
    return None if column is None or is_declined else find_column(frame, column, role)


def listed(columns: Any) -> list[Any]:
    """No, one or several columns or terms, as a list."""
    if columns is None:
        return []
    return list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]


def find_columns(frame: pd.DataFrame, columns: Columns, role: str) -> list[Column]:
    """The labels of no, one or several columns."""
    labels = [find_column(frame, column, role) for column in listed(columns)]
    if len(set(labels)) < len(labels):
        raise ValueError(f"{role} names a column twice: {columns!r}.")
    return labels


def labels_named(frame: pd.DataFrame, columns: Any) -> list[Column]:
    """The labels that an argument may name, with no check. A number that is not a position, such as an SD, is none."""
    labels = frame.columns.tolist()
    given = [column for each in listed(columns) for column in columns_in(each)]
    return [
        label_of(each, labels) for each in given if isinstance(each, Hashable) and not isinstance(each, bool | float)
    ]


def check_distinct_roles(**roles: Iterable[Column]) -> None:
    """Refuse a column that is given two jobs."""
    seen: dict[Column, str] = {}
    for role, labels in roles.items():
        for label in labels:
            if label is not None and seen.setdefault(label, role) != role:
                raise ValueError(f"Column {label!r} is named by both {seen[label]} and {role}; choose one.")


def check_free_names(names: Iterable[str], reserved: Iterable[str]) -> None:
    """Refuse a covariate whose name would hide one of the model's own parameters."""
    taken = sorted(set(names) & set(reserved))
    if taken:
        raise DataError(f"Column {taken[0]!r} has the name of one of the model's parameters. Rename it.")
