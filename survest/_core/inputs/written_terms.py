"""The terms that a user writes in place of a column's name. They are values, and know nothing of any table."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from survest._core.inputs.arguments import check_count
from survest._core.saving.storage import Stored
from survest._core.types import Column


@dataclass(frozen=True, repr=False)
class WrittenFactor(Stored):
    """What `factor` returns."""

    column: Column

    def __repr__(self) -> str:
        return f"factor({self.column!r})"


@dataclass(frozen=True, repr=False)
class WrittenSmooth(Stored):
    """What `s` returns."""

    columns: tuple[Column, ...]
    k: int | None = None
    by: Column = None

    @property
    def by_column(self) -> Column:
        """The column of its levels, however that was written."""
        return self.by.column if isinstance(self.by, WrittenFactor) else self.by

    def __repr__(self) -> str:
        options = [f"{name}={value!r}" for name, value in (("k", self.k), ("by", self.by)) if value is not None]
        return f"s({', '.join([*map(repr, self.columns), *options])})"


def _check_column(function: str, column: Any) -> None:
    is_term = isinstance(column, WrittenFactor | WrittenSmooth)
    if column is None or is_term or isinstance(column, bool | float) or not isinstance(column, Hashable):
        raise ValueError(f"{function} takes each column by its label or its position, one by one; got {column!r}.")


def s(*columns: Column, k: int | None = None, by: Column = None) -> WrittenSmooth:
    """A smooth of one column, or a surface over two, as in mgcv.

    A surface is a thin plate spline with one smoothing parameter. It is as smooth along a unit of one column as along
    a unit of the other, so it suits coordinates.

    Parameters
    ----------
    *columns : one or two columns
        For a map, the longitude and then the latitude.
    k : int, optional
        The basis size. By default it is mgcv's: 10 for one column, and 30 for two.
    by : column, optional
        Each of its levels gets its own smooth, with its own smoothing parameter. As in mgcv, the levels share an
        intercept unless the column is also in `linear` or `random`.

    Returns
    -------
    term
        An immutable value, for a GAM's `smooth` or `switch`.

    Notes
    -----
    A column can be in one smooth only. A smooth with `by` shares the levels' intercept, unless that factor is in
    `linear` too. A smooth of more than 2,000 distinct values or places uses 2,000 of them as knots, evenly spaced in
    rank.

    A surface is refused if its places lie on one line, or if its longitudes lie on both sides of 180°. With fewer
    distinct places than `k`, `k` is lowered, with a warning. A prediction warns if no row of its regime is within a
    tenth of the survey's extent, or 1.5 times the spacing of a sparse survey's stations. Maps are drawn to half that
    distance.

    Examples
    --------
    >>> s("lon", "lat", k=50)
    s('lon', 'lat', k=50)
    """
    if len(columns) not in (1, 2):
        raise ValueError(f"s takes one column or two; got {len(columns)}.")
    for column in (*columns, *([] if by is None or isinstance(by, WrittenFactor) else [by])):
        _check_column("s", column)
    term = WrittenSmooth(columns, None if k is None else check_count("k", k, 1 + len(columns)), by)
    if len({*columns, term.by_column}) <= len(columns):
        raise ValueError(f"{term!r} names a column twice.")
    return term


def factor(column: Column) -> WrittenFactor:
    """A column of numbers, such as the year, taken as levels that each have their own effect.

    Parameters
    ----------
    column : column
        By label or by position. One of text or of categories is a factor anyway.

    Returns
    -------
    term
        An immutable value, for a GAM's `linear` or `switch`.

    Examples
    --------
    >>> factor("year")
    factor('year')
    """
    _check_column("factor", column)
    return WrittenFactor(column)


def columns_in(given: Any) -> list[Any]:
    """The columns that a term names; or anything else, as it is."""
    if isinstance(given, WrittenSmooth):
        return [*given.columns, *([] if given.by is None else [given.by_column])]
    return [given.column if isinstance(given, WrittenFactor) else given]


def levels_in(given: Any) -> list[Column]:
    """The columns that a term treats as factors."""
    if isinstance(given, WrittenSmooth):
        return columns_in(given)[len(given.columns) :]
    return [given.column] if isinstance(given, WrittenFactor) else []
