"""Resamples in which survival does not depend on density.

For separate cohorts, the rows are first made independent by `error_model`, and resamples draw fresh errors of counting
and of survival around fixed true densities. For one population through time, each start is the sum of the errors before
it, so the resamples are random walks with drift that are seen with error (Dennis and Taper 1994). Where broods take
years to join the adults, their survival is AR(1), and reaches later starts as `generations` finds that it does.

In a threshold model, both keep the steps between the regimes that the data show.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survest._core.inputs.surveys import rows_by_group
from survest._core.stats.autoregression import next_error
from survest._core.stats.calibration import LEAST_REAL_SHARE
from survest._core.time.arithmetic import Neighbours, find_neighbours, numbered
from survest._core.types import Array
from survest.gam.bootstrap.density_statistic import Residuals, Sample
from survest.gam.model.generations import Descent, Links
from survest.gam.solvers.precision import Precision

_MOST_RHO = 0.95
_SIMULATED_VALUES = 20_000  # rows x series, which fixes a correlation to about 0.01
_N_CORRECTIONS = 6


class Draws(NamedTuple):
    """Standardised errors, of shape (rows, resamples). Every size of observation error meets the same ones."""

    survival: Array
    counting: Array
    at_end: Array


def draw_errors(residuals: Array, years: Array | None, n_boot: int, rng: np.random.Generator) -> Draws:
    """Survival's are the residuals with random signs. Rows of one year share a sign, and so keep what they share."""
    groups = np.arange(len(residuals)) if years is None else numbered(years)
    signs = rng.choice([-1.0, 1.0], (groups.max() + 1, n_boot))[groups]
    standard = residuals / np.sqrt(np.mean(residuals**2))
    return Draws(standard[:, None] * signs, *rng.standard_normal((2, len(residuals), n_boot)))


def with_fitted_part(draws: Draws, residuals: Residuals, rng: np.random.Generator) -> Draws:
    """The draws, with fresh errors added for each row's leverage, the share of its error that the fit absorbed.

    A random walk sums its errors, so it needs them whole. A stock of five rows loses a fifth of each to its own mean.
    """
    fresh = rng.standard_normal(draws.survival.shape)
    fitted = (fresh - residuals.projected(fresh)) * rng.choice([-1.0, 1.0], fresh.shape)
    return draws._replace(survival=draws.survival * np.sqrt(residuals.df / len(fresh)) + fitted)


def _sd_less_observation_error(total: float, counting: float) -> float:
    return float(np.sqrt(max(total - counting, LEAST_REAL_SHARE * total)))


# From each row's observation error to the resamples.
Null = Callable[[Array], Sample]


def separate_cohorts(residuals: Residuals, w: Array, y: Array, draws: Draws) -> Null:
    """The null for separate cohorts. True densities are the counted ones, shrunk until they have the true variance."""
    r_w, r_y = residuals(np.column_stack([w, y])).T
    expected_w = residuals.columns @ np.linalg.lstsq(residuals.columns, w)[0]
    expected_y = residuals.root.times(y[:, None]) - r_y[:, None]

    def null(sds: Array) -> Sample:
        counting = residuals.exposure @ sds**2 / residuals.df
        errors = sds[:, None] * draws.counting
        true = expected_w + (w - expected_w) * _sd_less_observation_error(1.0, counting * residuals.df / (r_w @ r_w))
        real = _sd_less_observation_error(r_y @ r_y / residuals.df, counting)
        return Sample(true[:, None] + errors, expected_y + real * draws.survival - residuals.root.times(errors))

    return null


def _ar1_series(shocks: Array, years: Array, before: Array, carried: Array) -> Array:
    """AR(1) errors, from independent `shocks` of shape (rows, resamples)."""
    errors = shocks.copy()
    for rows in rows_by_group(numbered(years)):
        errors[rows] = next_error(errors[before[rows]], errors[rows], carried[rows, None])
    return errors


def survival_autocorrelation(
    descent: Descent, y: Array, residuals_of: Callable[[Array], Array]
) -> tuple[Neighbours, float]:
    """The AR(1) correlation of a population's survival: the one whose residuals would be as correlated as those of `y`.

    Every term that is fitted, and every line that is searched, takes some of it out of a short series' residuals. So it
    is found by simulation, through `residuals_of`.

    Where each end is the very next start, runs of good years hide density dependence and do not mimic it, and
    observation error makes the correlation negative. There it is taken as 0.
    """
    neighbours = find_neighbours(descent.years, descent.series)
    is_next = neighbours.gaps == 1
    if not is_next.any() or (descent.links and (neighbours.before[descent.links.later] == descent.links.earlier).all()):
        return neighbours, 0.0

    def shown_by(columns: Array) -> float:
        r = residuals_of(columns)
        products = np.mean(r[is_next] * r[neighbours.before[is_next]], axis=0)
        return float(np.mean(products / np.maximum(np.mean(r**2, axis=0), 1e-300)))

    observed = shown_by(y[:, None])
    # The seed is fixed, so that the statistic does not depend on the user's.
    shocks = np.random.default_rng(0).standard_normal((len(y), max(_SIMULATED_VALUES // len(y), 2)))
    rho = max(observed, 0.0)
    for _ in range(_N_CORRECTIONS):
        simulated = shown_by(_ar1_series(shocks, descent.years, neighbours.before, neighbours.carried(rho)))
        rho = float(np.clip(rho + observed - simulated, 0.0, _MOST_RHO))
    return neighbours, rho


def one_population(
    residuals: Residuals, plain: Residuals, w: Array, y: Array, errors: Precision, descent: Descent, draws: Draws
) -> Null:
    """The null for linked cohorts, a random walk. `plain` gives weighted residuals that are still autocorrelated."""
    r_y = plain(y[:, None])[:, 0]
    root_weight = errors.root_weight[:, None]
    surprises = draws.survival
    if errors.before is not None and errors.carried is not None:
        surprises = _ar1_series(surprises, descent.years, errors.before, errors.carried)
    # Starts are linear in survival, so each part's effect is found once for every size of observation error.
    drift = y[:, None] - r_y[:, None] / root_weight
    by_drift, by_surprises = descent.moved_starts(drift - y[:, None]), descent.moved_starts(surprises / root_weight)
    # The drift was estimated, so it holds some of survival's errors, and would make the resamples trend more than the
    # data's own process does. With a drift for each of many stocks, false alarms would reach 30%.
    trend = w[:, None] + by_drift
    of_errors = (surprises - plain(surprises / root_weight)) / root_weight
    noise = np.mean(np.sum(residuals(descent.moved_starts(of_errors)) ** 2, axis=0)) / max(
        np.sum(residuals(trend) ** 2), 1e-300
    )
    earlier, later, is_direct = descent.links or Links(*np.empty((2, 0), dtype=np.int64))
    is_direct = np.broadcast_to(is_direct, len(later))

    def null(sds: Array) -> Sample:
        at_start = sds[:, None] * draws.counting
        at_end = sds[:, None] * draws.at_end
        at_end[earlier[is_direct]] = at_start[later[is_direct]]
        real = _sd_less_observation_error(r_y @ r_y / residuals.df, np.mean(root_weight**2 * (at_end - at_start) ** 2))
        counted = np.sqrt(max(1 - real**2 * noise, 0.0)) * trend + real * by_surprises + at_start
        survival = drift + real * surprises / root_weight + at_end - at_start
        return Sample(counted, residuals.root.times(survival))

    return null
