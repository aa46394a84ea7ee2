"""Reading the tables that a fit of many stocks is asked to predict or to project."""

from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.frames import find_column
from survest._core.inputs.surveys import rows_by_group
from survest._core.inputs.values import group_labels, refuse, whole_numbers
from survest._core.notices import attributed_to, warn
from survest._core.projection import Schedule, start_of_each
from survest._core.time.arithmetic import year_step
from survest._core.types import Array
from survest._core.words import listing, name_rows, quoted
from survest.exceptions import DataError, DataWarning, ReliabilityWarning
from survest.recruitment.dynamics.paths import read_start
from survest.recruitment.hierarchy.curves import series_of
from survest.recruitment.hierarchy.data import Layout, Specification, numbers_in, stocks_years
from survest.recruitment.hierarchy.paths import Start
from survest.recruitment.hierarchy.prediction import Rows

# With fewer broods than this, gaps that share a factor may be chance.
_FEWEST_FOR_A_STEP = 5
# Spawners are far outside a stock's data at this many times the most that it had.
_FAR_SPAWNERS = 10.0


def _names(names: Array) -> str:
    return listing(map(repr, dict.fromkeys(names)), 4)


def find_stock(layout: Layout, name: Any) -> int:
    """A fitted stock's number."""
    number = int(numbers_in(layout.stock_names, [name])[0]) if np.ndim(name) == 0 or isinstance(name, tuple) else -1
    if number < 0:
        raise DataError(
            f"The fit never saw the stock {name!r}, and without its size it has no reference points. Name one of "
            f"{listing(map(repr, layout.stock_names))}."
        )
    return number


def place_rows(
    layout: Layout, names: Array, groups: Array | None, years: Array, spawners: Array, covariates: Array, labels: Any
) -> Rows:
    """Rows of the stocks with these `names`. It warns of what the fit cannot know of them."""
    stocks = numbers_in(layout.stock_names, names)
    is_new = stocks < 0
    numbers = np.where(is_new, 0, layout.group_of[stocks])
    if groups is not None:
        given = numbers_in(layout.group_names, groups)
        if (is_moved := ~is_new & (given != numbers)).any():
            raise DataError(
                f"A stock is in another group than it was fitted in: {_names(names[is_moved])} "
                f"({name_rows(labels[is_moved])}). Give it its fitted group."
            )
        numbers = given
        if (numbers < 0).any():
            warn(
                DataWarning,
                "new_group",
                "A group that the fit never saw gets the groups' average, and no year effects: {groups} ({rows:rows}).",
                groups=_names(groups[numbers < 0]),
                rows=labels[numbers < 0],
            )
    if is_new.any():
        warn(
            DataWarning,
            "new_stock",
            "A stock that the fit never saw gets its group's average survival: {stocks} ({rows:rows}). Its size is "
            "unknown, so the effect of its spawners is left out, and its intervals are wider.",
            stocks=_names(names[is_new]),
            rows=labels[is_new],
        )
    _warn_of_far_spawners(layout, stocks, spawners, labels)
    return Rows(stocks, numbers, years, spawners, layout.standardised(covariates))


def _warn_of_far_spawners(layout: Layout, stocks: Array, spawners: Array, labels: Any) -> None:
    largest = np.empty(len(layout.group_of))
    for panel in layout.panels:
        largest[panel.stocks] = panel.spawners.max(axis=1)
    if (is_far := (stocks >= 0) & (spawners > _FAR_SPAWNERS * largest[stocks])).any():
        warn(
            ReliabilityWarning,
            "far_spawners",
            "A prediction is far outside the data: the spawners of {stocks} are over {factor:g} times the most that "
            "were fitted ({rows:rows}). Check their units.",
            stocks=_names(layout.stock_names[stocks[is_far]]),
            factor=_FAR_SPAWNERS,
            rows=labels[is_far],
        )


def step_of(layout: Layout, stock: int) -> int:
    """The years between a stock's broods: 2 for pink salmon, even in a group with others."""
    series = series_of(layout, stock)
    return year_step(series.years) if len(series.s) >= _FEWEST_FOR_A_STEP else series.step


