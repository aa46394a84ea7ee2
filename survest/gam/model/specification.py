"""What a GAM is fitted from: its specification, and its checked data."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.counting import CountError, read_count_error
from survest._core.inputs.covariates import Factor
from survest._core.inputs.role_checks import refuse_response
from survest._core.inputs.values import group_labels, numbers, refuse, warn_if_not_log
from survest._core.notices import warn
from survest._core.saving.storage import record
from survest._core.time.timeline import NEEDS_YEARS, Timeline
from survest._core.types import Array, Column
from survest.exceptions import DataWarning
from survest.gam.model.places import check_places
from survest.gam.model.response.families import FAMILIES
from survest.gam.model.response.family import Family

DEFAULT_K = 4
COHORTS = ("auto", "linked", "separate")


@record("gam.line_search")
class LineSearch:
    """How a threshold model finds its line."""

    columns: list[int]
    selects_columns: bool
    candidates: str | int
    min_fraction: float
    fixed_line: Array | None  # (coefficients..., threshold), in the data's units
    is_averaged: bool
    extrapolation: str

    @property
    def choices(self) -> list[list[int]]:
        """Each set of columns that may make the line."""
        sizes = (1, 2) if self.selects_columns else (len(self.columns),)
        return [list(chosen) for size in sizes for chosen in itertools.combinations(self.columns, size)]


@record("gam.compound_smooth")
class CompoundSmooth:
    """A smooth that reads several of the model's columns: a surface, or one for each level of a factor, or both."""

    columns: tuple[int, ...]
    k: int
    by: int | None
    switches: bool = False


@record("gam.specification")
class Specification:
    """A GAM's arguments, checked. A column is a position among `labels`, the columns that the model may use."""

    labels: list[Column]
    target_name: str
    density: list[int]
    smooth: list[int]
    linear: list[int]
    interactions: list[int]
    sizes: list[int]  # each column's k
    basis: str
    criterion: str
    gamma: float
    selects_smooths: bool
    interaction_form: str
    search: LineSearch | None
    factors: dict[int, Factor]  # by column, whose values are then the numbers of the levels
    switch: list[int]  # the columns whose terms differ by regime
    random: list[int]
    family_name: str
    ar1: bool
    # These four are labels of the table's columns, or None.
    weights: Column
    offset: Column
    year: Column
    series: Column
    uses_residuals: bool = False
    density_sd: CountError = None
    cohorts: str = "auto"
    compound: Sequence[CompoundSmooth] = ()
    switches_intercept: bool = True
    absorbing: int | None = None  # a factor whose levels each lie in one regime, and so take up their intercepts

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def has_additive_errors(self) -> bool:
        """Whether `y` is the linear predictor plus an error, as a log survival is."""
        return self.family.has_additive_errors

    @property
    def is_plain(self) -> bool:
        """Whether a fit is least squares with independent errors."""
        return self.has_additive_errors and not (self.random or self.ar1)

    @property
    def n_regimes(self) -> int:
        """The number of regimes: 2 with a threshold, and otherwise 1."""
        return 1 if self.search is None else 2

    @property
    def n_intercepts(self) -> int:
        """One for each regime, unless they share it."""
        return self.n_regimes if self.switches_intercept and self.absorbing is None else 1

    @property
    def has_switching_terms(self) -> bool:
        """Whether anything but the intercept differs by regime."""
        return bool(self.switch) or any(term.switches for term in self.compound)

    @property
    def fixed_factors(self) -> list[int]:
        """The factors whose levels each have an unpenalised effect."""
        return [j for j in self.linear if j in self.factors]

    def read(self, frame: pd.DataFrame, columns: Sequence[int]) -> Array:
        """The model's columns. Those that are not among `columns` are not read, and are 0."""
        values = np.zeros((len(frame), len(self.labels)))
        for j in columns:
            if j in self.random:
                values[:, j] = self.factors[j].codes(frame, unseen=None)
            else:
                values[:, j] = self.factors[j].codes(frame) if j in self.factors else numbers(frame, self.labels[j])
        return values

    def read_offset(self, frame: pd.DataFrame) -> Array:
        """Each row's offset."""
        return np.zeros(len(frame)) if self.offset is None else numbers(frame, self.offset)

    def read_weights(self, frame: pd.DataFrame) -> Array:
        """Each row's weight."""
        if self.weights is None:
            return np.ones(len(frame))
        weights = numbers(frame, self.weights)
        refuse(
            weights <= 0,
            frame.index,
            self.weights,
            "value <= 0",
            "Weights must be positive. Drop the rows that have none.",
        )
        self.family.check_weights(weights, frame.index, self.weights)
        return weights

    def read_new_weights(self, frame: pd.DataFrame) -> Array:
        """The weights of rows to predict. A count that has none is taken to be counted in full."""
        if self.family.are_weights_optional and self.weights is not None and self.weights not in frame.columns:
            warn(
                DataWarning,
                "no_weights",
                "These rows have no column {column!r}, so each is given a weight of 1.",
                column=self.weights,
            )
            return np.ones(len(frame))
        return self.read_weights(frame)

    def read_times(self, frame: pd.DataFrame, timeline: Timeline) -> tuple[Array, Array]:
        """Each row's series, numbered, and its year. Without years, a series' rows are successive."""
        zeros = np.zeros(len(frame), dtype=np.int64)
        if not self.ar1:
            return zeros, zeros
        hint = "If there are several stocks or sites, name their column with series=."
        if self.series is not None:
            group_labels(frame, self.series)
            hint = ""
        years = timeline.years_to_follow(frame, "series", hint, is_dated=self.uses_residuals)
        if self.uses_residuals and not timeline.is_ordered:
            raise ValueError(NEEDS_YEARS)
        return timeline.series_or_zeros(), years


