"""Taking pandas objects apart into NumPy arrays and plain Python values, and putting them together again.

Only pandas' public constructors are used, so what one version takes apart another puts together. The kinds' names, and
the order of their parts, belong to format 3.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray


def taken_apart(value: Any) -> tuple[Any, ...] | None:
    """A kind, and then its parts, which may be pandas objects themselves. None if `value` is not from pandas."""
    if isinstance(value, pd.DataFrame):
        return "frame", [_values(value.iloc[:, j]) for j in range(value.shape[1])], value.index, value.columns
    if isinstance(value, pd.Series):
        return "series", _values(value), value.index, value.name
    if isinstance(value, pd.RangeIndex):
        return "range", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.MultiIndex):
        return "levels", list(value.levels), [np.array(codes) for codes in value.codes], list(value.names)
    if isinstance(value, pd.Index):
        return "index", _values(value), value.name
    return _array_parts(value) if isinstance(value, ExtensionArray) else _scalar_parts(value)


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _array_parts(array: ExtensionArray) -> tuple[Any, ...]:
    if isinstance(array, pd.Categorical):
        return "categorical", np.array(array.codes), array.categories, array.ordered
    if isinstance(array, pd.arrays.IntervalArray):
        return "intervals", array.left, array.right, array.closed
    if isinstance(array.dtype, pd.DatetimeTZDtype):
        return "zoned", array.tz_convert(None).to_numpy(), _zone(array.tz)
    return "array", array.astype(object).tolist(), str(array.dtype)


def _scalar_parts(value: Any) -> tuple[Any, ...] | None:
    if value is pd.NA or value is pd.NaT:
        return ("NA" if value is pd.NA else "NaT",)
    if isinstance(value, pd.Timestamp):
        return "timestamp", value.to_datetime64(), _zone(value.tz)
    if isinstance(value, pd.Timedelta):
        return "timedelta", value.to_timedelta64()
    if isinstance(value, pd.Period):
        return "period", value.ordinal, value.freqstr
    if isinstance(value, pd.Interval):
        return "interval", value.left, value.right, value.closed
    return None


def _zone(zone: Any) -> Any:
    """pandas 2 has its zones from pytz, which pandas 3 does not install, so those go by name."""
    return getattr(zone, "zone", None) or zone


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    """The dtype is given, or pandas 3 would turn objects into its own text."""
    return pd.Series(values, index=index, name=name, dtype=values.dtype)


def _frame(columns: list[Any], index: pd.Index, labels: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(map(_series, columns))), index=pd.RangeIndex(len(index)))
    return table.set_axis(index).set_axis(labels, axis=1)


def _array(cells: list[Any], dtype: str) -> Any:
    """Objects stand in for a dtype that this pandas lacks: pandas 3's text in pandas 2, or one that needs pyarrow."""
    objects = np.fromiter(cells, object, len(cells))
    try:
        kind = pd.api.types.pandas_dtype(dtype)
        return objects if isinstance(kind, np.dtype) else pd.array(objects, dtype=kind)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return objects


_CONSTRUCTORS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "series": _series,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": lambda values, name: pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False),
    "categorical": pd.Categorical.from_codes,
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone).array,
    "array": _array,
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "timestamp": lambda utc, zone: pd.Timestamp(utc) if zone is None else pd.Timestamp(utc, tz="UTC").tz_convert(zone),
    "timedelta": pd.Timedelta,
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "interval": pd.Interval,
}


def put_together(kind: str, *parts: Any) -> Any:
    """The inverse of `taken_apart`."""
    return _CONSTRUCTORS[kind](*parts)
