"""What a fit says of new data: the predictive distribution of ln(R/S), and draws of the parameters.

The curve is linearised in its parameters (the delta method), so a new year is

    ln(R/S) ~ t(curve, the curve's variance + the error's variance, df)

with Satterthwaite's degrees of freedom, df = 2 / Var(ln variance). Draws come from a parametric bootstrap.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from survest._core.blocks import row_blocks
from survest._core.notices import warn
from survest._core.parallel import watched
from survest._core.stats.autoregression import autocorrelated, bridge, decorrelated
from survest._core.stats.calibration import LEAST_REAL_SHARE
from survest._core.time.arithmetic import fitted_neighbours
from survest._core.types import Array
from survest.exceptions import ReliabilityWarning
from survest.recruitment.fitting import optimiser
from survest.recruitment.fitting.fit import (
    Fit,
    degrees_of_freedom,
    make_problem,
    make_region,
    process_variance_shares,
    slope_starts,
)
from survest.recruitment.fitting.likelihood import BETA, INTERCEPT, RHO, SCALE, SHAPE, SLOPE
from survest.recruitment.model import curves
from survest.recruitment.model.counting import calibrated, with_known_variance
from survest.recruitment.model.specification import Data, Specification
from survest.recruitment.model.variances import CONSTANT, LOGLINEAR, log_variance, log_variance_change

MAX_REFITS = 2000
_N_SLOPES = 31
# With this SD the mean is ten times the median.
_SKEWED_SD = np.sqrt(2 * np.log(10))


class Prediction(NamedTuple):
    """For each row: the mean of ln(R/S), the fitted error SD, and what a Student's t around the mean needs."""

    mean: Array
    sd: Array
    curve_se: Array
    total_se: Array
    df: Array
    counting: Array | float = 0.0  # the variance that observation error adds. It is in `total_se`, and not in `sd`
    curve_df: Array | None = None  # if the curve's degrees of freedom are not `df`

    def interval(self, tail: float, with_noise: bool) -> Array:
        """The lower ends, then the upper ends, for a new year or for the curve."""
        df = self.df if with_noise or self.curve_df is None else self.curve_df
        half = special.stdtrit(df, 1 - tail) * (self.total_se if with_noise else self.curve_se)
        return np.array([self.mean - half, self.mean + half])


class _Linearised(NamedTuple):
    """The fitted model at some rows."""

    mean: Array
    log_variance: Array
    change: Array  # the log variance's derivative in its slope
    design: Array  # the tangent plane's columns, one to a row


def _linearised(spec: Specification, estimates: Array, s: Array, columns: Array) -> _Linearised:
    curve = curves.evaluate(spec.curve.family, s, estimates[BETA], estimates[SHAPE])
    return _Linearised(
        mean=curve.survival + estimates[INTERCEPT:] @ columns,
        log_variance=estimates[SCALE] + log_variance(spec.variance.code, s, curve.elasticity, estimates[SLOPE]),
        change=log_variance_change(spec.variance.code, s, curve.elasticity, estimates[SLOPE]),
        design=np.vstack([columns, curve.tangents[: spec.n_curve]]),
    )


def mean_at(spec: Specification, fit: Fit, spawners: Array, covariates: Array) -> Array:
    """The mean of ln(R/S)."""
    return _linearised(spec, fit.estimates, spawners / fit.series.largest, fit.series.columns_at(covariates)).mean


def _given_neighbours(spec: Specification, fit: Fit, model: _Linearised, years: Array) -> tuple[_Linearised, Array]:
    """The model given the AR(1) errors of the fitted years on each side, and the share of variance that is left.

    A fitted year is left as it is, and so is one of another line, such as an odd year among even ones.
    """
    series = fit.series
    seen = _linearised(spec, fit.estimates, series.s, series.columns)
    sides, steps = fitted_neighbours(series.years, np.zeros_like(series.years), years, np.zeros_like(years))
    weights, left = bridge(fit.estimates[RHO], steps)
    weights = weights * np.exp((np.minimum(model.log_variance, 600) - seen.log_variance[sides]) / 2)
    mean = model.mean + np.sum(weights * (series.z - seen.mean)[sides], axis=0)
    design = model.design - np.sum(weights * seen.design[:, sides], axis=1)
    return model._replace(mean=mean, design=design), left