def _lags(frame: pd.DataFrame, lag: Any, stocks: Array) -> list[Any]:
    """Each row's lag."""
    if not isinstance(lag, str):
        return [lag] * len(frame)
    lags = whole_numbers(frame, find_column(frame, lag, "lag"))
    varies = pd.Series(lags).groupby(stocks).transform("nunique").to_numpy() > 1
    refuse(varies, frame.index, lag, "lag that changes within a stock", "Give each stock one lag.")
    return list(lags.tolist())


def read_starts(
    spec: Specification,
    layout: Layout,
    frame: pd.DataFrame,
    years: Array | None,
    covariates: Array,
    lag: Any,
    start: Any,
) -> list[Start]:
    """Each stock's rows of a projection. Without `years`, they follow the last year that its group was fitted to."""
    names = group_labels(frame, spec.stock)
    stocks = numbers_in(layout.stock_names, names)
    if (stocks < 0).any():
        raise DataError(
            f"{quoted(spec.stock)} names a stock that the fit never saw: {_names(names[stocks < 0])} "
            f"({name_rows(frame.index[stocks < 0])}). Nothing is known of what limits its size, so it cannot be "
            "projected. Drop its rows."
        )
    if years is not None:
        stocks_years(pd.DataFrame({"year": years}, index=frame.index), "year", names)
    lags = _lags(frame, lag, stocks)
    present = np.unique(stocks).tolist()
    given = dict(zip(present, start_of_each(start, layout.stock_names[present].tolist(), "stock"), strict=True))
    starts = []
    for stock, rows in enumerate(rows_by_group(stocks)):
        if not len(rows):
            continue
        rows = rows if years is None else rows[years[rows].argsort()]
        step = step_of(layout, stock)
        own = None if years is None else years[rows]
        with attributed_to(f"Stock {layout.stock_names[stock]!r}"):
            schedule, ages, spawners = read_start(
                frame.take(rows), spec.curve.spawners, own, lags[rows[0]], step, step, given[stock]
            )
        if own is None:
            last = layout.panels[layout.group_of[stock]].years[-1]
            first = last + step - (last - series_of(layout, stock).last_year) % step
            own = first + schedule.step * np.arange(len(rows))
        starts.append(Start(stock, rows, own, covariates[rows], Schedule(own, schedule.step), ages, spawners))
    firsts = np.concatenate([each.rows[: len(each.spawners)] for each in starts])
    spawners = np.concatenate([each.spawners for each in starts])
    _warn_of_far_spawners(layout, stocks[firsts], spawners, frame.index[firsts])
    _warn_of_other_lines(layout, starts)
    return starts


def _warn_of_other_lines(layout: Layout, starts: list[Start]) -> None:
    """Pink salmon that spawn in odd years have no run in even ones, unless the table starts them with one."""
    names = []
    for each in starts:
        is_off = (each.years[: len(each.spawners)] - series_of(layout, each.stock).last_year) % step_of(
            layout, each.stock
        )
        if each.spawners[is_off != 0].any():
            names.append(repr(layout.stock_names[each.stock]))
    if names:
        warn(
            DataWarning,
            "new_line",
            "A stock starts with spawners in a year of a line that it has never had: {stocks}. That adds a second "
            "run, and its catch. Keep only each stock's own years.",
            stocks=listing(names, 4),
        )


def warn_if_years_differ(starts: list[Start]) -> None:
    """A mixed-stock fishery's total is that of the same years in every stock."""
    step = max(each.schedule.step for each in starts)
    firsts, lasts = np.transpose([each.years[[0, -1]] for each in starts])
    if max(np.ptp(firsts), np.ptp(lasts)) >= step:
        warn(
            DataWarning,
            "unequal_projections",
            "The stocks' projections start in {earliest_start} to {latest_start} and end in {earliest_end} to "
            "{latest_end}, so their total is that of no one year. Give every stock the same years.",
            earliest_start=firsts.min(),
            latest_start=firsts.max(),
            earliest_end=lasts.min(),
            latest_end=lasts.max(),
        )
