"""Fitting one curve to one series of checked arrays: the work behind the estimator and the meta-analysis."""

from collections.abc import Sequence

import numpy as np

from survest._core.arguments import check_choice, check_flag, check_number
from survest._core.notices import Notice
from survest._core.types import Array, State
from survest._core.values import canonical_order, check_enough_rows
from survest.exceptions import BoundaryWarning, ConvergenceWarning, DataError, FitError, IdentifiabilityWarning
from survest.recruitment import search
from survest.recruitment.curves import CURVES, DERISO, FLAT, HOCKEY, POWER
from survest.recruitment.likelihood import (
    BETA,
    CONSTANT,
    INTERCEPT,
    LOGLINEAR,
    MECHANISTIC,
    PIN_SCALE,
    RHO,
    SCALE,
    SHAPE,
    SLOPE,
    VARIANCES,
    Problem,
    deviance,
    workspace,
)

MAX_ROWS = 20_000
MAX_COVARIATES = 50
_MOST_KINKS = 200
_EXACT_DEVIANCE = -20.0  # for each row, when the errors' SD is about 1e-5
# Starting values. The first and last of each are the coordinate's bounds.
_DERISO_SHAPES = (-10.0, -4.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)
_POWER_SHAPES = (0.1, 0.3, 0.6, 1.0, 1.5, 2.2, 3.5, 6.0, 10.0)
_SLOPES = {
    CONSTANT: (0.0,),
    LOGLINEAR: (-30.0, -20.0, -13.0, -8.0, -5.0, -3.0, -1.5, 0.0, 1.5, 3.0, 5.0, 8.0, 13.0, 20.0, 30.0),
    MECHANISTIC: (0.0, 0.5, 1.2, 2.2, 3.5, 5.0, 7.0, float(np.log1p(1e4))),
}
_RHOS = tuple(np.arctanh([-0.99, -0.5, 0.0, 0.5, 0.85, 0.99]))
_BETAS = np.array([0, 0.1, 0.25, 0.5, 0.8, 1.2, 1.7, 2.3, 3, 4, 5, 6.5, 8, 10, 13])

_DOUBTS: dict[str, Notice] = {
    "beta_at_zero": (
        BoundaryWarning,
        "beta is at its bound of 0, so these data do not show the density dependence that the curve describes. "
        "Compare curve='density_independent'.",
    ),
    "exponent_at_zero": (BoundaryWarning, "beta is at its bound of 0: recruitment does not rise with spawners."),
    "break_at_edge": (
        BoundaryWarning,
        "The hockey stick's break is at a bound, the smallest or the largest spawners, so the data do not locate it.",
    ),
    "flat_ridge": (
        IdentifiabilityWarning,
        "The fit lies on a flat ridge of the likelihood, so the curve's parameters are not separately known, though "
        "predictions within the data are. Use the intervals of summary(), or a curve with fewer parameters.",
    ),
    "shape_at_bound": (BoundaryWarning, "shape is at a bound of its range. Fix it, or use a simpler curve."),
    "eta1_runaway": (
        BoundaryWarning,
        "eta1 is running away: the likelihood rises up to its bound, where the curve passes through the few points "
        "at one end. It has no finite estimate. Use method='reml' or variance='constant'.",
    ),
    "eta1_local": (
        IdentifiabilityWarning,
        "The likelihood is higher with eta1 running away, where the curve passes through the few points at one end. "
        "The best finite maximum is reported. Check it with method='reml'.",
    ),
    "variance_at_bound": (BoundaryWarning, "sigma_epsilon or sigma_delta is at its bound near 0."),
    "rho_at_bound": (BoundaryWarning, "rho is at its bound of ±0.99: the errors drift, or alternate, without limit."),
    "exact_fit": (IdentifiabilityWarning, "The curve fits the data exactly, so the variance means nothing."),
    "not_converged": (ConvergenceWarning, "The optimiser stopped while the likelihood was still rising."),
}


def check_options(curve: str, shape: float | None, variance: str, ar1: bool, method: str) -> State:
    """The model's options, as plain values."""
    family, own_shape = CURVES[check_choice("curve", curve, CURVES)]
    if shape is not None:
        if own_shape is not None:
            raise ValueError(f"curve={curve!r} has no shape to set; got shape={shape!r}.")
        own_shape = check_number("shape", shape, *((-1e4, 10) if family == DERISO else (0.1, 10)))
    if check_choice("variance", variance, VARIANCES) == "mechanistic" and family in (FLAT, POWER):
        raise ValueError(f"With curve={curve!r} the mechanistic variance is constant. Use variance='constant'.")
    return {
        "family": family,
        "shape": own_shape,
        "n_curve": (family != FLAT) + (own_shape is None),
        "variance": VARIANCES.index(variance),
        "ar1": check_flag("ar1", ar1),
        "is_reml": check_choice("method", method, ("ml", "reml")) == "reml",
    }


