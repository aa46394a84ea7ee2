"""Tables with one row for each site and year: ordering them, and finding a row's later years."""

import numpy as np
import pandas as pd

from survest._core.notices import counted, name_rows, warn
from survest._core.tables import find_column, find_optional
from survest._core.types import Array, Column
from survest._core.values import distinct_years, group_labels
from survest.exceptions import DataError, DataWarning


def read_survey(frame: pd.DataFrame, year: Column, group: Column, role: str) -> tuple[pd.DataFrame, Array, Array]:
    """The rows in order of group and year, with each one's group number and year."""
    group = find_optional(frame, group, role)
    groups = np.zeros(len(frame), dtype=np.int64)
    if group is not None:
        groups = pd.factorize(group_labels(frame, group), sort=True)[0]
    years = distinct_years(frame, find_column(frame, year, "year"), groups, role)
    order = np.lexsort((years, groups))
    return frame.take(order), groups[order], years[order]


def rows_by_group(groups: Array) -> list[Array]:
    """For groups numbered from 0, each one's rows in their own order."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def later_rows(groups: Array, years: Array, lag: int) -> tuple[Array, Array]:
    """The row of the same group `lag` years on (-1 if none), and whether the group's survey lasted that long."""
    later = pd.MultiIndex.from_arrays([groups, years]).get_indexer(pd.MultiIndex.from_arrays([groups, years + lag]))
    return later, years + lag <= pd.Series(years).groupby(groups).transform("max").to_numpy()


def warn_of_unused(index: pd.Index, used: Array, is_due: Array, cause: str) -> None:
    """Report the rows that should have had a partner and did not."""
    if not used.any():
        raise DataError(f"No row could be paired: in each, {cause}.")
    lost = is_due & ~used
    if lost.any():
        warn(DataWarning, f"Could not use {counted(int(lost.sum()), 'row')} ({name_rows(index[lost])}): {cause}.")
