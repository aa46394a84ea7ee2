"""Simulated paths of abundance, and their summaries."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survest._core.display import Displayed
from survest._core.inputs.arguments import check_count, check_each, check_number, check_numbers
from survest._core.inputs.frames import check_same_rows
from survest._core.notices import warn
from survest._core.time.arithmetic import year_step
from survest._core.types import Array, Table
from survest._core.words import counted, listing
from survest.exceptions import DataWarning, LimitError, SimulationWarning

MAX_PATH_BYTES = 2**30
# A simulated mean, and a single draw, are wild at these multiples of the largest value that was seen.
_FAR_MEAN = 10.0
_FAR_DRAW = 100.0


def check_paths(n_paths: int, values_each: int, name: str = "n_paths") -> int:
    """Refuse, before anything is allocated, a simulation that would pass the memory limit."""
    n_paths = check_count(name, n_paths)
    size = 8 * n_paths * values_each
    if size > MAX_PATH_BYTES:
        raise LimitError(
            f"{name}={n_paths:,} with {values_each:,} values each would take {size / 2**30:,.1f} GiB, past the "
            f"memory limit of {MAX_PATH_BYTES / 2**30:g} GiB. Ask for fewer, or run several batches."
        )
    return n_paths


def check_row_values(
    name: str, given: Any, X: Table, frame: pd.DataFrame, low: float = -np.inf, high: float = np.inf
) -> Array:
    """An argument's number for each row of `X`, which was read as `frame`."""
    if isinstance(given, pd.Series) and isinstance(X, pd.DataFrame) and len(given) == len(frame):
        check_same_rows(frame.index, given.index, name)
    return check_each(name, check_numbers(name, given, low, high), len(frame), "row")


def check_harvest(harvest_rate: Any, X: Table, frame: pd.DataFrame) -> Array:
    """A share for each row of `X`."""
    return check_row_values("harvest_rate", harvest_rate, X, frame, 0, 1)


def start_of_each(start: Any, names: Sequence[Any], noun: str) -> list[Any]:
    """`simulate`'s `start` for each of some sites or stocks. It is None for one that a mapping leaves to `X`."""
    if not isinstance(start, Mapping | pd.Series):
        return [start] * len(names)
    given = dict(start.items())
    if unknown := [name for name in given if name not in names]:
        known = listing(repr(name) for name in names if name is not None) or "none"
        raise ValueError(
            f"start names the {noun} {unknown[0]!r}, but the {noun}s that the model finds in X are: {known}."
        )
    return [given.get(name) for name in names]


class Schedule(NamedTuple):
    """When the rows of one series' projection are."""

    years: Array | None  # None unless they rise from row to row
    step: int  # the years from one row to the next

    @property
    def end_years(self) -> Array | None:
        """The year that each row's step reaches."""
        return None if self.years is None else self.years + self.step


def read_schedule(years: Array | None, index: pd.Index, usual_step: int = 1) -> Schedule:
    """The schedule of rows that are stepped through in turn. It warns if they skip years.

    Years that do not rise are no dates, as when past years are resampled for their climate.
    """
    if years is None or (np.diff(years) <= 0).any():
        return Schedule(None, usual_step)
    step = year_step(years) if len(years) > 1 else usual_step
    if (is_late := np.diff(years) != step).any():
        warn(
            DataWarning,
            "skipped_years",
            "The projection's years skip from {before} to {after} ({rows:rows}). Each row is one step, so nothing "
            "happens to the population in the years between, and a lag counts only the rows. Add a row for each "
            "missing year.",
            before=years[is_late.argmax()],
            after=years[is_late.argmax() + 1],
            rows=index[1:][is_late],
        )
    return Schedule(years, step)


