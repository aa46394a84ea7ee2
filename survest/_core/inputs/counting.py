"""The arguments that give the error of a count: the SD of its log, as one number or as a column."""

from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from survest._core.inputs.frames import find_column
from survest._core.inputs.values import non_negative, refuse
from survest._core.types import Array
from survest._core.words import argument, argument_name

# None for exact counts, an SD above 0, or the name of a column of them.
CountError: TypeAlias = float | str | None

# Counts that are off by a factor of 50 each way, 95% of the time, are no counts.
LARGEST_SD = 2.0
_MEANING = (
    "It is the SD of the count's log, which is about its CV: 0.3 for 30%. Divide a percentage by 100, or a standard "
    "error in numbers of fish by the count."
)


def check_count_error(frame: pd.DataFrame, name: str, given: Any, meaning: str = _MEANING) -> CountError:
    """The argument `name`, checked. Its `meaning` is told to a user who gives too large a value."""
    if given is None or isinstance(given, str):
        if given is not None:
            find_column(frame, given, name)
        return given
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 <= float(given) < np.inf:
        raise ValueError(
            f"{argument_name(name)} must be a number that is 0 or more, or the name of a column of X; got {given!r}."
        )
    if float(given) > LARGEST_SD:
        raise ValueError(f"{argument(name, given)} is too large. {meaning}")
    return float(given) or None


def read_count_error(
    frame: pd.DataFrame, error: CountError, required: bool | Array = True, meaning: str = _MEANING
) -> Array:
    """Each row's SD."""
    if not isinstance(error, str):
        return np.full(len(frame), error or 0.0)
    sds = non_negative(frame, error, required)
    refuse(sds > LARGEST_SD, frame.index, error, f"value above {LARGEST_SD:g}", meaning)
    return sds


def error_in_words(error: CountError) -> str:
    """An observation error as a printout gives it."""
    return f"the errors in {error}" if isinstance(error, str) else f"an error of {error or 0:g}"
