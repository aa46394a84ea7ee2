"""One stock of the many, in the form that the benchmarks and the life cycle of a single stock read."""

from typing import NamedTuple

import numpy as np
from scipy import special

from survest._core.notices import warn
from survest._core.types import Array
from survest._core.words import Note
from survest.exceptions import ReliabilityWarning
from survest.recruitment.fitting.likelihood import BETA, INTERCEPT, SCALE
from survest.recruitment.hierarchy.data import Layout
from survest.recruitment.hierarchy.fit import Fit
from survest.recruitment.hierarchy.summary import Estimates
from survest.recruitment.hierarchy.variances import N_COMMON, YEAR_SD
from survest.recruitment.model.specification import Series

N_DRAWS = 2000
# The benchmarks that depend on a stock's capacity.
SIZES = ("S_MSY", "MSY", "S_gen", "S_max", "max_recruitment", "replacement", "R0")
BORROWED = Note(
    "borrowed_capacity",
    "Its own broods show no upper limit, so this is too low if the stock is more depleted than its neighbours.",
)


class StockCurve(NamedTuple):
    """A `FittedCurve`. Its covariates are centred on the stock's own means."""

    series: Series
    estimates: Array
    shows_a_limit: bool  # whether its own broods show density dependence


def warn_if_borrowed(curve: StockCurve) -> None:
    """For a result that has no place for a note."""
    if not curve.shows_a_limit:
        warn(ReliabilityWarning, "borrowed_capacity", "Its benchmarks may be too low. {reason}", reason=BORROWED)


def series_of(layout: Layout, stock: int) -> Series:
    """A stock's broods, in order of year."""
    panel = layout.panels[layout.group_of[stock]]
    place = layout.place_of(stock)
    is_seen = panel.is_seen[place]
    spawners = panel.spawners[place, is_seen]
    values = panel.values[place, is_seen]
    years = panel.years[is_seen]
    own = values[:, :-1].mean(axis=0)
    columns = np.vstack([np.ones(len(years)), (values[:, :-1] - own).T])
    gaps = np.diff(years, prepend=years[0] - panel.step) // panel.step
    largest = float(spawners.max())
    centre = layout.centre + own * layout.spread
    return Series(
        spawners / largest, values[:, -1], columns, gaps, largest, centre, layout.spread, panel.step, years[-1]
    )


def as_estimates(layout: Layout, stock: int, series: Series, curves: Array, log_variances: Array | float) -> Array:
    """Rows of (ln α, slope, c) as a single stock's estimates. As for one stock, β is held at 0 or above."""
    estimates = np.zeros((len(curves), INTERCEPT + curves.shape[1] - 1))
    estimates[:, INTERCEPT:] = np.delete(curves, 1, axis=1)
    # Where the slope is held at 0, the curve keeps its level at the mean spawners.
    estimates[:, INTERCEPT] -= np.minimum(curves[:, 1], 0.0)
    estimates[:, BETA] = np.maximum(curves[:, 1], 0.0) * series.largest / layout.mean_spawners[stock]
    estimates[:, SCALE] = log_variances
    return estimates


class Shocks(NamedTuple):
    """The random numbers behind a stock's draws. Every stock uses the same, so none depends on the others' names."""

    normal: Array
    uniform: Array

    @classmethod
    def draw(cls, layout: Layout, rng: np.random.Generator, count: int = N_DRAWS) -> "Shocks":
        """Enough for `count` draws of ln α, the slope, c, and the two variances."""
        return cls(rng.standard_normal((count, len(layout.centre) + 4)), rng.random(count))


def stock_curve(fit: Fit, estimates: Estimates, stock: int, shocks: Shocks | None = None) -> tuple[StockCurve, Array]:
    """A stock's curve; and its estimates, followed by draws from their multivariate t if there are `shocks`.

    The variance is that of the stock's own errors and the year effects together.
    """
    curves = estimates.curves.mean[stock][None]
    places = [N_COMMON + stock, YEAR_SD]
    coordinates = fit.point[places][None]
    if shocks is not None:
        df = estimates.curves.df[stock, :2].mean()
        stretch = np.sqrt(df / special.chdtri(df, shocks.uniform))[:, None]
        values, vectors = np.linalg.eigh(estimates.correlations[stock])
        root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
        curves = np.vstack([curves, curves + shocks.normal[:, 2:] @ root * stretch * estimates.curves.scale[stock]])
        coordinates = np.vstack([coordinates, coordinates + shocks.normal[:, :2] * fit.stderr[places]])
    series = series_of(fit.layout, stock)
    found = as_estimates(fit.layout, stock, series, curves, np.logaddexp(coordinates[:, 0], 2 * coordinates[:, 1]))
    return StockCurve(series, found[0], bool(estimates.shows_a_limit[stock])), found