def ages_in_rows(ages: Collection[int], step: float) -> list[int]:
    """Lags in years, as numbers of rows that are `step` years apart. A lag of 1 is always the next row."""
    rows = np.array(list(ages)) / step
    if np.abs(rows - rows.round()).max() < 0.05 and rows.min() > 0.5:
        return rows.round().astype(int).tolist()
    if list(ages) != [1]:
        warn(
            DataWarning,
            "lag_between_rows",
            "The rows are {step:g} years apart, and a lag of {ages:list} years falls between them, so it is counted "
            "in rows. Give a row for every year, or a lag that is a whole number of steps.",
            step=step,
            ages=ages,
        )
    return list(ages)


def make_projection(
    paths: Array,
    index: pd.Index,
    quantity: str,
    sites: Array | None = None,
    years: Array | None = None,
    *,
    end_years: Array | None = None,
    is_empty: Array | None = None,
) -> "Projection":
    """Wrap a kernel's paths, warning of any that overflowed."""
    overflowed = ~(paths < np.inf)
    if overflowed.any():
        paths[overflowed] = np.inf
        warn(
            SimulationWarning,
            "paths_overflowed",
            "{count} of {n_paths} paths overflowed, first at row {row}, and are inf from then on. Nothing in the "
            "model limits their growth: shorten the projection or use quantiles.",
            count=int(overflowed.any(axis=1).sum()),
            n_paths=len(paths),
            row=index[overflowed.any(axis=0).argmax()],
        )
    return Projection(paths, index, quantity, sites, years, end_years=end_years, is_empty=is_empty)


def warn_if_mean_is_skewed(paths: Array, largest: float, index: pd.Index) -> None:
    """Warn when a few paths carry the mean far past the median and past anything that was seen."""
    with np.errstate(over="ignore"):
        means = paths.mean(axis=0)
    step = int(means.argmax())
    if np.isfinite(means[step]) and means[step] > _FAR_MEAN * max(largest, np.median(paths[:, step])):
        warn(
            SimulationWarning,
            "unstable_mean_path",
            "The mean of the paths reaches {mean:written3} (row {row}), where their median is {median:written3} and "
            "the most seen was {largest:written3}. A few paths with extreme parameters or errors carry it. Use the "
            "median and other quantiles.",
            mean=means[step],
            row=index[step],
            median=np.median(paths[:, step]),
            largest=largest,
        )


def warn_of_wild_draws(draws: Array, observed: Array, index: pd.Index) -> None:
    """Warn when a few draws of `y`, of shape (rows, draws), carry a row's mean far past any that was `observed`."""
    largest = np.abs(observed).max(initial=0)
    sizes = np.abs(draws)
    with np.errstate(over="ignore"):
        is_wild = (sizes.mean(axis=1) > _FAR_MEAN * largest) & (sizes.max(axis=1) > _FAR_DRAW * largest)
    if largest > 0 and is_wild.any():
        warn(
            SimulationWarning,
            "wild_draws",
            "The draws reach {value:written3}, where the largest y that was fitted is {largest:written3}. The errors "
            "have a long tail in {rows:rows}, so the draws' mean and SD are meaningless there. Use quantiles, such as "
            "those of predict_interval.",
            value=draws.flat[sizes.argmax()],
            largest=largest,
            rows=index[is_wild],
        )


def steps_in_order(projection: "Projection") -> Array:
    """The columns of `paths` in the order of time, which need not be the rows'. Several sites are refused."""
    if projection.sites is not None and len(set(projection.sites)) > 1:
        raise ValueError("This projection holds several sites. Choose one with for_site(name).")
    ends = projection.end_years
    return np.arange(len(projection.index)) if ends is None else np.argsort(ends, kind="stable")


