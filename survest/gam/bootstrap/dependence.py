"""Which dependence a table's errors can have: through time, among the stocks of a year, and within a stock.

It follows from the table's timeline and the threshold's ties, and never from `y`. `error_model` has their model.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from survest._core.time.arithmetic import count_distinct, has_one_row_a_year, is_constant_within, numbered
from survest._core.time.finding import places_of
from survest._core.time.timeline import Timeline
from survest._core.types import Array
from survest._core.words import Note, quoted
from survest.gam.model.specification import Data, LineSearch, Specification

# With fewer, the null model's smooth and the change leave too little to resample.
FEWEST_GROUPS = 10


class Dependence(NamedTuple):
    """The groups that rows fall into. Each array has an entry for each row, or is None if there are no such groups."""

    years: Array | None
    stocks: Array | None  # numbered from 0, as are the next two
    ties: Array | None  # rows with the same threshold covariates, where they are neither a year nor a stock
    clusters: Array | None  # rows whose errors are resampled together
    name: str  # of the resampling: "residual", "ar1", or the clusters' "year", "stock" or "group"
    why_untestable: Note | None = None

    @property
    def has_series(self) -> bool:
        """Whether each stock has at most one row a year, so that a row's error can follow the one before it."""
        return self.years is not None and has_one_row_a_year(self.years, self.stocks)

    @property
    def shares_years(self) -> bool:
        """Whether some year has several rows."""
        return self.years is not None and not has_one_row_a_year(self.years, None)

    @property
    def is_empty(self) -> bool:
        """Whether the rows fall into no groups at all."""
        return self.years is None and self.stocks is None and self.ties is None

    def series_order(self) -> Array:
        """The rows in order of stock, and then of year."""
        return np.lexsort([each for each in (self.ties, self.years, self.stocks) if each is not None])

    def take(self, rows: Array) -> "Dependence":
        """The groups of the same rows in another order."""
        years, stocks, ties, clusters = (None if each is None else each[rows] for each in self[:4])
        return self._replace(years=years, stocks=stocks, ties=ties, clusters=clusters)

    def in_words(self) -> str:
        """What the resamples keep, as a sentence."""
        is_kept = {
            "the autocorrelation from year to year": self.years is not None,
            "what the rows of one year share": self.shares_years,
            "what the rows of one stock share": self.stocks is not None,
            "what rows with the same threshold covariates share": self.ties is not None,
        }
        kept = [words for words in is_kept if is_kept[words]]
        listed = kept[0] if len(kept) == 1 else f"{', '.join(kept[:-1])} and {kept[-1]}"
        return f"The resamples keep {listed}."


def stocks_among(*candidates: Array | None) -> Array | None:
    """The first of some groupings that has several groups, and several rows in some.

    It is numbered afresh, so that a seeded test does not depend on the stocks' names or on the table's order.
    """
    usable = (each for each in candidates if each is not None and 1 < count_distinct(each) < len(each))
    return next((pd.factorize(each)[0] for each in usable), None)


def stocks_of(spec: Specification, data: Data, timeline: Timeline) -> Array | None:
    """The table's series. With no years and no series, a random effect's levels are the stocks."""
    return stocks_among(timeline.series_numbers, *(data.values[:, spec.random].T if timeline.years is None else ()))


def find_dependence(spec: Specification, search: LineSearch, data: Data, timeline: Timeline) -> Dependence:
    """The dependence that these rows can have."""
    years = timeline.years
    stocks = stocks_of(spec, data, timeline)
    why_untestable = _too_few_units(spec, search, data, timeline)
    if years is not None and not timeline.shares_years:
        return Dependence(years, stocks, None, None, "ar1", why_untestable)

    covariates = data.values[:, search.columns].T
    alike = numbered(*covariates)
    is_tied = FEWEST_GROUPS <= count_distinct(alike) <= len(alike) / 2
    is_known = any(
        is_constant_within(alike, each) and count_distinct(each) == count_distinct(alike)
        for each in (years, stocks)
        if each is not None
    )
    ties = alike if is_tied and not is_known else None
    # The clusters must hold whatever rows are on one side of every line.
    choices = [("year", years), ("stock", stocks), ("group", ties)]
    if any(is_constant_within(values, stocks) for values in covariates):
        choices.insert(0, ("stock", stocks))
    name, clusters = "residual" if years is None else "ar1", None
    for kind, groups in reversed(choices):
        if groups is not None and count_distinct(groups) >= FEWEST_GROUPS:
            name, clusters = kind, numbered(groups)
    return Dependence(years, stocks, ties, clusters, name, why_untestable)


def _too_few_units(spec: Specification, search: LineSearch, data: Data, timeline: Timeline) -> Note | None:
    """Why there can be no test, if a threshold covariate is a trait of a few years, stocks, places or levels."""
    levels = {spec.labels[j]: data.values[:, j] for j in spec.random} | places_of(timeline)
    units = [("year", timeline.years), ("stock", timeline.series_numbers)]
    units += [(f"{quoted(label)} level", groups) for label, groups in levels.items()]
    for j, (unit, groups) in itertools.product(search.columns, units):
        if (
            groups is not None
            and count_distinct(groups) < FEWEST_GROUPS
            and is_constant_within(data.values[:, j], groups)
        ):
            return Note(
                "too_few_units",
                "There are too few {unit}s for a test: {column:column} has one value in each {unit}, and the table "
                "has {count} of them, where a test needs {fewest}.",
                unit=unit,
                column=spec.labels[j],
                count=count_distinct(groups),
                fewest=FEWEST_GROUPS,
            )
    return None
