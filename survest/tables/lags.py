"""Earlier years' values beside each year's."""

from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_count
from survest._core.inputs.frames import as_frame, column_name, find_columns
from survest._core.inputs.surveys import later_rows
from survest._core.inputs.values import distinct_years, group_labels
from survest._core.time.finding import year_table
from survest._core.types import Column, Columns, Table
from survest.exceptions import DataError


def add_lags(table: Table, columns: Columns, lags: Any, year: Column = "year", by: Columns = None) -> pd.DataFrame:
    """A copy of a table with "<column>_lag<k>": the column's value k years before, in the same group.

    It goes by year and never by row, so where that year has no row the value is missing. Rows keep their order.

    Parameters
    ----------
    table : table
        One row for each year, or for each group and year.
    columns : column or list of columns
        The columns whose earlier values are wanted.
    lags : int or list of int
        Each is 0 or more.
    year : column, default="year"
        The column, or the index, that holds the years.
    by : column or list of columns, optional
        What tells the series apart, such as the stock.

    Returns
    -------
    DataFrame
        The table, with a new column for each of `columns` and `lags`.

    Examples
    --------
    >>> table = pd.DataFrame({"year": [2001, 2002, 2004], "sst": [7.0, 8.0, 9.0]})
    >>> add_lags(table, "sst", [1, 2])[["sst_lag1", "sst_lag2"]].to_numpy().tolist()
    [[nan, nan], [7.0, nan], [nan, 8.0]]
    """
    frame = as_frame(table)
    wanted = [check_count("lags", lag, 0) for lag in np.atleast_1d(np.array(lags, dtype=object))]
    keys = [pd.factorize(group_labels(frame, label))[0] for label in find_columns(frame, by, "by")]
    groups = np.unique(np.column_stack([np.zeros(len(frame), dtype=int), *keys]), axis=0, return_inverse=True)[
        1
    ].ravel()
    labels = find_columns(frame, columns, "columns")
    years = distinct_years(*year_table(frame, year, labels), groups, "group (named with by=)")
    added = {}
    for label in labels:
        for lag in wanted:
            name = f"{column_name(label)}_lag{lag}"
            if name in frame.columns:
                raise DataError(f"The table already has a column {name!r}, which add_lags would overwrite. Rename it.")
            earlier = later_rows(groups, -years, lag)[0]
            added[name] = frame[label].iloc[earlier].set_axis(frame.index).where(earlier >= 0).array
    return frame.assign(**added)
