"""Pairing spawners with the recruits that they made."""

import numpy as np
import pandas as pd

from survest._core.arguments import check_count
from survest._core.surveys import later_rows, read_survey, warn_of_unused
from survest._core.tables import as_frame, find_column
from survest._core.types import Column, Table
from survest._core.values import numbers


def pair_by_brood_year(
    data: Table,
    recruit_age: int,
    spawners: Column = "spawners",
    recruits: Column = "recruits",
    year: Column = "year",
    population: Column = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """From a table by calendar year, pair each year's spawners with the recruits counted `recruit_age` later.

    Rows may be in any order and years may be missing. A warning lists the broods that could not be paired,
    apart from the last years of each population, whose recruits are still to come.

    Parameters
    ----------
    data : table
        One row for each year, or for each population and year.
    recruit_age : int
        0 or more.
    spawners, recruits, year : column
    population : column, optional

    Returns
    -------
    X : DataFrame
        The brood years' rows, in order, with every column but the recruits.
    y : Series
        Their recruits.

    Examples
    --------
    >>> table = pd.DataFrame({"year": [2001, 2002, 2003], "spawners": [5, 6, 7], "recruits": [10, 20, 30]})
    >>> X, y = pair_by_brood_year(table, recruit_age=1)
    >>> X["year"].tolist(), y.tolist()
    ([2001, 2002], [20.0, 30.0])
    """
    frame = as_frame(data)
    age = check_count("recruit_age", recruit_age, 0)
    spawners = find_column(frame, spawners, "spawners")
    recruits = find_column(frame, recruits, "recruits")
    frame, groups, years = read_survey(frame, year, population, "population")
    later, is_due = later_rows(groups, years, age)
    counted = np.append(numbers(frame, recruits, required=False), np.nan)[later]
    paired = ~np.isnan(numbers(frame, spawners, required=False) + counted)
    warn_of_unused(frame.index, paired, is_due, f"{spawners!r} in that year or {recruits!r} {age} later is missing")
    X = frame[paired].drop(columns=[recruits])
    return X, pd.Series(counted[paired], index=X.index, name=recruits)
