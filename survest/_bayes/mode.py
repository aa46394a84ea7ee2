"""The mode of a log density by L-BFGS-B, and its curvature there by central differences of the gradient."""

import numpy as np
from scipy import optimize

from survest._bayes.target import Target
from survest._core.stats.descent import WALL, Minimum, minimise
from survest._core.types import Array

# Coordinates are logs or standardised, so this is beyond any value that data could support.
REACH = 25.0


def find_mode(target: Target, starts: list[Array]) -> tuple[Array, float, bool]:
    """The highest point found from any start, its log density, and whether the gradient has vanished there."""

    def descent(x: Array) -> tuple[float, Array]:
        value, gradient = target.evaluate(x)
        return -value, -gradient

    def find_local_mode(start: Array) -> Minimum:
        bounds = optimize.Bounds(starts[0] - REACH, starts[0] + REACH)
        return minimise(descent, start, bounds=bounds, ftol=1e-14, gtol=1e-7, maxiter=1000, maxcor=30)

    best = min(map(find_local_mode, starts), key=lambda result: result.value)
    if np.abs(best.gradient).max() > 1e-4:  # a line search can fail after a wild step, so start afresh
        best = find_local_mode(best.point)
    inside = np.abs(best.point - starts[0]) < REACH - 1e-6
    return best.point, -best.value, bool(best.value < WALL and np.all(np.abs(best.gradient[inside]) < 1e-2))


def curvature_root(target: Target, mode: Array, widest: float, leading: int | None = None) -> tuple[Array, Array]:
    """A square root of the inverse Hessian, with each direction's SD capped at `widest`; and the coordinates capped.

    With `leading`, it covers only that many of the first coordinates.
    """
    steps = 1e-5 * np.eye(leading or len(mode), len(mode))
    hessian = np.array([target.evaluate(mode - step)[1] - target.evaluate(mode + step)[1] for step in steps]) / 2e-5
    hessian = hessian[:, : len(steps)]
    precisions, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    is_flat = np.sum(directions[:, precisions < widest**-2] ** 2, axis=1) > 0.1
    return directions / np.sqrt(np.maximum(precisions, widest**-2)) @ directions.T, is_flat
