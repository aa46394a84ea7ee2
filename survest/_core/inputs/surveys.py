"""Tables with one row for each site and year: ordering them, and finding a row's later years."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from survest._core.inputs.frames import find_optional
from survest._core.inputs.values import distinct_years, group_labels
from survest._core.notices import warn
from survest._core.time.finding import year_table
from survest._core.types import Array, Column
from survest._core.words import counted
from survest.exceptions import DataError, DataWarning


def read_survey(
    frame: pd.DataFrame, year: Column, group: Column, role: str, amounts: Collection[Column]
) -> tuple[pd.DataFrame, Array, Array]:
    """The rows in order of group and year, with each one's group number and year. `amounts` are not years."""
    group = find_optional(frame, group, role)
    groups = np.zeros(len(frame), dtype=np.int64)
    if group is not None:
        groups = pd.factorize(group_labels(frame, group), sort=True)[0]
    years = distinct_years(*year_table(frame, year, amounts), groups, role)
    order = np.lexsort((years, groups))
    return frame.take(order), groups[order], years[order]


def rows_by_group(groups: Array) -> list[Array]:
    """For groups numbered from 0, each one's rows in their own order."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def later_rows(groups: Array, years: Array, lag: int) -> tuple[Array, Array]:
    """The row of the same group `lag` years on (-1 if none), and whether the group's survey lasted that long."""
    # One key for a group and a year, with room between groups for the lag.
    width = int(np.ptp(years)) + lag + 1
    keys = groups * width + (years - years.min())
    order = np.argsort(keys)
    found = order[np.searchsorted(keys, keys + lag, sorter=order).clip(max=len(keys) - 1)]
    last = np.full(groups.max() + 1, years.min())
    np.maximum.at(last, groups, years)
    return np.where(keys[found] == keys + lag, found, -1), years + lag <= last[groups]


def warn_of_unused(rows: pd.DataFrame, years: Array, group: Column, used: Array, is_due: Array, cause: str) -> None:
    """Report the rows of `read_survey` that should have had a partner and did not, by their group and year."""
    if not used.any():
        raise DataError(f"No row could be paired: in each, {cause}.")
    lost = is_due & ~used
    if lost.any():
        names = list(map(str, years[lost]))
        if group is not None:
            names = [f"{own} {year}" for own, year in zip(rows[group][lost], names, strict=True)]
        warn(
            DataWarning,
            "unpaired_rows",
            "Could not use {count} ({years:list}): {cause}.",
            count=counted(len(names), "row"),
            years=names,
            cause=cause,
        )
