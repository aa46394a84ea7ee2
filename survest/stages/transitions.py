"""Preparing survey tables for `StageSurvivalModel`."""

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_flag, check_limit
from survest._core.inputs.frames import as_frame, column_name, find_column, find_columns, find_optional
from survest._core.inputs.surveys import later_rows, read_survey, warn_of_unused
from survest._core.inputs.values import group_labels, non_negative, numbers, refuse_no_log
from survest._core.time.finding import year_table
from survest._core.types import Array, Column, Columns, Table
from survest.exceptions import DataError
from survest.stages.model.observation import find_observation, on_error_scale

MAX_FILLED_ROWS = 1_000_000


def make_transitions(
    surveys: Table,
    adults: Column = "adults",
    year: Column = "year",
    site: Column = None,
    lead: Columns = (),
    *,
    fill_gaps: bool = False,
) -> tuple[pd.DataFrame, pd.Series]:
    """Turn yearly surveys into steps from one year to the next.

    Rows may be in any order. Years are never paired across a gap or across sites. A warning lists the rows
    that start no step, apart from each site's last year when it ends one.

    Parameters
    ----------
    surveys : table
        One row for each site and year.
    adults, year : column
        The columns of `surveys` that hold them.
    site : column, optional
        The column that tells several sites apart.
    lead : list of columns, default=()
        Covariates whose next year's value is wanted too. Each is added as "<name>_next".
    fill_gaps : bool, default=False
        Give each site a row for every year from its first to its last but one, with NaN where nothing was counted.
        `StageSurvivalModel` then learns from the counts on both sides of a gap. The rows are numbered afresh.

    Returns
    -------
    X : DataFrame
        The rows that start a step, by site and year, with all their columns and their own index labels.
    y : Series
        The adults counted a year later.

    Examples
    --------
    >>> X, y = make_transitions(pd.DataFrame({"year": [2003, 2001, 2002], "adults": [7, 5, 6]}))
    >>> X["adults"].tolist(), y.tolist()
    ([5, 6], [6.0, 7.0])
    """
    frame = as_frame(surveys)
    adults = find_column(frame, adults, "adults")
    leads = find_columns(frame, lead, "lead")
    names = [f"{column_name(label)}_next" for label in leads]
    for name in set(names).intersection(frame.columns):
        raise DataError(f"The table already has a column {name!r}, which lead would overwrite. Rename it.")
    if check_flag("fill_gaps", fill_gaps):
        frame, year = year_table(frame, year, [adults, *leads])
    frame, sites, years = read_survey(frame, year, site, "site", [adults, *leads])
    site = find_optional(frame, site, "site")
    if fill_gaps:
        frame, sites, years = _every_year(frame, sites, years, year, site)
    later, is_due = later_rows(sites, years, 1)
    counts = non_negative(frame, adults, required=False)
    values = np.array([counts, *(numbers(frame, label, required=False) for label in leads)])
    following = np.where(later >= 0, values[:, later], np.nan)
    used = later >= 0 if fill_gaps else ~np.isnan(counts + following.sum(axis=0))
    wanted = " or ".join(map(repr, [adults, *leads]))
    cause = f"{adults!r} is missing, or the next year was not surveyed or lacks {wanted}"
    warn_of_unused(frame, years, site, used, is_due | ~np.isin(np.arange(len(frame)), later[used]), cause)
    X = frame[used].assign(**dict(zip(names, following[1:, used], strict=True)))
    X = X.reset_index(drop=True) if fill_gaps else X
    return X, pd.Series(following[0, used], index=X.index, name=f"{column_name(adults)}_next")


def _every_year(
    frame: pd.DataFrame, sites: Array, years: Array, year: Column, site: Column
) -> tuple[pd.DataFrame, Array, Array]:
    """Sorted surveys, with an empty row for each year that a site skipped."""
    is_last = np.append(np.diff(sites) != 0, True)
    spans = np.where(is_last, 1, np.diff(years, append=0))
    check_limit(int(spans.sum()), MAX_FILLED_ROWS, "rows with the gaps filled", f"Check {year!r} for a mistyped year.")
    source = np.repeat(np.arange(len(frame)), spans)
    since = np.arange(len(source)) - np.repeat(np.cumsum(spans) - spans, spans)
    filled = frame.set_axis(np.flatnonzero(since == 0)).reindex(range(len(source)))
    filled[year] = years[source] + since
    if site is not None:
        filled[site] = frame[site].array.take(source)
    return filled, sites[source], years[source] + since


def replicate_sd(
    replicates: Table, count: Column = "adults", by: Columns = ("site", "year"), observation: str = "normal"
) -> float:
    """The observation error of one count, pooled from repeated counts of the same site and year.

    Parameters
    ----------
    replicates : table
        One row for each count.
    count : column
        The column of counts.
    by : list of columns
        What repeated counts have in common.
    observation : {"normal", "lognormal"}, default="normal"
        With "lognormal", the standard deviation is that of the log.

    Returns
    -------
    float
        For `adults_sd` or `juveniles_sd`. If the model is given means of k counts, divide it by √k.

    Examples
    --------
    >>> replicate_sd(pd.DataFrame({"year": [1, 1, 1, 2, 2, 2], "adults": [4, 5, 6, 9, 10, 11]}), by="year")
    1.0
    """
    frame = as_frame(replicates)
    label = find_column(frame, count, "count")
    keys = find_columns(frame, by, "by")
    values = non_negative(frame, label)
    kind = find_observation(observation)
    if not kind.allows_zero:
        refuse_no_log(values, frame.index, label)
    values = on_error_scale(values, kind.code)
    groups = pd.Series(values).groupby([pd.factorize(group_labels(frame, key))[0] for key in keys] or values * 0)
    if groups.ngroups == len(values):
        raise DataError(f"No two rows share their {keys}, so there are no repeated counts to learn from.")
    return float(np.sqrt(np.sum((values - groups.transform("mean")) ** 2) / (len(values) - groups.ngroups)))
