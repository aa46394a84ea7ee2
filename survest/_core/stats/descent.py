"""SciPy's L-BFGS-B, with its result checked. Every quasi-Newton search in survest goes through here.

Where an objective is lost in rounding, SciPy's line search can end at NaN, or at a point that is worse than one that it
has seen. Which tables do that depends on the processor.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from survest._core.types import Array

# What stands for the objective where it is not finite. A line search can step back from this, and not from inf.
WALL = 1e12


class Minimum(NamedTuple):
    """Where a search ended. If the objective was nowhere finite, that is the start, with a value of `WALL`."""

    point: Array
    value: float
    gradient: Array  # inf where it is not known


def minimise(
    objective: Callable[[Array], Any], start: Any, *, has_gradient: bool = True, bounds: Any = None, **options: float
) -> Minimum:
    """The local minimum downhill of `start`, or else the lowest point that was seen. The point is always finite.

    `objective` gives a value, and with `has_gradient` its gradient too. `options` are SciPy's.
    """
    unknown = np.full(len(start), np.inf)
    lowest = Minimum(np.array(start, dtype=float), WALL, unknown)

    def checked(point: Array) -> Any:
        nonlocal lowest
        if np.isfinite(point).all():
            value, gradient = objective(point) if has_gradient else (objective(point), unknown)
            if -np.inf < value < WALL and (not has_gradient or np.isfinite(gradient).all()):
                if value < lowest.value:
                    lowest = Minimum(point.copy(), value, gradient.copy())
                return (value, gradient) if has_gradient else value
        return (WALL, np.zeros(len(point))) if has_gradient else WALL

    found = optimize.minimize(checked, start, jac=has_gradient, method="L-BFGS-B", bounds=bounds, options=options)
    gradient = found.get("jac", np.zeros(len(start)))  # there is none if the bounds fix every coordinate
    is_sound = found.success and found.fun < WALL and np.isfinite(found.x).all() and np.isfinite(gradient).all()
    return Minimum(found.x, found.fun, gradient) if is_sound else lowest
