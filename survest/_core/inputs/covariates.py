"""Linear terms: a column of numbers gets a slope, and a text or categorical one is a factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survest._core.inputs.fold_context import whole_table
from survest._core.inputs.frames import column_name
from survest._core.inputs.role_checks import warn_if_far
from survest._core.inputs.values import column_series, group_labels, looks_like_numbers, numbers
from survest._core.notices import warn
from survest._core.saving.storage import record
from survest._core.types import Array, Column
from survest._core.words import listing, quoted
from survest.exceptions import DataError, DataWarning, IdentifiabilityWarning


@record("factor")
class Factor:
    """The levels that a fit saw, of which the first is the baseline."""

    label: Column
    levels: list[Any]
    shares: Array  # of the training rows

    @property
    def names(self) -> list[str]:
        """The names of the factor's coefficients."""
        return list(map(self.name_of, range(1, len(self.levels))))

    def name_of(self, code: int) -> str:
        """A level's name in results."""
        return f"{column_name(self.label)}[{self.levels[code]}]"

    def codes(self, frame: pd.DataFrame, unseen: str | None = "the training rows' average over levels") -> Array:
        """Each row's place among the levels. A new level's is one past the last, and warns of what it gets."""
        names = group_labels(frame, self.label)
        places = {level: k for k, level in enumerate(self.levels)}
        codes = np.array([places.get(name, len(places)) for name in names], dtype=np.int64)
        is_new = codes == len(places)
        if unseen and is_new.any():
            new = listing(map(repr, dict.fromkeys(names[is_new])), 4)
            warn(
                DataWarning,
                "new_level",
                "A level that the fit never saw gets {instead}: {levels} in {column:column} ({rows:rows}).",
                instead=unseen,
                levels=new,
                column=self.label,
                rows=frame.index[is_new],
            )
        return codes

    def indicators(self, frame: pd.DataFrame) -> Array:
        """A column for each level but the baseline."""
        return np.vstack([np.eye(len(self.levels)), self.shares])[self.codes(frame), 1:]


@record("covariates")
class Covariates:
    """Some linear terms, in the order in which they were named."""

    labels: list[Column]
    factors: list[Factor]

    def __bool__(self) -> bool:
        return bool(self.labels)

    def factor(self, label: Column) -> Factor | None:
        """A column's factor, if it is one."""
        return next((each for each in self.factors if each.label == label), None)

    def _names_of(self, label: Column) -> list[str]:
        factor = self.factor(label)
        return [column_name(label)] if factor is None else factor.names

    @property
    def names(self) -> list[str]:
        """The names of the coefficients, one for each column of `read`."""
        return [name for label in self.labels for name in self._names_of(label)]

    def places(self, labels: Sequence[Column]) -> list[int]:
        """The columns of `read` that these labels make."""
        owners = [label for label in self.labels for _ in self._names_of(label)]
        return [j for label in labels for j, owner in enumerate(owners) if owner == label]

    def only(self, labels: Sequence[Column]) -> "Covariates":
        """The covariates with these labels alone."""
        return Covariates(list(labels), self.factors)

    def read(self, frame: pd.DataFrame) -> Array:
        """The covariates of a table, as a fresh array of shape (rows, coefficients)."""
        parts = [np.empty((len(frame), 0))]
        for label in self.labels:
            factor = self.factor(label)
            parts.append(numbers(frame, label)[:, None] if factor is None else factor.indicators(frame))
        return np.hstack(parts)

    def read_new(self, frame: pd.DataFrame, training: Array) -> Array:
        """`read`, with a warning of values far outside the `training` rows'."""
        values = self.read(frame)
        if self.labels:
            warn_if_far(values, training, self.names, frame.index)
        return values

    def columns(self, values: Array) -> dict[Column, Any]:
        """The inverse of `read`, for training rows."""
        found: dict[Column, Any] = {}
        for label in self.labels:
            own = values[:, self.places([label])]
            factor = self.factor(label)
            if factor is None:
                found[label] = own[:, 0]
            else:
                found[label] = pd.Categorical.from_codes(
                    np.rint(own @ np.arange(1, own.shape[1] + 1)).astype(int), factor.levels
                )
        return found


def is_factor(series: pd.Series) -> bool:
    """Whether a column is categorical, or is text that does not look like numbers badly read."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return True
    if series.dtype.kind not in "OSU":
        return False
    cells = series.dropna().unique()
    return len(cells) > 0 and all(isinstance(cell, str) for cell in cells) and not looks_like_numbers(list(cells))


def make_factor(frame: pd.DataFrame, label: Column) -> Factor:
    """The levels that are present: in a categorical's own order, or else sorted."""
    series = column_series(frame, label)
    group_labels(frame, label)
    codes, levels = pd.factorize(series, sort=True)
    if len(levels) < 2:
        raise DataError(
            f"{quoted(label)} is constant ({levels[0]!r} in all {len(series)} rows). Leave it out of the model."
        )
    return Factor(label, list(levels.tolist()), np.bincount(codes) / len(codes))


def learnable(frame: pd.DataFrame, labels: Sequence[Column]) -> list[Column]:
    """The labels, less any that a fold cannot learn from, such as the indicator of the year that it holds out."""
    whole = whole_table()
    if whole is None:
        return list(labels)
    kept = []
    for label in labels:
        if len(pd.unique(frame[label].to_numpy())) > 1 or (label in whole and whole[label].nunique() < 2):
            kept.append(label)
        else:
            warn(
                IdentifiabilityWarning,
                "constant_in_fold",
                "A term is left out where it is constant in the training rows: {column:column}.",
                column=label,
            )
    return kept


def find_covariates(frame: pd.DataFrame, labels: Sequence[Column], allows_missing: bool = False) -> Covariates:
    """The terms of columns that are in the frame."""
    kept = learnable(frame, labels)
    factors = (label for label in kept if is_factor(frame[label]))
    return Covariates(
        kept, [make_factor(frame[frame[label].notna()] if allows_missing else frame, label) for label in factors]
    )
