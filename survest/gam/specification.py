"""What a GAM is fitted from: its specification, and its checked data."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survest._core.arguments import check_count
from survest._core.covariates import Factor
from survest._core.roles import refuse_response
from survest._core.storage import record
from survest._core.tables import find_column
from survest._core.types import Array, Column
from survest._core.values import numbers, warn_if_not_log

DEFAULT_K = 4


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
    factors: list[Factor]

    @property
    def n_regimes(self) -> int:
        """2 with a threshold, else 1."""
        return 1 if self.search is None else 2

    def factor(self, column: int) -> Factor | None:
        """A column's factor, if it is one. Its values are then the numbers of its levels."""
        return next((each for each in self.factors if each.label == self.labels[column]), None)

    def read(self, frame: pd.DataFrame, columns: Sequence[int]) -> Array:
        """The model's columns. Those that are not among `columns` are not read, and are 0."""
        values = np.zeros((len(frame), len(self.labels)))
        for j in columns:
            factor = self.factor(j)
            values[:, j] = numbers(frame, self.labels[j]) if factor is None else factor.codes(frame)
        return values


@record("gam.data")
class Data:
    """The model's columns, of shape (rows, labels), and the response."""

    values: Array
    y: Array

    def take(self, rows: Array) -> "Data":
        """Some of the rows, such as a fold's."""
        return Data(self.values[rows], self.y[rows])


def is_keyword(value: Any, *keywords: str) -> bool:
    """Whether a column argument is one of the given words."""
    return isinstance(value, str) and value in keywords


def basis_sizes(k: Any, frame: pd.DataFrame, labels: Sequence[Column]) -> list[int]:
    """The basis size that `k`, a number or a mapping by column, gives each of the model's columns."""
    if not isinstance(k, Mapping):
        return [check_count("k", k, 2)] * len(labels)
    sizes = {find_column(frame, column, "k"): check_count("k", size, 2) for column, size in k.items()}
    return [sizes.get(label, DEFAULT_K) for label in labels]


def read_data(spec: Specification, frame: pd.DataFrame, y: Array) -> Data:
    """The training rows, checked."""
    values = spec.read(frame, range(len(spec.labels)))
    refuse_response(dict(zip(spec.labels, values.T, strict=True)), y)
    for j in spec.density:
        warn_if_not_log(values[:, j], spec.labels[j], "log abundance")
    if spec.density:
        warn_if_not_log(y, spec.target_name, "log survival")
    return Data(values, y)
