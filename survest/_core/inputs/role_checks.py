"""Signs that a column has been given the wrong job, or is being asked about values that it never took."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survest._core.inputs.transformed import scaler_evidence_in_column
from survest._core.notices import Notice, give, warn
from survest._core.time.finding import evident_years, is_called_year
from survest._core.types import Array, Column
from survest._core.words import Note, argument
from survest.exceptions import DataError, DataWarning, ReliabilityWarning

# A value is far from the data when it is beyond them by more than this many times their range.
FAR = 1.25
_HUGE = 1e150  # its square still fits a float
_LABEL_NAME = re.compile(r"unnamed: \d+|index|id|row|.*[ _.]id", re.IGNORECASE)


class Role(NamedTuple):
    """An argument whose default is a position."""

    name: str
    given: Any
    default: Any
    labels: list[Column]  # those that it found, if the model reads them
    words: str  # a pattern that the right column's name is likely to hold
    if_none: str = ""  # what to do where the table has no such column

    @property
    def is_default(self) -> bool:
        return type(self.given) is type(self.default) and self.given == self.default

    def suits(self, label: Column) -> bool:
        """Whether a column's name suggests this role."""
        return bool(self.words) and isinstance(label, str) and re.search(self.words, label, re.IGNORECASE) is not None


def _is_year_or_row_number(frame: pd.DataFrame, label: Column) -> bool:
    """Whether a column seems to hold years or row numbers."""
    if is_called_year(label) or (isinstance(label, str) and _LABEL_NAME.fullmatch(label)):
        return True
    return evident_years(frame[label]) is not None


def _was_moved_to_front(frame: pd.DataFrame, label: Column) -> bool:
    """Whether this is the first column and is scaled, while some other measurement is not."""
    if label != frame.columns[0] or not scaler_evidence_in_column(frame, label):
        return False
    measured = (other for other in frame.columns if frame[other].dtype.kind in "iuf" and frame[other].nunique() > 2)
    return any(
        not (scaler_evidence_in_column(frame, other) or _is_year_or_row_number(frame, other)) for other in measured
    )


def warn_of_defaults(frame: pd.DataFrame, roles: Sequence[Role], taken: Sequence[Column]) -> None:
    """Warn of a role that was left at its default position, and seems to have found the wrong column.

    `taken` holds every column that the model uses.
    """
    for role in roles:
        for label in role.labels if role.is_default else ():
            likelier = [other for other in frame.columns if other != label and role.suits(other)]
            are_named = any(
                not other.is_default and all(isinstance(each, str) for each in np.ravel(other.given)) for other in roles
            )
            if _is_year_or_row_number(frame, label):
                reason = "It looks like years or row numbers."
            elif role.suits(label):
                continue
            elif _was_moved_to_front(frame, label):
                reason = (
                    "That column has been scaled and a later one has not, as when a ColumnTransformer moves the "
                    "columns that it scales to the front. With set_output(transform='pandas') they keep their names."
                )
            elif not isinstance(label, str):
                continue
            elif likelier:
                reason = f"Did you mean {likelier[0]!r}?"
            elif are_named and (len(set(taken)) < frame.shape[1] or len(roles) > 2):
                reason = "The other columns were named."
            else:
                continue
            warn(
                DataWarning,
                "default_position",
                "{role} was left at its default position, and took {column:column}. {reason} "
                "Name its column with {name}.{other}",
                role=role.name,
                column=label,
                reason=reason,
                name=argument(role.name),
                other=role.if_none and f" {role.if_none}",
            )


def warn_of_default_smooths(frame: pd.DataFrame, labels: Sequence[Column], y: Array, used: Sequence[Column]) -> None:
    """Warn when "every other column" takes in years, row numbers, or what `y` was computed from."""
    if suspects := [label for label in labels if _is_year_or_row_number(frame, label)]:
        warn(
            DataWarning,
            "label_smoothed",
            "By default every other column gets a smooth, and {columns:columns} looks like years or row numbers. Name "
            "the covariates with {smooth=}.",
            columns=suspects,
        )
    numeric = [label for label in used if frame[label].dtype.kind in "iuf"]
    if not labels or len(y) < 2 * len(numeric) + 6:
        return
    values = np.column_stack([np.ones(len(y)), *(frame[label].to_numpy(float, na_value=np.nan) for label in numeric)])
    values = np.hstack([values, np.log(values[:, (values > 0).all(axis=0)])[:, 1:]])
    if np.isfinite(values).all() and y.std() > 0:
        values = values / np.maximum(np.abs(values).max(axis=0), 1e-300)
        if np.std(y - values @ np.linalg.lstsq(values, y)[0]) < 1e-4 * y.std():
            warn(
                DataWarning,
                "response_smoothed",
                "y can be computed from {columns:columns} or their logs, so one of them seems to be the response in "
                "another form. Name the covariates with {smooth=}.",
                columns=numeric,
            )


def refuse_response(predictors: Mapping[Column, Array], y: Array) -> None:
    """Refuse a named predictor that is the response itself. An array's column only warns."""
    for label, values in predictors.items():
        if values[0] == y[0] and np.array_equal(values, y) and np.ptp(y) > 0:
            note = Note(
                "response_as_predictor",
                "{column:column} is y itself, and cannot be its own predictor. Name the model's columns, or drop it "
                "from X.",
                column=label,
            )
            if isinstance(label, str):
                raise DataError(str(note))
            give(Notice(DataWarning, note))


def warn_if_far(values: Array, training: Array, labels: Sequence[Column], index: pd.Index) -> None:
    """Warn of rows that lie far outside the training rows. Both arrays have a column for each label."""
    low = training.min(axis=0)
    high = training.max(axis=0)
    is_far = (np.maximum(low - values, values - high) > FAR * (high - low)) & (high > low)
    for j in is_far.any(axis=0).nonzero()[0].tolist():
        furthest = values[np.abs(values[:, j] - (low[j] + high[j]) / 2).argmax(), j]
        warn(
            ReliabilityWarning,
            "far_covariate",
            "A prediction is far outside the data: {column:column} reaches {value:written} ({rows:rows}), and the fit "
            "saw {low:written} to {high:written}. Check its units.",
            column=labels[j],
            value=furthest,
            rows=index[is_far[:, j]],
            low=low[j],
            high=high[j],
        )


def warn_if_far_above(abundances: Array, largest: float, label: Column, index: pd.Index) -> None:
    """`warn_if_far` for an abundance, of which any value from 0 to the `largest` that was fitted is ordinary."""
    warn_if_far(abundances[:, None], np.array([[0.0], [largest]]), [label], index)


def warn_if_out_of_range(rates: Mapping[str, Any]) -> None:
    """Warn of positive parameters, or their draws, near the limits of a float where the covariates are 0."""
    if lost := [name for name, values in rates.items() if np.min(values) < 1 / _HUGE or np.max(values) > _HUGE]:
        warn(
            ReliabilityWarning,
            "estimate_overflows",
            "The estimate of {parameters:list} is too large or too small to report. It is the value where every "
            "covariate is 0, which is far from the data. Subtract each covariate's mean from it.",
            parameters=lost,
        )