def count_parameters(options: State, n_covariates: int) -> int:
    """Every estimated parameter, the variance's included."""
    return 2 + options["n_curve"] + n_covariates + (options["variance"] != CONSTANT) + options["ar1"]


def make_series(options: State, spawners: Array, z: Array, covariates: Array, years: Array | None) -> State:
    """Scale and order the rows. `years` is given for AR(1) errors."""
    check_enough_rows(len(z), count_parameters(options, covariates.shape[1]) + 2)
    order = canonical_order(spawners, z, covariates) if years is None else np.argsort(years)
    largest = spawners.max()
    columns = np.ones((1 + covariates.shape[1], len(z)))
    needed = max(2, options["n_curve"] + 1)
    found = len(np.unique(spawners))
    if found < needed:
        raise DataError(f"The spawners take only {found} distinct values, and this curve needs {needed}.")
    if spawners.min() < 1e-15 * largest:
        raise DataError(f"The spawners run from {spawners.min():g} to {largest:g}, too wide a range to be real.")
    centre = spread = np.empty(0)
    if covariates.size:
        centre = covariates[order].mean(axis=0)
        spread = covariates[order].std(axis=0)
        columns[1:] = ((covariates[order] - centre) / spread).T
    gaps = np.ones(len(z), dtype=np.int64) if years is None else np.diff(years[order], prepend=0)
    scaling = {"largest": float(largest), "centre": centre, "spread": spread}
    return {"s": spawners[order] / largest, "z": z[order], "columns": columns, "gaps": gaps, **scaling}


def degrees_of_freedom(options: State, series: State) -> tuple[int, int]:
    """Those that the residuals have, and those that the fitted variance was divided by."""
    spare = len(series["s"]) - len(series["columns"]) - options["n_curve"]
    return spare, spare if options["is_reml"] else len(series["s"])


def _is_linear_in_beta(options: State) -> bool:
    return options["family"] == POWER or (options["family"] == DERISO and options["shape"] == 0)


def make_problem(options: State, series: State, quick: bool = True) -> Problem:
    """The kernels' view. With `quick`, β is solved by least squares where the curve allows."""
    return Problem(
        series["s"],
        series["z"],
        series["columns"],
        series["gaps"],
        1 - series["s"].min(),
        options["family"],
        options["variance"],
        options["n_curve"],
        options["is_reml"],
        quick and _is_linear_in_beta(options) and options["variance"] != MECHANISTIC,
        np.zeros(3 + len(series["columns"])),
    )


def make_region(options: State, problem: Problem, fixed: dict[int, float] | None = None) -> search.Region:
    """The bounds and the starting grid, with the coordinates in `fixed` held at their values."""
    fixed = fixed or {}
    kinks = np.empty(0)
    shapes = _DERISO_SHAPES if problem.family == DERISO else _POWER_SHAPES
    betas: Sequence[float] | Array = (0.0,)
    if problem.family == HOCKEY and BETA not in fixed:
        kinks = np.unique(np.round(-np.log(problem.s), 10))
        kinks = kinks[np.linspace(0, len(kinks) - 1, min(len(kinks), _MOST_KINKS)).round().astype(int)]
        kinks += 1e-10 * np.sign(kinks.mean() - kinks) * np.isin(kinks, kinks[[0, -1]])
        betas = (kinks[1:] + kinks[:-1]) / 2
    elif problem.family != FLAT and not problem.solves_beta:
        # At the far bound a saturating curve is flat to one part in 1e8.
        is_linear = _is_linear_in_beta(options)
        far = 1e4 if is_linear else np.log(1e8 / problem.s.min()) * (np.sqrt(2) if problem.family == DERISO else 1)
        betas = np.append(_BETAS, far)
        if problem.variance == MECHANISTIC:
            betas = np.append(np.interp(np.linspace(0, len(_BETAS) - 1, 57), range(len(_BETAS)), _BETAS), far)
    axes = [betas, shapes if options["shape"] is None else (options["shape"],), _SLOPES[problem.variance]]
    axes = [(fixed[j],) if j in fixed else axis for j, axis in enumerate([*axes, _RHOS if options["ar1"] else (0.0,)])]
    sizes = np.array([len(axis) for axis in axes])
    grid = np.zeros((4, sizes.max()))
    for j, axis in enumerate(axes):
        grid[j, : len(axis)] = axis
    low = grid[:, 0].copy()
    high = grid[range(4), sizes - 1]
    if len(kinks):
        low[BETA] = kinks[0]
        high[BETA] = kinks[-1]
    return search.Region(low, high, grid, sizes, kinks)


