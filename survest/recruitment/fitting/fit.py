"""Fitting one curve to checked data by maximum likelihood or REML, for the estimators and the meta-analysis.

`likelihood` gives the deviance, `optimiser` finds its minimum within the region that is set here, and `covariance`
gives the standard errors.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survest._core.compiled.interrupts import make_stop
from survest._core.inputs.values import canonical_order, check_independent, check_varies
from survest._core.saving.storage import record
from survest._core.stats.calibration import calibrate
from survest._core.types import Array
from survest.exceptions import FitError
from survest.recruitment.fitting import optimiser
from survest.recruitment.fitting.covariance import covariance_at
from survest.recruitment.fitting.likelihood import (
    BETA,
    NO_PIN,
    PIN_SCALE,
    RHO,
    SCALE,
    SHAPE,
    SLOPE,
    Problem,
    deviance,
    workspace,
)
from survest.recruitment.fitting.random_walk import WALK_STARTS
from survest.recruitment.model.counting import calibrated, with_known_variance
from survest.recruitment.model.curves import curve_at, evaluate
from survest.recruitment.model.specification import Data, Series, Specification, make_series
from survest.recruitment.model.variances import LOGLINEAR, MECHANISTIC, log_variance

_MOST_KINKS = 200
_NO_ERRORS = np.empty(0)
_ONLY_ERROR = 0.01
_EXACT_DEVIANCE = -20.0  # for each row, when the errors' SD is about 1e-5
# A curve with this elasticity at the largest spawners falls to 0 within about a thousandth more of them.
_CLIFF = -1000.0
# Limits of η1 times the largest spawners, past which the variance at no spawners would overflow. They bind only where
# the spawners hardly vary. The Kalman filter of a drifting curve multiplies two such variances.
_STEEPEST = 500.0
_STEEPEST_WITH_DRIFT = 200.0
# The log of the ratio of the fitted variances at the two ends of the data, where their SDs differ a thousandfold.
_EXTREME_SLOPE = np.log(1e6)
# Starting values. The first and last of each are the coordinate's bounds.
_RHOS = tuple(np.arctanh([-0.99, -0.5, 0.0, 0.5, 0.85, 0.99]))
_BETAS = np.array([0, 0.1, 0.25, 0.5, 0.8, 1.2, 1.7, 2.3, 3, 4, 5, 6.5, 8, 10, 13])


@record("recruitment.fit")
class Fit:
    """A curve's estimates, in the units of its series."""

    series: Series
    point: Array  # the optimiser's coordinates
    deviance: float
    estimates: Array  # in the places that `likelihood` names
    covariance: Array
    factor: Array  # the triangular factor of the whitened tangent plane
    flags: list[str]


def degrees_of_freedom(spec: Specification, series: Series) -> tuple[int, int]:
    """The residual degrees of freedom, and the divisor of the fitted variance."""
    residual_df = len(series.s) - len(series.columns) - spec.n_curve
    return residual_df, residual_df if spec.is_reml else len(series.s) - spec.drifts


def make_problem(spec: Specification, series: Series, quick: bool = True) -> Problem:
    """A series and its model as the kernels read them. With `quick`, least squares gives β where the curve allows."""
    return Problem(
        s=series.s,
        z=series.z,
        columns=series.columns,
        gaps=series.gaps,
        span=1 - float(series.s.min()),
        mean_s=float(series.s.sum()) / len(series.s),
        family=spec.curve.family,
        variance=spec.variance.code,
        n_curve=spec.n_curve,
        is_reml=spec.is_reml,
        drifts=spec.drifts,
        is_start_diffuse=spec.drifts,
        solves_beta=quick and spec.curve.is_linear_in_beta(spec.shape) and spec.variance.code != MECHANISTIC,
        known=_NO_ERRORS if series.known is None else series.known,
        pin=NO_PIN,
        stop=make_stop(),
    )


def _kinks(s: Array) -> Array:
    """The hockey stick's coordinate at each observation, with the ends just inside the data."""
    kinks = np.unique(np.round(-np.log(s), 10))
    kinks = kinks[np.linspace(0, len(kinks) - 1, min(len(kinks), _MOST_KINKS)).round().astype(int)]
    return kinks + optimiser.KINK_MARGIN * np.sign(kinks.mean() - kinks) * np.isin(kinks, kinks[[0, -1]])


def _beta_starts(spec: Specification, problem: Problem) -> Array:
    if not spec.curve.has_beta or problem.solves_beta:
        return np.zeros(1)
    # At the far bound a saturating curve is flat to one part in 1e8.
    far = 1e4 if spec.curve.is_linear_in_beta(spec.shape) else np.log(1e8 / problem.s.min()) * spec.curve.stretch
    if spec.variance.code == MECHANISTIC:  # the variance moves with β, so the deviance is rough in it
        return np.append(np.interp(np.linspace(0, len(_BETAS) - 1, 57), range(len(_BETAS)), _BETAS), far)
    return np.append(_BETAS, far)


