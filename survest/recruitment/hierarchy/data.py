"""The broods of many stocks: checked, and then laid out by group as arrays of stocks by years."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.arguments import check_limit
from survest._core.inputs.frames import check_distinct_roles, check_free_names, find_column, find_optional
from survest._core.inputs.surveys import rows_by_group
from survest._core.inputs.values import (
    check_enough_rows,
    check_independent,
    check_varies,
    distinct_years,
    group_labels,
    refuse,
    whole_numbers,
)
from survest._core.saving.storage import record
from survest._core.time.arithmetic import year_step
from survest._core.time.finding import Naming
from survest._core.time.namesakes import find_namesakes
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column, Columns
from survest._core.words import counted, listing, phrase, quoted
from survest.exceptions import DataError
from survest.recruitment.model import specification as one_stock

MAX_ROWS = 100_000
MAX_STOCKS = 2_000
MAX_YEARS = 200  # in one group
# Each step of the search visits each stock's pairs of years, so this bounds the time.
MAX_CELLS = 10_000_000
FEWEST_STOCKS = 3
ONE_GROUP = "all"
VARIANCE_NAMES = (
    "level_sd",
    "slope_sd",
    "level_slope_correlation",
    "year_sd",
    "year_rho",
    "own_share",
    "own_rho",
    "tau",
)


@record("hierarchy.specification")
class Specification:
    """The estimator's arguments, checked, with their columns found."""

    curve: one_stock.Specification  # of each stock's Ricker curve
    stock: Column
    group: Column


@record("hierarchy.data")
class Data:
    """Broods, in the table's order and units."""

    broods: one_stock.Data
    years: Array
    stocks: Array  # names
    groups: Array  # names

    def take(self, rows: Array) -> "Data":
        """The data of some of the rows, such as a fold's."""
        return Data(self.broods.take(rows), self.years[rows], self.stocks[rows], self.groups[rows])


@record("hierarchy.panel")
class Panel:
    """One group's broods, as arrays of stocks by years that hold 0 where a stock has no brood."""

    stocks: Array  # their numbers in the layout
    years: Array  # every year in which one of them has a brood, in order
    step: int  # the years from one brood to the next: 2 for pink salmon
    rows: Array  # each brood's position in the data, or -1
    spawners: Array
    curve_columns: Array  # (stocks, years, 2): see `curve_columns`
    values: Array  # (stocks, years, covariates + 1): the standardised covariates, then ln(R/S)

    @property
    def is_seen(self) -> Array:
        return self.rows >= 0


@record("hierarchy.layout")
class Layout:
    """The training rows as the likelihood reads them. Stocks and groups are numbered in order of their names."""

    panels: list[Panel]
    stock_names: pd.Index
    group_names: pd.Index
    group_of: Array  # each stock's
    n_broods: Array
    mean_spawners: Array
    centre: Array  # of the covariates
    spread: Array

    def standardised(self, covariates: Array) -> Array:
        """Covariates on the scale of the panels."""
        return (covariates - self.centre) / self.spread

    def place_of(self, stock: int) -> int:
        """A stock's position in its panel."""
        return int(self.panels[self.group_of[stock]].stocks.searchsorted(stock))


def curve_columns(relative_spawners: Array) -> Array:
    """What multiplies a stock's level and its slope: 1, and 1 - S / S̄."""
    return np.stack([np.ones_like(relative_spawners), 1 - relative_spawners], axis=-1)


def specify(
    frame: pd.DataFrame,
    *,
    stock: Column,
    spawners: Column,
    year: Column,
    group: Column,
    covariates: Columns,
    target: str,
) -> Specification:
    """Check the estimator's arguments against each other and against a table."""
    curve = one_stock.specify(
        frame, spawners=spawners, variance="constant", covariates=covariates, year=year, method="reml", target=target
    )
    spec = Specification(curve, find_column(frame, stock, "stock"), find_optional(frame, group, "group"))
    groups = [] if spec.group is None else [spec.group]
    check_distinct_roles(
        stock=[spec.stock], group=groups, spawners=[curve.spawners], covariates=curve.covariates.labels
    )
    check_free_names(curve.covariate_names, ("level", "slope", *VARIANCE_NAMES))
    return spec


def read_groups(spec: Specification, frame: pd.DataFrame) -> Array:
    """The name of each row's group."""
    return np.full(len(frame), ONE_GROUP, dtype=object) if spec.group is None else group_labels(frame, spec.group)


def stocks_years(frame: pd.DataFrame, label: Column, stocks: Array) -> Array:
    """A column of years, none of which comes twice in a stock."""
    numbers = _numbered(stocks)[0]
    is_repeated = pd.MultiIndex.from_arrays([numbers, whole_numbers(frame, label)]).duplicated()
    hint = f"The repeats are in {listing(map(repr, dict.fromkeys(stocks[is_repeated])), 4)}."
    return distinct_years(frame, label, numbers, "stock", hint)


