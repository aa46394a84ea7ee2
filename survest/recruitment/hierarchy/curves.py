"""One stock of the many, in the form that the reference points and the life cycle of a single stock read."""

import numpy as np
from scipy import special

from survest._core.inputs.arguments import make_rng
from survest._core.types import Array, Seed
from survest._core.words import Note
from survest.recruitment.fitting.likelihood import BETA, INTERCEPT, SCALE
from survest.recruitment.hierarchy.alone import shows_density_dependence
from survest.recruitment.hierarchy.data import Layout
from survest.recruitment.hierarchy.fit import Fit
from survest.recruitment.hierarchy.summary import Estimates
from survest.recruitment.hierarchy.variances import N_COMMON, YEAR_SD
from survest.recruitment.model.specification import Series, Specification
from survest.recruitment.results.curve_draws import CurveDraws

_BORROWED = Note(
    "borrowed_capacity",
    "The stock's own broods show no upper limit. Its size may be too low if it is more depleted than its neighbours.",
)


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


def stock_curve(spec: Specification, fit: Fit, estimates: Estimates, covariates: Array, stock: int) -> CurveDraws:
    """A stock's curve, whose covariates are centred on its own means. Its draws are from a multivariate t.

    The variance is that of the stock's own errors and the year effects together.
    """
    series = series_of(fit.layout, stock)
    mean = estimates.curves.mean[stock]
    places = [N_COMMON + stock, YEAR_SD]

    def vectors(curves: Array, coordinates: Array) -> Array:
        return as_estimates(fit.layout, stock, series, curves, np.logaddexp(coordinates[:, 0], 2 * coordinates[:, 1]))

    def draw(size: int, seed: Seed) -> Array:
        rng = make_rng(seed)
        normal = rng.standard_normal((size, 2 + len(mean)))
        df = estimates.curves.df[stock, :2].mean()
        stretch = np.sqrt(df / special.chdtri(df, rng.random(size)))[:, None]
        values, axes = np.linalg.eigh(estimates.correlations[stock])
        root = axes * np.sqrt(np.maximum(values, 0.0)) @ axes.T
        curves = mean + normal[:, 2:] @ root * stretch * estimates.curves.scale[stock]
        return vectors(curves, fit.point[places] + normal[:, :2] * fit.stderr[places])

    centre = vectors(mean[None], fit.point[places][None])[0]
    caveat = None if shows_density_dependence(series, mean[2:]) else _BORROWED
    return CurveDraws(spec, series, series.s * series.largest, series.z, covariates, centre, draw, caveat=caveat)