@dataclass(frozen=True, repr=False, eq=False)
class Projection(Displayed):
    """What `simulate` returns.

    Attributes
    ----------
    paths : ndarray of shape (n_paths, n_rows)
        The abundance after each row's step.
    index : pandas.Index
        The labels of the rows.
    quantity : str
        What `paths` holds, such as "log abundance" or "spawners".
    sites : ndarray or None
        The site of each row, where there are several.
    years : ndarray or None
        The year of each row, where the table has them.
    end_years : ndarray or None
        The year that each row's step reaches, to which its column of `paths` belongs.
    is_empty : ndarray or None
        True for each step that reaches a year with no run, such as the odd years of an even-year stock.
    """

    paths: Array
    index: pd.Index
    quantity: str
    sites: Array | None = None
    years: Array | None = None
    end_years: Array | None = field(default=None, kw_only=True)
    is_empty: Array | None = field(default=None, kw_only=True)

    def mean(self) -> pd.Series:
        """The mean over paths.

        Returns
        -------
        Series
            A value for each step.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self.paths.mean(axis=0)
        return pd.Series(np.where(np.isnan(mean), np.inf, mean), index=self.index, name="mean")

    def quantiles(self, q: float | Sequence[float] = (0.025, 0.5, 0.975)) -> pd.DataFrame | pd.Series:
        """Quantiles over paths, at each step.

        Parameters
        ----------
        q : float or list of float, default=(0.025, 0.5, 0.975)
            The probabilities, from 0 to 1.

        Returns
        -------
        DataFrame or Series
            A column for each of `q`, or a Series for one number.
        """
        levels = check_numbers("q", q, 0, 1)
        # Interpolating between infinite paths would give NaN.
        if np.isfinite(self.paths).all():
            values = np.quantile(self.paths, levels, axis=0)
        else:
            values = np.quantile(self.paths, levels, axis=0, method="nearest")
        table = pd.DataFrame(values.T, index=self.index, columns=levels)
        return table.iloc[:, 0] if np.ndim(q) == 0 else table

    def prob_below(self, level: float, *, ever: bool = False) -> pd.Series:
        """The risk of being below an abundance.

        Parameters
        ----------
        level : float
            The abundance, in the units of `paths`.
        ever : bool, default=False
            Count a path from the first step at which it is below.

        Returns
        -------
        Series
            The share of paths that are below `level`, at each step. A year with no run counts as no risk.
        """
        below = self.paths < check_number("level", level)
        if self.is_empty is not None:
            below &= ~self.is_empty
        if ever:
            order = steps_in_order(self)
            below[:, order] = np.logical_or.accumulate(below[:, order], axis=1)
        return pd.Series(below.mean(axis=0), index=self.index, name="prob_below")

    def recovery_time(self, level: float) -> Array:
        """How long each path takes to first reach an abundance.

        Parameters
        ----------
        level : float
            The abundance, in the units of `paths`.

        Returns
        -------
        ndarray of shape (n_paths,)
            The number of steps. It is inf for a path that never gets there.
        """
        reached = self.paths[:, steps_in_order(self)] >= check_number("level", level)
        return np.where(reached.any(axis=1), reached.argmax(axis=1) + 1.0, np.inf)

    def for_site(self, site: object) -> "Projection":
        """The paths of one site.

        Parameters
        ----------
        site : name
            One of `sites`.

        Returns
        -------
        Projection
            That site's rows alone.
        """
        rows = np.array([name == site for name in (() if self.sites is None else self.sites)], dtype=bool)
        if not rows.any():
            raise ValueError(f"This projection has no site {site!r}.")
        years, ends, empty = (
            None if each is None else each[rows] for each in (self.years, self.end_years, self.is_empty)
        )
        return Projection(
            self.paths[:, rows], self.index[rows], self.quantity, None, years, end_years=ends, is_empty=empty
        )

    def to_frame(self) -> pd.DataFrame:
        """Summarise the paths at each step.

        Returns
        -------
        DataFrame
            The `mean`, and the central 95% as `lower`, `median` and `upper`; after the `site`, if there are sites.
            Last comes the `end_year` that they belong to, if the rows have years.
        """
        table = self.quantiles().set_axis(["lower", "median", "upper"], axis=1)
        table.insert(0, "mean", self.mean().to_numpy())
        if self.sites is not None:
            table.insert(0, "site", self.sites)
        return table if self.end_years is None else table.assign(end_year=self.end_years)

    def _display(self) -> tuple[str, pd.DataFrame]:
        return f"Projection of {self.quantity}: {counted(len(self.paths), 'simulated path')}", self.to_frame()