def fit_series(options: State, series: State) -> State:
    """The best `point`, its `deviance`, the `estimates` with their `covariance`, and the names of any `doubts`."""
    quick = make_problem(options, series)
    problem = make_problem(options, series, quick=False)
    region = make_region(options, quick)
    value, point, estimates, converged, lowest = search.minimise(quick, region, np.inf)
    if not np.isfinite(value):
        raise FitError("The likelihood is nowhere finite for this curve. Check the spawners for extreme values.")
    low = region.low
    high = region.high
    if quick.solves_beta:
        point[BETA] = estimates[BETA]
        high[BETA] = max(1e4, 2 * estimates[BETA])
    work = workspace(problem)
    fit: State = {"point": point, "deviance": deviance(point, problem, work), "estimates": work[2].copy()}
    at_low = (low < high) & (point <= low + 1e-9)
    at_high = (low < high) & (point >= high - 1e-9)
    fit["covariance"], is_flat = _covariance(problem, region, point, at_low | at_high, work)
    bounded = at_low | at_high
    saturates = not quick.solves_beta and problem.family != HOCKEY
    found = {
        "beta_at_zero": at_low[BETA] and problem.family not in (POWER, HOCKEY),
        "exponent_at_zero": at_low[BETA] and problem.family == POWER,
        "break_at_edge": bounded[BETA] and problem.family == HOCKEY,
        "flat_ridge": saturates and not at_low[BETA] and (is_flat or at_high[BETA]),
        "shape_at_bound": bounded[SHAPE] and not at_low[BETA],
        "eta1_runaway": bounded[SLOPE] and problem.variance == LOGLINEAR,
        "eta1_local": not bounded[SLOPE] and lowest < value - 1e-6,
        "variance_at_bound": bounded[SLOPE] and problem.variance == MECHANISTIC,
        "rho_at_bound": bounded[RHO],
        "exact_fit": fit["deviance"] < _EXACT_DEVIANCE * len(problem.s),
        "not_converged": not converged,
    }
    return {**fit, "doubts": [name for name, holds in found.items() if holds]}


def log_likelihood(options: State, series: State, fit: State) -> float:
    """The ordinary log-likelihood of ln(R/S) at a fit's estimates, however they were made."""
    problem = make_problem({**options, "is_reml": False}, series, quick=False)
    problem.pin[:2] = PIN_SCALE, fit["estimates"][SCALE]
    return -deviance(fit["point"], problem, workspace(problem)) / 2


def doubt_notices(fit: State) -> list[Notice]:
    """The warning for each of a fit's doubts."""
    return [_DOUBTS[name] for name in fit["doubts"]]


def _covariance(
    problem: Problem, region: search.Region, point: Array, bounded: Array, work: tuple[Array, Array, Array]
) -> tuple[Array, bool]:
    """The inverse of the observed information, and whether the curve's own coordinates lie on a ridge."""
    k = len(problem.columns)
    scale = work[2][SCALE]
    inverse = np.linalg.inv(work[1][:k, :k])
    low = region.low.copy()
    high = region.high.copy()
    if len(region.kinks):  # differences must not straddle a kink
        piece = min(max(np.searchsorted(region.kinks, point[BETA]), 1), len(region.kinks) - 1)
        low[BETA] = region.kinks[piece - 1] + 1e-10
        high[BETA] = region.kinks[piece] - 1e-10
    _, hessian, jacobian = search.curvature(point, low, high, problem, work)
    # A coordinate on a bound does not trade off with the others, and none is less sure than its whole range.
    width = np.maximum(region.high - region.low, 1e-150)
    apart = (bounded | bounded[:, None]) & ~np.eye(4, dtype=bool)
    information = np.where(apart | ~np.isfinite(hessian), 0.0, hessian / 2) * np.outer(width, width)
    precisions, directions = np.linalg.eigh(information)
    outer = directions / np.maximum(precisions, 12.0) @ directions.T * np.outer(width, width)
    covariance = jacobian @ outer @ jacobian.T
    covariance[SCALE, SCALE] += 2 / (len(problem.s) - (k + problem.n_curve) * problem.is_reml)
    covariance[INTERCEPT:, INTERCEPT:] += inverse @ inverse.T * np.exp(scale)
    return covariance, bool(max(outer[BETA, BETA], outer[SHAPE, SHAPE]) > 2.5**2)