def make_region(spec: Specification, problem: Problem, fixed: dict[int, float] | None = None) -> optimiser.Region:
    """The bounds and the starting grid, with the coordinates in `fixed` held at their values."""
    slopes = slope_starts(spec, problem)
    if not fixed and problem.solves_beta and slopes == spec.variance.starts:
        return optimiser.Region(*[each.copy() for each in _common_region(spec)])
    fixed = fixed or {}
    kinks = _kinks(problem.s) if spec.curve.has_kinks and BETA not in fixed else np.empty(0)
    betas = (kinks[1:] + kinks[:-1]) / 2 if len(kinks) else _beta_starts(spec, problem)
    return _grid_region(spec, betas, kinks, slopes, fixed)


def slope_starts(spec: Specification, problem: Problem) -> tuple[float, ...]:
    """The starting values of the variance's slope, as the optimiser's coordinate. The first and last are its bounds."""
    starts = spec.variance.starts
    steepest = (_STEEPEST_WITH_DRIFT if spec.drifts else _STEEPEST) * problem.span
    if spec.variance.code == LOGLINEAR and starts[-1] > steepest:
        return tuple(each / starts[-1] * steepest for each in starts)
    return starts


@functools.lru_cache(maxsize=2)
def _common_region(spec: Specification) -> optimiser.Region:
    """With β solved, the region is the same for every series, such as those of a meta-analysis."""
    return _grid_region(spec, np.zeros(1), np.empty(0), spec.variance.starts, {})


def _grid_region(
    spec: Specification, betas: Array, kinks: Array, slopes: tuple[float, ...], fixed: dict[int, float]
) -> optimiser.Region:
    axes: list[Sequence[float] | Array] = [
        betas,
        spec.curve.shape_starts if spec.shape is None else (spec.shape,),
        slopes,
        _RHOS if spec.ar1 else WALK_STARTS if spec.drifts else (0.0,),
    ]
    for j, value in fixed.items():
        axes[j] = (value,)
    sizes = np.array([len(axis) for axis in axes])
    grid = np.zeros((4, sizes.max()))
    for j, axis in enumerate(axes):
        grid[j, : len(axis)] = axis
    low = grid[:, 0].copy()
    high = grid[range(4), sizes - 1]
    if len(kinks):
        low[BETA] = kinks[0]
        high[BETA] = kinks[-1]
    return optimiser.Region(low, high, grid, sizes, kinks)


def fit_curve(spec: Specification, data: Data) -> Fit:
    """The fit, which does not depend on the order of the rows."""
    return fit_series(spec, checked_series(spec, data))


def checked_series(spec: Specification, data: Data) -> Series:
    """The rows, scaled and in order, if a curve can be learnt from them."""
    values = data.spawners[:, None]
    labels = [spec.spawners]
    if spec.covariates:
        values = np.hstack([values, data.covariates])
        labels += spec.covariate_names
    check_varies(values, labels)
    series = make_series(spec, data)
    if spec.covariates:
        check_independent(values, labels)
    return series if data.sds is None else _with_counting_error(spec, data, series)


def _with_counting_error(spec: Specification, counted: Data, series: Series) -> Series:
    """The series of calibrated spawners. The curve's elasticity, which weighs their errors, is from a first fit."""
    if not spec.is_ordered or counted.years is None:  # so that no sum's rounding depends on the order of the rows
        counted = counted.take(canonical_order(counted.spawners, counted.z, counted.covariates))
    else:
        counted = counted.take(counted.years.argsort())
    assert counted.sds is not None
    columns = series.columns_at(counted.covariates)
    calibration = None
    data = counted
    beta = shape = 0.0
    if counted.sds[:, 0].any():
        calibration = calibrate(np.log(counted.spawners), counted.sds[:, 0], columns.T, spec.spawners)
        data = calibrated(calibration, counted, columns)
        series = make_series(spec, data)
        plain = _with_independent_constant_errors(spec)
        first = find_maximum(plain, series).best.estimates
        beta, shape = first[BETA], first[SHAPE]
    elif not counted.sds.any():
        return series
    data = with_known_variance(data, spec.curve.family, series.largest, beta, shape)
    return replace(make_series(spec, data), calibration=calibration)


@functools.lru_cache(maxsize=1)
def _with_independent_constant_errors(spec: Specification) -> Specification:
    return replace(spec, variance_name="constant", ar1=False, drifts=False, is_reml=False)


def fit_series(spec: Specification, series: Series) -> Fit:
    """The fit to rows that are scaled and in order."""
    return fit_at(spec, find_maximum(spec, series))


class Maximum(NamedTuple):
    """Where a series' likelihood is highest, and how that was searched for."""

    series: Series
    quick: Problem
    region: optimiser.Region
    best: optimiser.Minimum