def _refuse_namesakes(spec: Specification, frame: pd.DataFrame, stocks: Array, timeline: Timeline) -> None:
    """New rows and results know a stock by its name alone, so one name cannot stand for two."""
    amounts = [spec.stock, spec.curve.spawners, *spec.curve.covariates.labels]
    naming = Naming(timeline.year_label, amounts=amounts, groups=[] if spec.group is None else [spec.group])
    found = find_namesakes(frame, stocks, timeline.years, naming)
    if found.shared:
        what = f"value in more than one group of {listing(map(quoted, found.columns))}, such as {found.shared[0]!r}"
        remedy = "If these are different stocks, give them different names. If not, make their rows agree."
        refuse(found.names != stocks, frame.index, spec.stock, what, f"A stock belongs to one group. {remedy}")


def read_data(spec: Specification, frame: pd.DataFrame, y: Array, target_name: str, timeline: Timeline) -> Data:
    """The training rows, checked."""
    stocks = group_labels(frame, spec.stock)
    check_limit(len(_numbered(stocks)[1]), MAX_STOCKS, "stocks")
    groups = read_groups(spec, frame)
    _refuse_namesakes(spec, frame, stocks, timeline)
    timeline.refuse_undated(frame)
    if timeline.years is None:
        raise DataError("Stocks are linked by their years, and X seems to have none. Name the brood years with year=.")
    label = "year" if timeline.year_label is None else timeline.year_label
    years = stocks_years(pd.DataFrame({label: timeline.years}, index=frame.index), label, stocks)
    timeline.warn_of_guesses()
    broods = one_stock.read_data(spec.curve, frame, y, target_name, timeline)
    return Data(replace(broods, years=None), years, stocks, groups)


def _numbered(names: Array) -> tuple[Array, pd.Index]:
    numbers, distinct = pd.factorize(names, sort=True)
    return numbers, pd.Index(distinct.tolist(), tupleize_cols=False)


def numbers_in(known: pd.Index, names: Any) -> Array:
    """Each name's place among the `known` ones, or -1."""
    places = {name: k for k, name in enumerate(known)}
    return np.array([places.get(name, -1) for name in names], dtype=np.int64)


def _check_identified(spec: Specification, data: Data, relative: Array, groups: Array) -> None:
    labels = spec.curve.covariate_names
    check_enough_rows(len(relative), 2 * (groups.max() + 1) + len(labels) + 5)
    if np.ptp(relative) < 1e-12:
        raise DataError(f"{quoted(spec.curve.spawners)} does not vary within any stock, so it gives no curve.")
    values = pd.DataFrame(data.broods.covariates)
    check_varies(values.to_numpy(), labels)
    within = (values - values.groupby(groups).transform("mean")).to_numpy()
    for j in (within.std(axis=0) < 1e-8 * values.std().to_numpy()).nonzero()[0]:
        raise DataError(f"{quoted(labels[j])} is constant within each group, which has its own mean. Leave it out.")
    check_independent(np.column_stack([relative, within]), [spec.curve.spawners, *labels])


def _panel(rows: Array, stocks: Array, years: Array, spawners: Array, relative: Array, values: Array) -> Panel:
    own_stocks, across = np.unique(stocks[rows], return_inverse=True)
    own_years, along = np.unique(years[rows], return_inverse=True)
    places = np.full((len(own_stocks), len(own_years)), -1)
    places[across, along] = rows
    is_seen = (places >= 0)[..., None]
    step = year_step(years[rows], across)
    return Panel(
        own_stocks,
        own_years,
        step,
        places,
        spawners[places] * is_seen[..., 0],
        curve_columns(relative[places]) * is_seen,
        values[places] * is_seen,
    )


def lay_out(spec: Specification, data: Data) -> Layout:
    """Scale the rows and sort them into panels."""
    stocks, stock_names = _numbered(data.stocks)
    groups, group_names = _numbered(data.groups)
    if len(stock_names) < FEWEST_STOCKS:
        how = phrase("fit_stocks_alone", "with HeteroscedasticStockRecruit")
        raise DataError(
            f"{quoted(spec.stock)} names {counted(len(stock_names), 'stock')} ({listing(map(repr, stock_names))}), and "
            f"it takes {FEWEST_STOCKS} to learn how stocks differ. Fit each {how}."
        )
    sizes = pd.DataFrame({"stocks": stocks, "years": data.years}).groupby(groups).nunique()
    check_limit(sizes["years"].max(), MAX_YEARS, "different years in one group")
    check_limit(sizes["stocks"] @ sizes["years"] ** 2, MAX_CELLS, "stocks x years x years", "Fit the groups apart.")
    n_broods = np.bincount(stocks)
    order = np.lexsort((data.years, stocks))  # so that no sum's rounding depends on the order of the rows
    mean_spawners = np.bincount(stocks[order], data.broods.spawners[order]) / n_broods
    relative = data.broods.spawners / mean_spawners[stocks]
    _check_identified(spec, data, relative, groups)
    covariates = data.broods.covariates
    centre = covariates[order].mean(axis=0)
    spread = covariates[order].std(axis=0)
    values = np.column_stack([(covariates - centre) / spread, data.broods.z])
    panels = [
        _panel(rows, stocks, data.years, data.broods.spawners, relative, values) for rows in rows_by_group(groups)
    ]
    group_of = groups[np.unique(stocks, return_index=True)[1]]
    return Layout(panels, stock_names, group_names, group_of, n_broods, mean_spawners, centre, spread)
