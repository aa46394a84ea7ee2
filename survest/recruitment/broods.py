"""Pairing spawners with the recruits that they made."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_count, check_number
from survest._core.inputs.counting import LARGEST_SD
from survest._core.inputs.frames import (
    as_frame,
    check_distinct_roles,
    find_column,
    find_columns,
    find_optional,
    is_false,
)
from survest._core.inputs.surveys import later_rows, read_survey, warn_of_unused
from survest._core.inputs.values import non_negative, numbers, refuse
from survest._core.notices import warn
from survest._core.types import Array, Column, Columns, Table
from survest.exceptions import DataError, DataWarning
from survest.recruitment.dynamics.paths import SHARE_SLACK, check_shares

# Words in the name of a column that holds the recruits' errors.
_ERROR_WORDS = {"cv", "sd", "se", "sdlog", "logsd", "sigma", "stderr", "err", "error"}
_RECRUIT_WORDS = {"r", "rec", "recruit", "recruits", "recruitment", "return", "returns", "run", "runs"}
_OTHER_WORDS = {"of", "log", "ln", "obs", "std", "standard"}


def pair_by_brood_year(
    data: Table,
    recruit_age: int | Mapping[int, float | Column],
    spawners: Column = "spawners",
    recruits: Column = "recruits",
    year: Column = "year",
    population: Column = None,
    *,
    recruits_sd: Columns = None,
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
    recruits_sd : column, list of columns, or False, optional
        The error of each year's `recruits`: a CV, an SD of logs, or if it is above 2 a standard error in fish. It moves
        with them to their brood's row. With several ages, the years' errors are combined as independent. By default it
        is any column whose name says so, such as "run_cv", and a warning names it. False moves nothing.

    Returns
    -------
    X : DataFrame
        The brood years' rows, in order, with every column but the recruits. All but `recruits_sd` keep the values of
        the year of spawning.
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
    later = {age: later_rows(groups, years, age)[0] for age in returns}
    counted = _by_brood(returns, later).sum(axis=0)
    paired = ~np.isnan(numbers(frame, spawners, required=False) + counted)
    cause = f"{spawners!r} in that year or {recruits!r} {' or '.join(map(str, returns))} later is missing"
    if len(returns) > 1:
        cause += ", or its share is, so the brood is incomplete"
    population = find_optional(frame, population, "population")
    warn_of_unused(frame, years, population, paired, later_rows(groups, years, min(returns))[1], cause)
    X = frame[paired].drop(columns=[recruits] * has_total)
    for label, is_moved in _error_columns(frame, recruits_sd, spawners, recruits).items():
        yearly = numbers(frame, label, required=False)
        errors = _errors_of_broods(label, yearly, returns, later)[paired]
        if recruits_sd is None and not np.array_equal(errors, yearly[paired], equal_nan=True):
            _warn_of_error_column(label, is_moved)
        if is_moved:
            X[label] = errors
    return X, pd.Series(counted[paired], index=X.index, name=recruits)


def _by_brood(yearly: Mapping[int, Array], later: Mapping[int, Array]) -> Array:
    """For each age, its values in the years in which each row's brood had that age."""
    return np.array([np.append(yearly[age], np.nan)[rows] for age, rows in later.items()])


def _words_of(label: Column) -> set[str]:
    """The words of a name such as "run_cv", "CV (run)" or "runCV"."""
    return set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(label)).casefold()))


def _error_columns(frame: pd.DataFrame, given: Columns, spawners: Column, recruits: Column) -> dict[Column, bool]:
    """The columns that may hold the recruits' errors, each with whether it does. A bare "cv" may be either count's."""
    if given is not None:
        labels = [] if is_false(given) else find_columns(frame, given, "recruits_sd")
        check_distinct_roles(spawners=[spawners], recruits_sd=labels)
        check_distinct_roles(recruits=[recruits], recruits_sd=labels)
        return dict.fromkeys(labels, True)
    found = {}
    for label in frame.select_dtypes("number").columns.difference([spawners, recruits], sort=False):
        words = _words_of(label)
        of_what = words - _ERROR_WORDS - _OTHER_WORDS
        if words & _ERROR_WORDS and of_what <= _words_of(recruits) | _RECRUIT_WORDS:
            if not of_what <= _words_of(spawners):
                found[label] = True
            elif not of_what:
                found[label] = False
    return found


def _errors_of_broods(label: Column, yearly: Array, returns: Mapping[int, Array], later: Mapping[int, Array]) -> Array:
    """Each brood's error, from those of the years in which it returned."""
    errors = _by_brood(dict.fromkeys(returns, yearly), later)
    if len(returns) == 1:
        return errors[0]
    parts = _by_brood(returns, later)
    is_in_fish = "cv" not in _words_of(label) and np.nanmax(yearly, initial=0.0) > LARGEST_SD
    wholes = _by_brood(dict.fromkeys(returns, np.nansum(list(returns.values()), axis=0)), later)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = parts / (wholes if is_in_fish else parts.sum(axis=0))
        combined = np.sqrt(np.sum(np.where(parts == 0, 0.0, errors * shares) ** 2, axis=0))
    # A negative error, such as a code for a gap, is passed on for `fit` to refuse.
    return np.where((errors < 0).any(axis=0), np.fmin.reduce(errors), combined)


def _warn_of_error_column(label: Column, is_moved: bool) -> None:
    found = (
        "is taken as the error of the recruits, and has moved with them to their brood's row."
        if is_moved
        else "stays in the year of spawning, though it may be the error of the recruits."
    )
    warn(
        DataWarning,
        "error_of_recruits",
        "{column:column} {found} If it is theirs, pass {column:recruits_sd=}; and if not, {recruits_sd=False}.",
        column=label,
        found=found,
    )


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