def _variance_from_rho(fit: Fit, change: Array) -> Array:
    """The part of the log variance's own variance that comes from not knowing ρ."""
    covariance = fit.covariance
    return (covariance[SCALE, RHO] + change * covariance[SLOPE, RHO]) ** 2 / max(covariance[RHO, RHO], 1e-300)


def predict(
    spec: Specification, fit: Fit, spawners: Array, covariates: Array, years: Array | None = None
) -> Prediction:
    """The predictive distribution of each row. Its degrees of freedom fall where the variance is poorly known.

    With `years`, each row is conditional on the fitted years' errors.
    """
    covariance = fit.covariance
    model = _linearised(spec, fit.estimates, spawners / fit.series.largest, fit.series.columns_at(covariates))
    left: Array | float = 1.0
    if years is not None:
        model, left = _given_neighbours(spec, fit, model, years)
    change = model.change
    residual_df, divisor = degrees_of_freedom(spec, fit.series)
    # With a steep η1 the scale and the leverage can each overflow, though their product does not.
    reach = np.exp(fit.estimates[SCALE] / 2) * linalg.solve_triangular(fit.factor, model.design, trans="T")
    curve_variance = np.sum(np.clip(reach, -1e130, 1e130) ** 2, axis=0)
    variance = np.exp(np.minimum(model.log_variance, 600)) * left
    variance_of_log = covariance[SCALE, SCALE] + change * (
        2 * covariance[SCALE, SLOPE] + change * covariance[SLOPE, SLOPE]
    )
    if years is not None:  # the innovations' variance is known as well as that of independent errors
        variance_of_log = np.where(
            left < 1, np.maximum(variance_of_log - _variance_from_rho(fit, change), 2 / divisor), variance_of_log
        )
    df = np.clip(2 * residual_df / divisor / np.maximum(variance_of_log, 1e-300), min(3, residual_df), residual_df)
    unbiased = divisor / residual_df
    curve_se = np.sqrt(curve_variance * unbiased)
    total_se = np.sqrt((curve_variance + variance) * unbiased)
    return Prediction(model.mean, np.sqrt(variance), curve_se, total_se, df)


def true_rows(spec: Specification, fit: Fit, counted: Data) -> Data:
    """Rows with their spawners calibrated, and their known variances, if they have observation errors."""
    if counted.sds is None:
        return counted
    data = calibrated(fit.series.calibration, counted, fit.series.columns_at(counted.covariates))
    return with_known_variance(data, spec.curve.family, fit.series.largest, fit.estimates[BETA], fit.estimates[SHAPE])


def as_counted(spec: Specification, fit: Fit, true: Prediction, rows: Data) -> Prediction:
    """The prediction of counted ln(R/S), from that of `true_rows` whose counted z was 0."""
    if rows.known is None:
        return true
    total = np.sqrt(true.total_se**2 + rows.known)
    residual_df = degrees_of_freedom(spec, fit.series)[0]
    df = np.minimum(true.df * np.minimum(total / np.maximum(true.total_se, 1e-150), 1e3) ** 4, residual_df)
    return true._replace(mean=true.mean - rows.z, total_se=total, df=df, counting=rows.known)


def warn_if_mean_far_above_median(spec: Specification, sd: Array, index: pd.Index) -> None:
    """Warn where the lognormal's mean comes from years so rare that the data cannot speak for it."""
    if (sd > _SKEWED_SD).any():
        other = "" if spec.variance.code == CONSTANT else ", or {variance='constant'}"
        warn(
            ReliabilityWarning,
            "mean_far_above_median",
            "The mean is over ten times the median in {rows:rows}, where the fitted SD of ln(R/S) reaches {sd:.3g}. "
            "Use the median" + other + ".",
            rows=index[sd > _SKEWED_SD],
            sd=sd.max(),
        )


