"""What a fit says of new data: the predictive distribution of ln(R/S), and draws of the parameters."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from survest._core.distributions import autocorrelated, decorrelated
from survest._core.estimator import row_blocks
from survest._core.types import Array, State
from survest.recruitment import curves, search
from survest.recruitment.fitting import degrees_of_freedom, make_problem, make_region
from survest.recruitment.likelihood import BETA, INTERCEPT, MECHANISTIC, RHO, SCALE, SHAPE, SLOPE, deviance, workspace

MAX_REFITS = 2000


class Prediction(NamedTuple):
    """For each row: the mean of ln(R/S), the fitted error SD, and what a Student's t around the mean needs."""

    mean: Array
    sd: Array
    curve_se: Array
    total_se: Array
    df: Array


def _curve(options: State, estimates: Array, s: Array, columns: Array) -> tuple[Array, Array, Array, Array]:
    """The mean, the log variance with its derivative in SLOPE, and the tangent plane's columns."""
    curve, elasticity, *tangents = curves.evaluate(options["family"], s, estimates[BETA], estimates[SHAPE])
    spread = estimates[SLOPE] * s
    change = s
    if options["variance"] == MECHANISTIC:
        spread = np.log1p(estimates[SLOPE] * elasticity**2)
        change = elasticity**2 * np.exp(-spread)
    design = np.vstack([columns, *tangents[: options["n_curve"]]])
    return curve + estimates[INTERCEPT:] @ columns, estimates[SCALE] + spread, change, design


def design_factor(options: State, series: State, fit: State) -> Array:
    """The triangular factor of the whitened tangent plane."""
    problem = make_problem({**options, "is_reml": True}, series, quick=False)
    work = workspace(problem)
    deviance(fit["point"], problem, work)
    return work[1][:-1, :-1].copy()


def predict(options: State, series: State, fit: State, s: Array, columns: Array) -> Prediction:
    """The curve is linearised. The t's degrees of freedom fall where the variance itself is less sure."""
    estimates = fit["estimates"]
    covariance = fit["covariance"]
    mean, log_variance, change, design = _curve(options, estimates, s, columns)
    spare, divisor = degrees_of_freedom(options, series)
    leverage = np.sum(linalg.solve_triangular(fit["factor"], design, trans="T") ** 2, axis=0)
    curve_variance = np.exp(estimates[SCALE]) * leverage
    variance = np.exp(np.minimum(log_variance, 600))
    doubt = covariance[SCALE, SCALE] + change * (2 * covariance[SCALE, SLOPE] + change * covariance[SLOPE, SLOPE])
    df = np.clip(2 * spare / divisor / np.maximum(doubt, 1e-300), min(3, spare), spare)
    unbiased = divisor / spare
    curve_se = np.sqrt(curve_variance * unbiased)
    total_se = np.sqrt((curve_variance + variance) * unbiased)
    return Prediction(mean, np.sqrt(variance), curve_se, total_se, df)


def draw_estimates(options: State, series: State, fit: State, size: int, rng: np.random.Generator) -> Array:
    """Plausible vectors of estimates, by refitting simulated series; past `MAX_REFITS` they repeat.

    Unlike draws from a normal, refits keep to the bounds and follow curved ridges. Each series is scaled to
    have the data's own residual size, so that a straight line's draws are exactly Student's t.
    """
    estimates = fit["estimates"]
    n_rows = len(series["s"])
    mean, log_variance, _, design = _curve(options, estimates, series["s"], series["columns"])
    spare, divisor = degrees_of_freedom(options, series)
    sd = np.exp(log_variance / 2)
    serial = (estimates[RHO], series["gaps"][1:])
    plane = np.linalg.qr(decorrelated((design / sd).T, *serial))[0]
    # REML refits, since maximum likelihood would add its own bias to the draws a second time.
    problem = make_problem({**options, "is_reml": True}, {**series, "z": series["z"].copy()})
    region = make_region(options, problem)
    region.grid[1:, 0] = fit["point"][1:]
    region.sizes[1:] = 1
    draws = np.empty((min(size, MAX_REFITS), len(estimates)))
    for rows in row_blocks(len(draws), n_rows):
        errors = rng.standard_normal((len(draws[rows]), n_rows))
        inflation = np.sqrt(spare / np.sum((errors - errors @ plane @ plane.T) ** 2, axis=1))
        errors = autocorrelated(errors.T, *serial).T
        draws[rows] = search.refit(problem, region, mean + errors * sd * np.sqrt(divisor / spare) * inflation[:, None])
        draws[rows, SCALE] += 2 * np.log(inflation)
    return draws[np.arange(size) % len(draws)]
