"""Signs that a column was rescaled or logged on its way to a model that needs it as it was measured."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from survest._core.notices import Notice, give, warn
from survest._core.types import Array, Column
from survest._core.words import Note, argument_name, phrase
from survest.exceptions import DataError, DataWarning

# With no more distinct values than this, a range of 0 to 1 or an SD of 1 may be chance or an experiment's design.
_FEW_VALUES = 10
_EXACT = 1e-6
_SCALED_RANGES = ((0, 1), (-1, 1), (1, 2))
# The logs of abundances are below the first, and seldom vary by more than the second as a share of their mean.
LARGEST_LIKELY_LOG = 30.0
_LOGS_CV = 0.12
_LOG_NAME = re.compile(r"(?<![A-Za-z])(?:[Ll]og|[Ll]n)(?![a-z])|(?<![A-Za-z])(?:LOG|LN)(?![A-Za-z])")

Roles = Mapping[str, Sequence[Column]]  # the labels that each argument names


def scaler_evidence(values: Array) -> str:
    """Evidence, in words, that these values came from one of scikit-learn's scalers; or "" if there is none."""
    values = np.sort(values[np.isfinite(values)])
    n = len(values)
    if n < 3 or max(-values[0], values[-1]) > 1e100:
        return ""
    mean = values.sum() / n
    squares = (values - mean) @ (values - mean)
    miss = min(abs(math.sqrt(squares / divisor) - 1) for divisor in (n, n - 1))
    if miss < 1e-2 and max(miss, abs(mean)) < _rounding_of_mean(values):
        return "a mean of 0 and an SD of 1"
    if np.count_nonzero(values[1:] > values[:-1]) < _FEW_VALUES:
        return ""
    if miss < _EXACT:
        return "an SD of exactly 1"
    # Every fit comes here, and `np.quantile` would take a tenth of a curve's.
    least, lower, median, upper, most = np.interp(np.arange(5) * (n - 1) / 4, np.arange(n), values).tolist()
    if any(max(abs(least - low), abs(most - high)) < _EXACT for low, high in _SCALED_RANGES):
        return f"a range of exactly {round(least)} to {round(most)}"
    is_centred = abs(median) < _EXACT and least < 0
    if abs(upper - lower - 1) < _EXACT and (is_centred or not _are_coarse(values)):
        return "an interquartile range of exactly 1"
    return ""


def _are_coarse(values: Array) -> bool:
    """Whether they were rounded, or are means of a few counts, so that their quartiles may be 1 apart by chance."""
    multiples = (values * denominator for denominator in (*range(1, 101), 10_000))
    return any(np.abs(each - each.round()).max() < 1e-4 for each in multiples)


def _rounding_of_mean(values: Array) -> float:
    """How far rounding, as in a file, may have moved their mean or their SD."""
    decimals = next((each for each in (2, 3, 4) if np.array_equal(values, values.round(each))), 5)
    return 10.0**-decimals / np.sqrt(len(values))


def scaler_evidence_in_column(frame: pd.DataFrame, label: Column) -> str:
    """`scaler_evidence`, for any column of a table. Scalers give floats."""
    column = frame[label]
    return scaler_evidence(column.to_numpy(float, na_value=np.nan)) if column.dtype.kind == "f" else ""


def _scaled_columns(frame: pd.DataFrame, roles: Roles) -> Iterator[Note]:
    for role, labels in roles.items():
        for label in labels:
            if label is not None and label in frame.columns and (mark := scaler_evidence_in_column(frame, label)):
                yield Note(
                    "scaled_column",
                    "{column:column} has {mark}, so it seems to have been through a scaler. This model needs its "
                    "{role} as measured. Pass it through unscaled, as a ColumnTransformer can.",
                    column=label,
                    mark=mark,
                    role=argument_name(role),
                )


def warn_if_scaled(frame: pd.DataFrame, roles: Roles) -> None:
    """Warn of each of these columns that seems to have been through a scaler."""
    for note in _scaled_columns(frame, roles):
        give(Notice(DataWarning, note))


def blame_scaler(error: DataError, frame: pd.DataFrame, roles: Roles) -> None:
    """If one of these columns is scaled, raise that in place of an `error` that would blame its rows."""
    for note in _scaled_columns(frame, roles):
        raise DataError(str(note)) from error


def is_named_as_log(label: Column) -> bool:
    """Whether a name says so, as "log_ssb", "lnR" and "ln(S)" do, and "Logan" does not."""
    return isinstance(label, str) and _LOG_NAME.search(label) is not None


def has_values_of_logs(values: Array) -> bool:
    """Whether positive abundances are as small and as steady as their logs would be."""
    return bool(values.max() < LARGEST_LIKELY_LOG and values.mean() > 2 and values.std() < _LOGS_CV * values.mean())


def log_remedy(other: str = "") -> str:
    """What to do with a column that may be a log. `other` is a further remedy for users of Python."""
    return phrase("looks_like_a_log", f"If it is a log, take numpy.exp of it first. {other}".strip())


def warn_if_logged(values: Array, label: Column, expected: str, *, by_values: bool = False, other: str = "") -> None:
    """Warn of small numbers that are named as a log, or that seem to be one `by_values`."""
    if (by_values or is_named_as_log(label)) and np.nanmax(values, initial=0) < LARGEST_LIKELY_LOG:
        warn(
            DataWarning,
            "looks_like_a_log",
            "{column:column} reaches only {value:written3} and looks like a log, but the model expects {expected}. "
            "{remedy}",
            column=label,
            value=np.nanmax(values, initial=0),
            expected=expected,
            remedy=log_remedy(other),
        )