def draw_estimates(spec: Specification, fit: Fit, size: int, rng: np.random.Generator) -> Array:
    """Plausible vectors of estimates, by refitting simulated series; past `MAX_REFITS` they repeat.

    Unlike draws from a normal, refits keep to the bounds and follow curved ridges. Each series is scaled to
    have the data's own residual size, so that a linear model's draws are exactly Student's t.
    """
    count = min(size, MAX_REFITS)
    if spec.variance.code != LOGLINEAR:
        return _refits(spec, fit, count, {}, rng)[np.arange(size) % count]
    # The curve's standard errors hang on η1, which a short series fixes poorly, so it is drawn first.
    restricted = replace(spec, is_reml=True)
    problem = make_problem(restricted, fit.series)
    slopes, chances = _slope_posterior(restricted, fit)
    chosen = rng.choice(len(slopes), count, p=chances)
    draws = np.empty((count, len(fit.estimates)))
    for k in watched(np.unique(chosen), "Refits"):
        fixed = {SLOPE: slopes[k] * problem.span}
        best = optimiser.minimise(problem, make_region(restricted, problem, fixed), optimiser.NEARBY)
        given = replace(fit, point=best.point, estimates=best.estimates)
        draws[chosen == k] = _refits(restricted, given, int(np.sum(chosen == k)), fixed, rng)
    return draws[np.arange(size) % count]


def _slope_posterior(spec: Specification, fit: Fit) -> tuple[Array, Array]:
    """Values of η1, and their weights by the restricted likelihood."""
    problem = make_problem(spec, fit.series)
    bound = slope_starts(spec, problem)[-1] / problem.span
    reach = 6 * np.sqrt(fit.covariance[SLOPE, SLOPE]) if "eta1_runaway" not in fit.flags else 2 * bound
    low, high = np.clip(fit.estimates[SLOPE] + np.array([-reach, reach]), -bound, bound)
    slopes = np.linspace(low, high, _N_SLOPES)
    return slopes, special.softmax(-optimiser.slope_profile(problem, make_region(spec, problem), slopes) / 2)


def _refits(spec: Specification, fit: Fit, size: int, fixed: dict[int, float], rng: np.random.Generator) -> Array:
    estimates = fit.estimates
    series = fit.series
    n_rows = len(series.s)
    model = _linearised(spec, estimates, series.s, series.columns)
    residual_df, divisor = degrees_of_freedom(spec, series)
    real = process_variance_shares(spec, series, estimates)
    sd = np.exp(model.log_variance / 2) / np.sqrt(real)
    rho = estimates[RHO] * real.mean()  # observation errors are independent, and so dilute it
    plane = np.linalg.qr(decorrelated((model.design / sd).T, rho, series.gaps[1:]))[0]
    # REML refits, since maximum likelihood would add its own bias to the draws a second time.
    problem = make_problem(spec, series)._replace(is_reml=True, z=series.z.copy())
    region = make_region(spec, problem, fixed)
    region.grid[1:, 0] = fit.point[1:]
    region.sizes[1:] = 1
    draws = np.empty((size, len(estimates)))
    for rows in row_blocks(len(draws), n_rows):
        errors = rng.standard_normal((len(draws[rows]), n_rows))
        inflation = np.sqrt(residual_df / np.sum((errors - errors @ plane @ plane.T) ** 2, axis=1))
        errors = autocorrelated(errors.T, rho, series.gaps[1:]).T
        responses = model.mean + errors * sd * np.sqrt(divisor / residual_df) * inflation[:, None]
        draws[rows] = optimiser.refit(problem, region, responses).estimates
        if series.known is None:
            draws[rows, SCALE] += 2 * np.log(inflation)
        else:  # all of the inflation falls on the part that is not known
            draws[rows, SCALE] += np.log(np.maximum(1 + (inflation**2 - 1) / max(real.mean(), 0.01), LEAST_REAL_SHARE))
    return draws
