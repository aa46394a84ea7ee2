"""Reading numbers and labels out of a frame, with errors that name the column, the rows and the cause."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from survest._core.inputs.frames import column_name, missing_column
from survest._core.notices import warn
from survest._core.types import Array, Column
from survest._core.words import argument, counted, listing, name_rows, phrase, quoted
from survest.exceptions import DataError, DataWarning

_MISSING_CODES = np.sort([-99999, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99, 999, 999.9, 9999, 99999])
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([,' \u00a0\u202f]\d{3})+(\.\d+)?|[-+]?\d{1,3}(\.\d{3}){2,}")
_DECIMAL_COMMA = re.compile(r"[-+]?(\d*|\d{1,3}([. ]\d{3})+),\d+([eE][-+]?\d+)?")
# exp(50) is 5e21, more than any population: a "log" above it is a raw count.
LARGEST_LOG = 50.0
NEGATIVE = "Negative values in data of this kind are impossible: correct or drop those rows."
# What `read_table` puts in place of a formula that was never calculated, so that no model takes it for a value.
UNSAVED = "a formula with no saved value"


def refuse(bad: Array, index: pd.Index, label: Column, what: str, remedy: str) -> None:
    """Raise a `DataError` for the rows where `bad` holds, if there are any.

    `what` holds the word "value", which is counted: "value <= 0" reads "2 values <= 0".
    """
    if bad.any():
        count = int(bad.sum())
        found = what.replace("value", "value" if count == 1 else "values", 1)
        raise DataError(f"{quoted(label)} has {count} {found} ({name_rows(index[bad])}). {remedy}")


def refuse_uncalculated(cells: Array, index: pd.Index, label: Column) -> None:
    """Refuse the cells, of an object array, that `read_table` found to be formulas with no value."""
    is_unsaved = np.array([isinstance(cell, str) and cell == UNSAVED for cell in cells], dtype=bool)
    remedy = "Open the workbook in a spreadsheet program, recalculate it and save it."
    refuse(is_unsaved, index, label, f"value given as {UNSAVED}", remedy)


def _text_remedy(texts: list[str]) -> str:
    commas = [text for text in texts if _DECIMAL_COMMA.fullmatch(text)]
    grouped = [text for text in texts if _THOUSANDS.fullmatch(text)]
    if unambiguous := [text for text in commas if not _THOUSANDS.fullmatch(text)]:
        return f"{unambiguous[0]!r} looks like a decimal comma: read the file with {argument('decimal', ',')}."
    if grouped and len(grouped) == len(commas):
        return (
            f"{grouped[0]!r} has a thousands separator or a decimal comma: "
            f"read the file with {argument('thousands', ',')} or {argument('decimal', ',')}."
        )
    if grouped:
        return (
            f"{grouped[0]!r} looks like it has a thousands separator: read the file with {argument('thousands')} set."
        )
    parsed = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce")
    words = list(dict.fromkeys(text for text, bad in zip(texts, parsed.isna(), strict=True) if bad))
    if not words:
        remedy = phrase("numbers_as_text", "convert them with pandas.to_numeric")
        return f"They are numbers held as text, such as {texts[0]!r}: {remedy}."
    other = phrase("words_among_numbers", "If it is a factor, name it as a linear term")
    return f"These are not numbers: {listing(map(repr, words), 4)}. Correct them, or leave the column out. {other}."


def looks_like_numbers(texts: list[str]) -> bool:
    """Whether distinct texts are measurements that were read as text, and not names such as "1" and "2"."""
    texts = [text.strip() for text in texts]
    parsed = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce")
    has_marks = np.array([bool(_DECIMAL_COMMA.fullmatch(text) or _THOUSANDS.fullmatch(text)) for text in texts])
    is_number = parsed.notna().to_numpy() | has_marks
    return bool(is_number.mean() > 0.5 and (has_marks.any() or (parsed.dropna() % 1 != 0).any() or len(texts) > 12))


def yearly_periods(values: pd.Series | pd.Index) -> Array | None:
    """The years of pandas Periods that are a year long; None for anything else."""
    if values.dtype.kind != "O" or pd.api.types.infer_dtype(values) != "period":
        return None
    periods = pd.PeriodIndex(values)
    return np.where(periods.isna(), np.nan, periods.year) if periods.freqstr[0] in "YA" else None


def _as_floats(series: pd.Series, label: Column) -> Array:
    kind = series.dtype.kind
    if kind in "biuf":
        if isinstance(series.dtype, np.dtype):
            return np.array(series.to_numpy(), dtype=float)
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if (years := yearly_periods(series)) is not None:
        return years
    if kind in "cmM" or isinstance(series.dtype, pd.PeriodDtype):
        cause = (
            "Complex data not supported." if kind == "c" else "It holds dates or durations; for years, take .dt.year."
        )
        raise DataError(f"{quoted(label)} must hold real numbers. {cause}")
    cells = series.to_numpy(dtype=object, copy=True)
    is_text = np.array([isinstance(cell, str | bytes) for cell in cells], dtype=bool)
    if is_text.any():
        refuse_uncalculated(cells, series.index, label)
        # One stray cell makes a reader hold its whole column as text, so name the stray ones if there are any.
        is_stray = is_text & pd.isna(pd.to_numeric(np.where(is_text, cells, 0), errors="coerce"))
        is_text = is_stray if is_stray.any() else is_text
        texts = [str(cell).strip() for cell in cells[is_text]]
        refuse(is_text, series.index, label, "value held as text", _text_remedy(texts))
    cells[pd.isna(cells)] = np.nan
    try:
        return cells.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{quoted(label)} must hold numbers: {error}") from error


def _warn_of_codes(values: Array, index: pd.Index, label: Column) -> None:
    nearest = _MISSING_CODES.take(_MISSING_CODES.searchsorted(values), mode="clip")
    for code in set(values[values == nearest].tolist()):
        others = values[(values != code) & np.isfinite(values)]
        if others.size == 0:
            continue
        low = others.min()
        high = others.max()
        if code < 0 <= low or not low - 2 * (high - low) <= code <= high + 2 * (high - low):
            warn(
                DataWarning,
                "missing_value_code",
                "{column:column} holds {value:g} ({rows:rows}), far from its other values. If that is a missing-value "
                "code, drop those rows or fill them in.",
                column=label,
                value=code,
                rows=index[values == code],
            )


def series_numbers(series: pd.Series, label: Column, required: bool | Array = True, infinite: bool = False) -> Array:
    """A fresh float array of a Series. Rows that are not `required` may be missing, and come back NaN."""
    values = _as_floats(series, label)
    if not np.isfinite(values).all():
        remedy = "Drop those rows or fill them in."
        refuse(np.isnan(values) & required, series.index, label, "missing value, NaN or empty", remedy)
        refuse(
            np.isinf(values) & (not infinite),
            series.index,
            label,
            "infinite value",
            f"The log of 0 is one cause. {remedy}",
        )
    _warn_of_codes(values, series.index, label)
    return values


def column_series(frame: pd.DataFrame, label: Column) -> pd.Series:
    """One column, or the error that names its closest match."""
    if label not in frame.columns:
        raise missing_column(frame, label)
    return frame[label]


def numbers(frame: pd.DataFrame, label: Column, required: bool | Array = True, infinite: bool = False) -> Array:
    """One column as a fresh float array. With `infinite`, the caller deals with such values."""
    return series_numbers(column_series(frame, label), label, required, infinite)


def warn_if_categorical(frame: pd.DataFrame, labels: Sequence[Column], role: str) -> None:
    """Warn that numbered categories are about to be read as amounts."""
    for label in labels:
        if isinstance(frame[label].dtype, pd.CategoricalDtype):
            warn(
                DataWarning,
                "categorical_as_numbers",
                "{column:column} is categorical, but {role} reads it as numbers. Name a factor as a linear term.",
                column=label,
                role=role,
            )


def matrix(frame: pd.DataFrame, labels: Sequence[Column]) -> Array:
    """Several columns as a fresh (rows, columns) float array."""
    values = np.empty((len(frame), len(labels)))
    for j, label in enumerate(labels):
        values[:, j] = numbers(frame, label)
    return values


def non_negative(frame: pd.DataFrame, label: Column, required: bool | Array = True) -> Array:
    """A column of counts, times or standard errors."""
    values = numbers(frame, label, required)
    refuse(values < 0, frame.index, label, "negative value", NEGATIVE)
    return values


def refuse_no_log(values: Array, index: pd.Index, label: Column, remedy: str = "") -> None:
    """Refuse values that have no logarithm."""
    cause = "Negative values in data have no log, nor has 0" if (values < 0).any() else "Their log is undefined"
    refuse(values <= 0, index, label, "value <= 0", f"{cause}. " + (remedy or "Drop those rows or replace the values."))


def whole_numbers(frame: pd.DataFrame, label: Column) -> Array:
    """A column of years."""
    values = numbers(frame, label)
    refuse(values != np.round(values), frame.index, label, "fractional value", "Years must be whole numbers.")
    return values.astype(np.int64)


def distinct_years(
    frame: pd.DataFrame, label: Column, groups: Array | None = None, role: str = "site", hint: str = ""
) -> Array:
    """A column of years, none of which comes twice in a group."""
    years = whole_numbers(frame, label)
    refuse_repeated_years(years, groups, frame.index, label, role, hint)
    return years


def refuse_repeated_years(
    years: Array, groups: Array | None, index: pd.Index, label: Column, role: str, hint: str
) -> None:
    """Refuse a year that comes twice in a group, which `role` names."""
    if groups is None and len(set(years.tolist())) == len(years):
        return
    repeated = pd.MultiIndex.from_arrays([years, years if groups is None else groups]).duplicated(keep=False)
    each = "year" if groups is None else f"{role} and year"
    remedy = f"Keep one row for each {each}. {hint}".strip()
    refuse(repeated, index, label, f"repeated value, such as {years[repeated.argmax()]}", remedy)


def group_labels(frame: pd.DataFrame, label: Column) -> Array:
    """A column of site or population names, of any type, as an object array."""
    names = column_series(frame, label).to_numpy(dtype=object, copy=True)
    refuse(pd.isna(names), frame.index, label, "missing value", "Every row needs a name.")
    refuse_uncalculated(names, frame.index, label)
    return names


def check_varies(values: Array, labels: Sequence[Column]) -> None:
    """Refuse a constant column of a (rows, columns) array."""
    for j, (low, high) in enumerate(zip(values.min(axis=0).tolist(), values.max(axis=0).tolist(), strict=True)):
        if high - low <= 1e-13 * max(-low, high):
            raise DataError(
                f"{quoted(labels[j])} is constant ({low:g} in all {len(values)} rows), so it holds nothing to "
                "learn from. Leave it out of the model."
            )


def check_independent(values: Array, labels: Sequence[Column]) -> None:
    """Refuse a column of a (rows, columns) array that is a linear combination of an intercept and earlier ones."""
    design = np.ones((len(values), 1 + values.shape[1]), order="F")
    # Centring would leave a constant column with no length.
    design[:, 1:] = values - values.sum(axis=0) / len(values) + (values == values[0]).all(axis=0)
    pivots = np.abs(lapack.dgeqrf(design / np.sqrt((design * design).sum(axis=0)))[0].diagonal())
    for j in (pivots < 1e-4).nonzero()[0].tolist():
        names = ["intercept", *map(column_name, labels)]
        raise DataError(
            f"{names[j]!r} is collinear with {listing(map(repr, names[:j]))} in all {len(design)} rows, so "
            "their effects cannot be told apart. Leave one out."
        )


def check_enough_rows(n_rows: int, needed: int, remedy: str = "Add rows or fit a smaller model.") -> None:
    """Refuse a table too short for the model."""
    if n_rows < needed:
        raise DataError(
            f"Too few rows: this model needs at least {needed}, and X has {counted(n_rows, 'row')} "
            f"(n_samples={n_rows}). {remedy}"
        )


def warn_if_not_log(values: Array, label: Column, expected: str, remedy: str = "") -> None:
    """Warn when a column that should be a logarithm looks like raw numbers."""
    present = values[~np.isnan(values)]
    if present.size and present.min() >= 0 and present.max() > LARGEST_LOG:
        warn(
            DataWarning,
            "not_a_log",
            "{column:column} reaches {value:g}, which looks like raw numbers, but the model expects {expected}. "
            "{remedy}.",
            column=label,
            value=present.max(),
            expected=expected,
            remedy=remedy or phrase("not_a_log", "Take numpy.log of it first"),
        )


def canonical_order(*arrays: Array) -> Array:
    """An order of the rows that depends on their values alone, so that shuffling changes no result."""
    keys = [key for array in arrays for key in (array.T if array.ndim > 1 else [array])]
    return np.lexsort(keys[::-1])