def find_maximum(spec: Specification, series: Series) -> Maximum:
    """The maximum of the likelihood, by a search of the whole region."""
    quick = make_problem(spec, series)
    region = make_region(spec, quick)
    best = optimiser.minimise(quick, region, np.inf)
    if not math.isfinite(best.deviance):
        raise FitError("The likelihood is nowhere finite for this curve. Check the spawners for extreme values.")
    if quick.solves_beta:
        best.point[BETA] = best.estimates[BETA]
        region.high[BETA] = max(1e4, 2 * best.point[BETA])
    return Maximum(series, quick, region, best)


def process_variance_shares(spec: Specification, series: Series, estimates: Array) -> Array:
    """The share of each row's variance that is process error, and not observation error."""
    if series.known is None:
        return np.ones(len(series.s))
    elasticity = evaluate(spec.curve.family, series.s, estimates[BETA], estimates[SHAPE]).elasticity
    own = np.exp(
        np.clip(estimates[SCALE] + log_variance(spec.variance.code, series.s, elasticity, estimates[SLOPE]), -600, 600)
    )
    return own / (own + series.known)


def fit_at(spec: Specification, peak: Maximum) -> Fit:
    """The fit at a maximum: its estimates, their covariance, and its flags."""
    series, quick, region, best = peak
    point = best.point
    problem = quick._replace(solves_beta=False)
    work = best.work
    # The restricted deviance is the one that factorises the tangents.
    value = deviance(point, problem if spec.is_reml else problem._replace(is_reml=True), work)
    factor = work.factor[:-1, :-1].copy()
    if not spec.is_reml:
        value = deviance(point, problem, work)
    estimates = work.estimates.copy()
    # For four numbers, Python is quicker than NumPy.
    places = list(zip(region.low.tolist(), point.tolist(), region.high.tolist(), strict=True))
    at_low = [low < high and at <= low + 1e-9 for low, at, high in places]
    at_high = [low < high and at >= high - 1e-9 for low, at, high in places]
    bounded = [is_low or is_high for is_low, is_high in zip(at_low, at_high, strict=True)]
    covariance, is_flat = covariance_at(problem, region, best, value, bounded)
    if series.known is not None:  # a row informs the scale in proportion to its share of process error
        plain = 2 / (len(series.s) - (len(series.columns) + spec.n_curve) * spec.is_reml)
        covariance[SCALE, SCALE] += plain * (
            1 / max(np.mean(process_variance_shares(spec, series, estimates) ** 2), 1e-4) - 1
        )
    curve = spec.curve
    saturates = not quick.solves_beta and not curve.has_kinks
    found = {
        "beta_at_zero": at_low[BETA] and not curve.beta_is_exponent and not curve.has_kinks,
        "exponent_at_zero": at_low[BETA] and curve.beta_is_exponent,
        "break_at_edge": bounded[BETA] and curve.has_kinks,
        "flat_ridge": saturates and not at_low[BETA] and (is_flat or at_high[BETA]),
        "curve_ends_at_data": saturates and curve_at(curve.family, 1.0, estimates[BETA], estimates[SHAPE])[1] < _CLIFF,
        "shape_at_bound": bounded[SHAPE] and not at_low[BETA],
        "eta1_runaway": bounded[SLOPE] and spec.variance.code == LOGLINEAR,
        "eta1_local": not bounded[SLOPE] and best.lowest < best.deviance - 1e-6,
        "eta1_extreme": not bounded[SLOPE] and spec.variance.code == LOGLINEAR and abs(point[SLOPE]) > _EXTREME_SLOPE,
        "variance_at_bound": bounded[SLOPE] and spec.variance.code == MECHANISTIC,
        "rho_at_bound": bounded[RHO] and spec.ar1,
        "walk_at_zero": at_low[RHO] and spec.drifts,
        "sigma_at_zero": at_high[RHO] and spec.drifts,
        "exact_fit": value < _EXACT_DEVIANCE * len(series.s),
        "only_counting_error": series.known is not None
        and process_variance_shares(spec, series, estimates).mean() * (1 + spec.drifts * estimates[RHO]) < _ONLY_ERROR,
        "spawners_mostly_error": series.calibration is not None and series.calibration.is_poor,
        "not_converged": not best.converged,
    }
    return Fit(series, point, value, estimates, covariance, factor, [name for name, holds in found.items() if holds])


def log_likelihood(spec: Specification, fit: Fit) -> float:
    """The ordinary log-likelihood of ln(R/S) at a fit's estimates, however they were made."""
    pin = NO_PIN._replace(kind=PIN_SCALE, value=fit.estimates[SCALE])
    problem = make_problem(spec, fit.series, quick=False)._replace(is_reml=False, is_start_diffuse=False, pin=pin)
    return -deviance(fit.point, problem, workspace(problem)) / 2
