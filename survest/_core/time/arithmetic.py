"""The arithmetic of years and series that are already known: steps, gaps, neighbours and lags. All are arrays."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from survest._core.types import Array


def numbered(*columns: Array) -> Array:
    """Each row's combination of values, numbered from 0."""
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def count_distinct(*columns: Array) -> int:
    """The number of combinations of values."""
    return len(set(zip(*(each.tolist() for each in columns), strict=True)))


def is_constant_within(values: Array, groups: Array | None) -> bool:
    """Whether there are groups, and each has one value."""
    return groups is not None and count_distinct(groups, values) == count_distinct(groups)


def has_one_row_a_year(years: Array, series: Array | None) -> bool:
    """Whether no year comes twice in a series."""
    return (count_distinct(years) if series is None else count_distinct(years, series)) == len(years)


def repeated_years(stocks: Array, years: Array | None) -> Array:
    """Which rows have a year that comes twice in their stock."""
    if years is None:
        return np.zeros(len(stocks), dtype=bool)
    places = pd.factorize(years)[0]
    return pd.Index(stocks * len(years) + places + 1).duplicated(keep=False) & (places >= 0)


class Neighbours(NamedTuple):
    """Each row's place in its series. A row with none before it has itself there, and an infinite gap."""

    before: Array
    gaps: Array  # in steps

    def carried(self, rho: float) -> Array:
        """Each AR(1) error's correlation with the one before."""
        return np.where(np.isfinite(self.gaps), rho ** np.nan_to_num(self.gaps, posinf=1), 0.0)


def year_step(years: Array, series: Array | None = None) -> int:
    """The years in one step: the largest number that divides every gap within a series. It is 2 for pink salmon."""
    if series is None or not series.any():
        return max(1, int(np.gcd.reduce(years - years[0])))
    _, firsts, places = np.unique(series, return_index=True, return_inverse=True)
    return max(1, int(np.gcd.reduce(years - years[firsts][places])))


def find_neighbours(years: Array, series: Array) -> Neighbours:
    """The neighbours of rows in any order."""
    order = np.lexsort((years, series))
    follows = np.diff(series[order]) == 0
    before = np.arange(len(years))
    gaps = np.full(len(years), np.inf)
    before[order[1:][follows]] = order[:-1][follows]
    gaps[order[1:][follows]] = np.diff(years[order])[follows] // year_step(years, series)
    return Neighbours(before, gaps)


def pairs_at_lags(years: Array, series: Array | None, distances: Array) -> tuple[Array, Array, Array]:
    """Each pair of rows in a series that are one of `distances` apart. A series has at most one row a year.

    Returns the earlier rows, the later ones, and the place of each pair's distance.
    """
    keys = years - years.min()
    if series is not None:
        keys = keys + series * (keys.max() + distances.max() + 1)
    order = keys.argsort()
    keys = keys[order]
    wanted = keys + distances[:, None]
    found = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
    which, earlier = np.nonzero(keys[found] == wanted)
    return order[earlier], order[found[which, earlier]], which


def pairs_apart(years: Array, series: Array | None, distance: int) -> tuple[Array, Array]:
    """The earlier and the later of each two rows that are `distance` years apart in a series."""
    return pairs_at_lags(years, series, np.array([distance]))[:2]


def fitted_neighbours(years: Array, series: Array, new_years: Array, new_series: Array) -> tuple[Array, Array]:
    """For each new row, the fitted rows of its series on each side, and the steps to them: two arrays of (2, rows).

    The steps are 0 where there is no such row, where the new row is itself a fitted year, and where it is of another
    line, as an odd year is among even ones.
    """
    order = np.lexsort((years, series))
    first = min(years.min(), new_years.min())
    width = max(years.max(), new_years.max()) - first + 1
    keys = (series * width + years - first)[order]
    new_keys = new_series * width + new_years - first
    after = np.searchsorted(keys, new_keys)
    sides = order[np.clip([after - 1, after], 0, len(years) - 1)]
    steps, off_line = np.divmod((new_years - years[sides]) * [[1], [-1]], year_step(years, series))
    is_linked = (steps > 0) & (off_line == 0) & (series[sides] == new_series) & ~np.isin(new_keys, keys)
    return sides, np.where(is_linked, steps, 0)


def count_missing(years: Array, series: Array) -> int:
    """The steps that have no row. A long series may have a step of its own, as pink salmon do among other species."""
    gaps = find_neighbours(years, series).gaps
    is_linked = np.isfinite(gaps)
    own = np.zeros(series.max() + 1, dtype=np.int64)
    np.gcd.at(own, series[is_linked], gaps[is_linked].astype(np.int64))
    own[np.bincount(series) < 10] = 1
    return int(np.sum(gaps[is_linked] / own[series[is_linked]] - 1))


def are_far_out(years: Array) -> Array:
    """Which years lie beyond the quartiles of the distinct ones by over 50 years and three interquartile ranges."""
    distinct = np.unique(years[years == years])
    low, high = distinct[len(distinct) // 4], distinct[-1 - len(distinct) // 4]
    return np.maximum(low - years, years - high) > max(50, 3 * (high - low))
