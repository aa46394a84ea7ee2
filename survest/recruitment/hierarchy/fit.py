"""Finding the variances, and a few points around them that stand for their uncertainty.

L-BFGS finds the mode of the penalised restricted likelihood, preconditioned by the average-information matrix.
Intervals then average over 16 points of a Hadamard design, which have the mean and the covariance of the normal
approximation to the variances' posterior. INLA integrates over its variances in a like way (Rue et al. 2009).
"""

import numpy as np
from scipy import linalg
from tqdm import tqdm

from survest._core.parallel import check_not_abandoned, progress_bar
from survest._core.saving.storage import record
from survest._core.stats.descent import minimise
from survest._core.types import Array
from survest._core.words import listing
from survest.exceptions import FitError
from survest.recruitment.hierarchy.alone import fit_alone
from survest.recruitment.hierarchy.data import Layout
from survest.recruitment.hierarchy.likelihood import gradient_of, information_of, solve
from survest.recruitment.hierarchy.variances import (
    LEAST_VARIANCE,
    LEVEL_SD,
    N_COMMON,
    OWN_RHO,
    SLOPE_SD,
    TAU,
    YEAR_RHO,
    YEAR_SD,
    penalty,
    prior_information,
    within_bounds,
)

_N_POINTS = 16
# The search ends when the gradient says that the mode is nearer than this many standard errors.
_TOLERANCE = 1e-5
_NEAR_ENOUGH = 1e-2
_LEAST_INFORMATION = 1e-6
_MOST_ROUNDS = 5
_MOST_STEPS = 40


@record("hierarchy.fit")
class Fit:
    """The estimated variances, from which every other estimate follows."""

    layout: Layout
    point: Array
    stderr: Array  # of the coordinates
    deviance: float
    points: Array  # the design around `point`
    has_converged: bool


def _start(layout: Layout) -> Array:
    """Starting values, from each stock's own variance of ln(R/S) and the spread of the stocks' means."""
    squares = np.empty(len(layout.group_of))
    gaps = np.empty(len(layout.group_of))
    for panel in layout.panels:
        z = panel.values[..., -1]
        means = z.sum(axis=1) / layout.n_broods[panel.stocks]
        squares[panel.stocks] = ((z - means[:, None]) ** 2 * panel.is_seen).sum(axis=1)
        gaps[panel.stocks] = means - means.mean()
    pooled = squares.sum() / max(np.sum(layout.n_broods - 1), 1) + LEAST_VARIANCE
    point = np.zeros(N_COMMON)
    point[[LEVEL_SD, SLOPE_SD, YEAR_SD]] = np.log([gaps.var() + 0.02 * pooled, 0.1 * pooled, 0.25 * pooled]) / 2
    point[[YEAR_RHO, OWN_RHO, TAU]] = 0.3, 0.5, np.log(0.5)
    return np.append(point, np.log(0.6 * (squares + 4 * pooled) / (layout.n_broods + 3)))


def _information_root(layout: Layout, point: Array) -> Array:
    """The upper Cholesky factor of the information, the prior's included."""
    information = information_of(solve(layout, point)) + prior_information(layout, point)
    information[np.diag_indices_from(information)] += _LEAST_INFORMATION
    try:
        return linalg.cholesky(information)
    except linalg.LinAlgError:  # where the curves fit almost exactly, rounding can leave a direction below 0
        values, vectors = linalg.eigh(information)
        least = max(_LEAST_INFORMATION, 1e-12 * values.max())
        return linalg.cholesky(vectors * np.maximum(np.abs(values), least) @ vectors.T)


def _descend(layout: Layout, start: Array, root: Array, bar: tqdm) -> tuple[Array, float]:
    """A point nearer the mode, and how many standard errors seem to remain."""

    def objective(steps: Array) -> tuple[float, Array]:
        check_not_abandoned()
        bar.update()
        wanted = start + linalg.solve_triangular(root, steps, check_finite=False)
        point = within_bounds(wanted)  # past them the deviance is lost in rounding, so it is held level there
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                solution = solve(layout, point)
                value, gradient = penalty(layout, point)
                gradient = (gradient + gradient_of(solution)) * (point == wanted)
        except (np.linalg.LinAlgError, FloatingPointError):  # a trial step went so far that a matrix is singular
            return np.inf, np.zeros(len(steps))
        return (solution.deviance + value) / 2, linalg.solve_triangular(root, gradient / 2, "T", check_finite=False)

    found = minimise(objective, np.zeros(len(start)), gtol=_TOLERANCE, ftol=0.0, maxiter=_MOST_STEPS, maxcor=20)
    return within_bounds(start + linalg.solve_triangular(root, found.point)), float(np.abs(found.gradient).max())


def _hadamard_design(covariance: Array) -> Array:
    """Offsets from the mode. Each ln v has its own variance in them, but the stocks share one column of signs."""
    common = np.linalg.cholesky(covariance[:TAU, :TAU])
    effects = linalg.solve_triangular(common, covariance[:TAU], lower=True)
    own = np.sqrt(np.maximum(covariance.diagonal() - (effects**2).sum(axis=0), 0))
    own[:N_COMMON] = 0.0
    # These columns come with their own negatives, so the design has no skew.
    signs = linalg.hadamard(_N_POINTS)[:, _N_POINTS // 2 :]
    return signs @ np.vstack([effects, own])


def _is_solvable(layout: Layout, point: Array) -> bool:
    try:
        solve(layout, point)
    except np.linalg.LinAlgError:
        return False
    return True


def _check_there_is_error(layout: Layout) -> None:
    """Refuse a stock whose broods least squares fits exactly. It would pin the year effects at 0, for all."""
    left = np.concatenate(
        [
            (each.values - each.curve_columns @ np.linalg.pinv(each.curve_columns) @ each.values)[each.is_seen]
            for each in layout.panels
        ]
    )
    effects = np.linalg.lstsq(left[:, :-1], left[:, -1])[0]
    for own in (fit_alone(layout, 0 * effects), fit_alone(layout, effects)):
        # Among a few broods, a close fit may be chance.
        is_exact = own.variance < LEAST_VARIANCE
        if np.any(is_exact & (own.df > 2)) or (is_exact[own.df > 0].all() and own.df.clip(0).sum() > 2 + len(effects)):
            raise FitError(
                f"A stock lies exactly on a Ricker curve, as when a formula made its recruits: "
                f"{listing(map(repr, layout.stock_names[is_exact]))}. Leave it out."
            )


def fit_variances(layout: Layout) -> Fit:
    """The variances' mode, and the design around it."""
    _check_there_is_error(layout)
    point = _start(layout)
    root = _information_root(layout, point)
    with progress_bar(None, "Pooling stocks") as bar:
        for _ in range(_MOST_ROUNDS):
            point, distance = _descend(layout, point, root, bar)
            root = _information_root(layout, point)
            if distance < 10 * _TOLERANCE:
                break
    covariance = linalg.cho_solve((root, False), np.eye(len(point)))
    deviance = solve(layout, point).deviance
    points = within_bounds(point + _hadamard_design(covariance))
    if np.exp(point[N_COMMON:].min()) < LEAST_VARIANCE:  # a stock with no error can leave a point's matrices singular
        points = np.array([each if _is_solvable(layout, each) else point for each in points])
    return Fit(layout, point, np.sqrt(covariance.diagonal()), deviance, points, distance < _NEAR_ENOUGH)
