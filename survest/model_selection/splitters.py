"""Splitters that hold out whole years."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from survest._core.inputs.arguments import check_count
from survest._core.inputs.frames import as_frame, as_target, find_optional, with_index_column
from survest._core.inputs.values import whole_numbers
from survest._core.saving.storage import Stored
from survest._core.time.finding import Naming, find_years
from survest._core.time.timeline import SPLITTER_NEEDS_YEARS
from survest._core.types import Array, Column, Table
from survest.exceptions import DataError


class _YearSplitter(Stored, BaseCrossValidator):
    """One fold for each year held out, with every site's row of that year in it."""

    __metadata_request__split: ClassVar = {"groups": True}
    year: Column

    def split(self, X: Table, y: Table = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Make a fold for each year that is held out.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows to split.
        y : array-like, optional
            Not used.
        groups : array-like of shape (n_rows,), optional
            Each row's year. It is read only if `year` is None.

        Yields
        ------
        tuple of ndarray
            The positions of a fold's training rows, and of its held-out rows.
        """
        years = self._years(X, groups)
        for held_out in self._held_out(years):
            yield np.flatnonzero(self._trains(years, held_out)), np.flatnonzero(years == held_out)

    def get_n_splits(self, X: Table = None, y: Table = None, groups: Any = None) -> int:
        """Count the folds that `split` would make.

        Parameters
        ----------
        X, y, groups
            As for `split`.

        Returns
        -------
        int
            The number of folds.
        """
        return len(self._held_out(self._years(X, groups)))

    def _years(self, X: Table, groups: Any) -> Array:
        if self.year is None and groups is not None:
            frame = as_frame(np.zeros((len(groups), 1)) if X is None else X)
            return whole_numbers(as_target(groups, X, frame, "groups").to_frame("groups"), "groups")
        frame = as_frame(X)
        if self.year != "year":  # which, as in the functions that pair rows, stands for the table's own
            find_optional(with_index_column(frame, self.year), self.year, "year")
        timeline = find_years(frame, Naming(self.year))
        timeline.refuse_undated(frame)
        if timeline.years is None:
            raise ValueError(f"{type(self).__name__} {SPLITTER_NEEDS_YEARS}")
        timeline.warn_of_guesses()
        return timeline.years

    def _held_out(self, years: Array) -> list[int]:
        distinct = np.unique(years)
        usable = [year for year in distinct if self._trains(distinct, year).sum() >= self._fewest_years()]
        if not usable:
            raise DataError(f"{self!r} leaves no fold with enough years to train on; there are {len(distinct)}.")
        return usable

    def _fewest_years(self) -> int:
        return 1

    def _trains(self, years: Array, held_out: int) -> Array:
        raise NotImplementedError


class LeaveOneYearOut(_YearSplitter):
    """Hold out every row of one year at a time.

    Parameters
    ----------
    year : column, optional
        The column of `X` that holds the year. By default, `groups`, or else the table's own years.
    gap : int, default=0
        Also leave this many years on each side out of training.

    Examples
    --------
    >>> [test.tolist() for _, test in LeaveOneYearOut(year=0).split([[2001], [2002], [2001]])]
    [[0, 2], [1]]
    """

    def __init__(self, year: Column = None, *, gap: int = 0) -> None:
        self.year = year
        self.gap = gap

    def _trains(self, years: Array, held_out: int) -> Array:
        return np.abs(years - held_out) > check_count("gap", self.gap, 0)


class LeaveFutureOut(_YearSplitter):
    """Predict each year from earlier years only.

    Parameters
    ----------
    year : column, optional
        The column of `X` that holds the year. By default, `groups`, or else the table's own years.
    min_train_years : int, default=15
        The first year scored is the first with this many to train on.
    gap : int, default=0
        Leave this many years before the held-out one out of training.

    Examples
    --------
    >>> [train.tolist() for train, _ in LeaveFutureOut(0, min_train_years=2).split([[1], [2], [3], [4]])]
    [[0, 1], [0, 1, 2]]
    """

    def __init__(self, year: Column = None, *, min_train_years: int = 15, gap: int = 0) -> None:
        self.year = year
        self.min_train_years = min_train_years
        self.gap = gap

    def _fewest_years(self) -> int:
        return check_count("min_train_years", self.min_train_years)

    def _trains(self, years: Array, held_out: int) -> Array:
        return years < held_out - check_count("gap", self.gap, 0)
