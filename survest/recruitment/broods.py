"""Pairing spawners with the recruits that they made."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_count, check_number
from survest._core.inputs.frames import as_frame, find_column
from survest._core.inputs.surveys import later_rows, read_survey, warn_of_unused
from survest._core.inputs.values import non_negative, numbers, refuse
from survest._core.notices import warn
from survest._core.types import Array, Column, Table
from survest.exceptions import DataError, DataWarning
from survest.recruitment.dynamics.paths import SHARE_SLACK, check_shares


def pair_by_brood_year(
    data: Table,
    recruit_age: int | Mapping[int, float | Column],
    spawners: Column = "spawners",
    recruits: Column = "recruits",
    year: Column = "year",
    population: Column = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """From a table by calendar year, pair each year's spawners with the recruits counted `recruit_age` later.

    Rows may be in any order and years may be missing. A warning lists the broods that could not be paired,
    apart from the last years of each population, whose recruits are all still to come. A brood with only
    some of its returns is among those listed, and is never summed short.

    Parameters
    ----------
    data : table
        One row for each year, or for each population and year.
    recruit_age : int, or dict of age to share
        0 or more. With several ages, `recruits` is each year's whole return, and a share is the part of it that has
        that age: a number, or a column if it changes by year, as in ``{3: 0.2, 4: "share_age4"}``. Columns may also
        count the fish of each age: in the sample that was aged, or, if there is no `recruits`, in the whole return. A
        year in which every age has 0 had no sample, unless its `recruits` are 0 too.
    spawners, recruits, year : column
        The columns of `data` that hold them. `recruits` may be None where the return is counted by age.
    population : column, optional
        The column that tells several populations apart.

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
    spawners = find_column(frame, spawners, "spawners")
    is_by_age = isinstance(recruit_age, Mapping) and not any(isinstance(each, Real) for each in recruit_age.values())
    has_total = not (is_by_age and (recruits is None or (recruits == "recruits" and recruits not in frame.columns)))
    recruits = find_column(frame, recruits, "recruits") if has_total else "recruits"
    frame, groups, years = read_survey(frame, year, population, "population", [spawners, recruits])
    returns = _returns_by_age(frame, recruit_age, numbers(frame, recruits, required=False) if has_total else None)
    counted = np.zeros(len(frame))
    for age, returning in returns.items():
        counted += np.append(returning, np.nan)[later_rows(groups, years, age)[0]]
    paired = ~np.isnan(numbers(frame, spawners, required=False) + counted)
    cause = f"{spawners!r} in that year or {recruits!r} {' or '.join(map(str, returns))} later is missing"
    if len(returns) > 1:
        cause += ", or its share is, so the brood is incomplete"
    warn_of_unused(frame.index, paired, later_rows(groups, years, min(returns))[1], cause)
    X = frame[paired].drop(columns=[recruits] * has_total)
    return X, pd.Series(counted[paired], index=X.index, name=recruits)


def _returns_by_age(frame: pd.DataFrame, recruit_age: Any, total: Array | None) -> dict[int, Array]:
    """For each age, its fish in each year's return, or NaN. `total` is the whole return, if the table has it."""
    if not isinstance(recruit_age, Mapping):
        recruit_age = {check_count("recruit_age", recruit_age, 0): 1.0}
    if all(isinstance(share, Real) for share in recruit_age.values()):
        assert total is not None
        return {age: total * share for age, share in check_shares("recruit_age", recruit_age).items()}
    columns: dict[int, Array] = {}
    for age, given in sorted((check_count("An age in recruit_age", age, 0), each) for age, each in recruit_age.items()):
        if isinstance(given, Real):
            columns[age] = np.full(len(frame), check_number(f"The share of age {age}", given, 0, 1))
        else:
            columns[age] = non_negative(frame, find_column(frame, given, "recruit_age"), required=False)
    parts = np.array(list(columns.values()))
    parts[:, np.nansum(parts, axis=0) == 0] = np.nan  # no sample
    sums = parts.sum(axis=0)
    are_counts = bool((parts > 1).any())
    if total is None:
        if np.nanmax(np.append(np.abs(sums - 1), 0)) <= SHARE_SLACK:
            raise DataError("The ages' columns hold shares, so name the column of the whole return with recruits=.")
        return dict(zip(columns, parts, strict=True))
    if are_counts:
        _check_counts(frame, recruit_age, parts, total)
        parts = parts / sums
    elif (is_off := np.abs(sums - 1) > SHARE_SLACK + 1e-9).any():
        warn(
            DataWarning,
            "shares_not_one",
            "The shares of the ages add up to {total:.3g}, not 1, in {rows:rows}. They are used as they are, so some "
            "fish are missed or counted twice.",
            total=sums[is_off][0],
            rows=frame.index[is_off],
        )
    return dict(zip(columns, np.where((parts == 0) | (total == 0), 0.0, parts * total), strict=True))


def _check_counts(frame: pd.DataFrame, recruit_age: Mapping[Any, Any], parts: Array, total: Array) -> None:
    """Columns with values above 1 are fish counted by age, or percentages, unless others are shares."""
    sums = parts.sum(axis=0)
    is_share = ~(parts > 1).any(axis=1) & (parts % 1 > 0).any(axis=1)
    if is_share.any() or np.nanmedian(np.append(sums, np.inf)) < 1.5:
        for given, values in zip(dict(sorted(recruit_age.items())).values(), parts, strict=True):
            refuse(values > 1, frame.index, given, "value outside 0 to 1", "Divide percentages by 100.")
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = sums / total
    ratios = ratios[np.isfinite(ratios)]
    if len(ratios) and 0.5 < np.median(ratios) < 1 - SHARE_SLACK:
        warn(
            DataWarning,
            "ages_scaled_up",
            "The fish of these ages are {share:.0%} of the return. They are taken as a sample of it, and scaled up. "
            "If they are all the fish of those ages, pass {recruits=None}.",
            share=np.median(ratios),
        )
