"""Each stock by least squares on its own broods: what it says with no help from the others."""

from typing import NamedTuple

import numpy as np
from scipy import special

from survest._core.stats.autoregression import decorrelated, innovation_sd
from survest._core.types import Array
from survest.recruitment.hierarchy.data import Layout
from survest.recruitment.model.specification import Series

_RHOS = np.arange(10) / 10


class Alone(NamedTuple):
    """Each stock's own least-squares estimates. One that its few broods cannot give is NaN."""

    level: Array
    slope: Array
    variance: Array
    df: Array


def fit_alone(layout: Layout, effects: Array) -> Alone:
    """Fit each stock by least squares, with the standardised covariates' `effects` taken as known."""
    found = np.empty((len(Alone._fields), len(layout.group_of)))
    for panel in layout.panels:
        z = panel.values @ np.append(-effects, 1.0)
        below = panel.curve_columns[..., 1]  # it sums to 0 within a stock
        counts = layout.n_broods[panel.stocks]
        squares = (below**2).sum(axis=1)
        squares[(squares <= 1e-20) | (counts <= 2)] = np.nan
        level = z.sum(axis=1) / counts
        slope = (below * z).sum(axis=1) / squares
        residuals = (z - level[:, None] - slope[:, None] * below) * panel.is_seen
        variance = (residuals**2).sum(axis=1) / np.maximum(counts - 2, 1)
        found[:, panel.stocks] = level, slope, variance, counts - 2
    return Alone(*found)


def shows_density_dependence(series: Series, effects: Array) -> bool:
    """Whether a stock's survival falls with its spawners, with a probability of 97.5%, given its covariates' `effects`.

    Runs of good and bad years can look like density dependence. So the slope's t distribution is averaged over AR(1)
    errors with ρ from 0 to 0.9, each weighted by its restricted likelihood.
    """
    df = len(series.s) - 2
    if df < 1 or np.ptp(series.s) < 1e-10:
        return False
    columns = np.column_stack([series.columns[0], series.s, series.z - effects @ series.columns[1:]])
    gaps = series.gaps[1:]
    factors = np.asarray(np.linalg.qr([decorrelated(columns, rho, gaps) for rho in _RHOS], mode="r"))
    pivots = np.maximum(np.abs(factors.diagonal(axis1=1, axis2=2)), 1e-150)
    t = np.sign(factors[:, 1, 1]) * factors[:, 1, 2] / pivots[:, 2] * np.sqrt(df)
    log_weights = -np.log(innovation_sd(_RHOS[:, None] ** gaps)).sum(axis=1) - np.log(pivots) @ [1, 1, df]
    return bool(special.softmax(log_weights) @ special.stdtr(df, -t) > 0.975)