@record("gam.data")
class Data:
    """The model's columns, of shape (rows, labels), the response, and what else each row has."""

    values: Array
    y: Array
    weights: Array
    offset: Array
    series: Array  # these two are 0 without AR(1) errors
    years: Array
    density_sd: Array | None = None

    def take(self, rows: Array) -> "Data":
        """The data of some of the rows, such as a fold's."""
        return Data(
            self.values.take(rows, axis=0),
            self.y[rows],
            self.weights[rows],
            self.offset[rows],
            self.series[rows],
            self.years[rows],
            None if self.density_sd is None else self.density_sd[rows],
        )


def unreplicated_effects(spec: Specification, data: Data) -> list[int]:
    """The columns of the random effects that have one row for each level, as errors of an estimated scale do."""
    if not spec.family.has_scale:
        return []
    return [j for j in spec.random if len(np.unique(data.values[:, j])) == len(data.y)]


def held_effects(spec: Specification, data: Data) -> list[int]:
    """The unreplicated random effects that are held at 0.

    They all are, unless REML can tell them from the errors by the errors' autocorrelation or weights.
    """
    if not spec.random or (spec.criterion == "reml" and (spec.ar1 or np.ptp(data.weights) > 0)):
        return []
    return unreplicated_effects(spec, data)


def levels_at_limit(spec: Specification, values: Array, y: Array, column: int) -> Array:
    """Which of a factor's levels have an infinite effect, as when they caught nothing, or all their trials survived."""
    codes = values[:, column].astype(int)
    counts = np.bincount(codes, minlength=len(spec.factors[column].levels))
    return spec.family.is_at_limit(np.bincount(codes, y, len(counts)) / np.maximum(counts, 1)) & (counts > 0)


def rows_at_limit(spec: Specification, data: Data, new: Array | None = None) -> Array:
    """Which of the training rows, or else of some `new` ones, are of such a level."""
    values = data.values if new is None else new
    found = np.zeros(len(values), dtype=bool)
    for j in spec.fixed_factors:
        found |= np.append(levels_at_limit(spec, data.values, data.y, j), False)[values[:, j].astype(int)]
    return found


def plain_data(values: Array, y: Array) -> Data:
    """The data of independent rows of equal weight."""
    zeros = np.zeros(len(y), dtype=np.int64)
    return Data(values, y, np.ones(len(y)), np.zeros(len(y)), zeros, zeros)


def is_reml(criterion: str, ar1: bool, family: Family) -> bool:
    """Whether a model is smoothed by REML: if it asks to be, or its likelihood has parameters, which GCV cannot fit."""
    return criterion == "reml" or ar1 or bool(family.parameters)


def is_keyword(value: Any, *keywords: str) -> bool:
    """Whether a column argument is one of the given words."""
    return isinstance(value, str) and value in keywords


def check_counted_density(name: str, n_densities: int, family: Family) -> None:
    """Refuse a model whose `y` is not a log survival that was computed from one count."""
    if n_densities != 1:
        raise ValueError(
            f"{name} needs one density, the log of the count that y starts from; this model has {n_densities}."
        )
    if not family.has_additive_errors:
        raise ValueError(
            f"{name} needs family='gaussian', with log survival as y. In other families, y is not taken to be "
            "computed from the count at the start, and a binomial's trials are known exactly."
        )


def read_data(spec: Specification, frame: pd.DataFrame, y: Array, timeline: Timeline) -> Data:
    """The training rows, checked."""
    values = spec.read(frame, range(len(spec.labels)))
    refuse_response(dict(zip(spec.labels, values.T, strict=True)), y)
    for j in spec.density:
        warn_if_not_log(values[:, j], spec.labels[j], "log abundance")
    for term in spec.compound:
        if len(term.columns) == 2:
            check_places(values[:, term.columns], [spec.labels[j] for j in term.columns], frame.index)
    weights = spec.read_weights(frame)
    offset = spec.read_offset(frame)
    spec.family.warn_of_missing_logs(y, offset, spec.target_name if spec.density else None, spec.offset)
    y = spec.family.checked(y, weights, frame.index, spec.target_name)
    sds = None if spec.density_sd is None else read_count_error(frame, spec.density_sd)
    return Data(values, y, weights, offset, *spec.read_times(frame, timeline), sds)
