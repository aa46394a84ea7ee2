"""Stock-recruit curves, as log survival less ln α. Spawners `s` are divided by their training maximum."""

import math

import numpy as np

from survest._core.jit import kernel
from survest._core.types import Array

FLAT, DERISO, SHEPHERD, DEPENSATORY, POWER, HOCKEY = range(6)
# Each curve's family, and its shape: None where the user gives it or it is estimated.
CURVES: dict[str, tuple[int, float | None]] = {
    "density_independent": (FLAT, 0.0),
    "ricker": (DERISO, 0.0),
    "beverton_holt": (DERISO, -1.0),
    "schaefer": (DERISO, 1.0),
    "deriso_schnute": (DERISO, None),
    "shepherd": (SHEPHERD, None),
    "cushing": (POWER, 0.0),
    "hockey_stick": (HOCKEY, 0.0),
    "depensatory_beverton_holt": (DEPENSATORY, None),
}


@kernel
def curve_at(family: int, s: float, beta: float, shape: float) -> tuple[float, float]:
    """Log survival less ln α, and the elasticity d ln R / d ln S. Past a curve's end, they are -inf and 0."""
    if family == DERISO:
        x = beta * shape * s
        if x >= 1.0:
            return -math.inf, 0.0
        return (math.log1p(-x) / shape if abs(x) > 1e-17 else -beta * s), 1.0 - beta * s / (1.0 - x)
    if family == SHEPHERD:
        crowding = (beta * s) ** shape
        return -math.log1p(crowding), 1.0 - shape + shape / (1.0 + crowding)
    if family == DEPENSATORY:
        crowding = (beta * s) ** shape
        return _log_power(s, shape - 1.0) - math.log1p(crowding), shape / (1.0 + crowding)
    if family == POWER:
        return _log_power(s, beta - 1.0), beta
    if family == HOCKEY and beta * s > 1.0:
        return -math.log(beta * s), 0.0
    return 0.0, 1.0


@kernel
def _log_power(s: float, power: float) -> float:
    return power * np.log(s) if power != 0.0 else 0.0


@kernel
def tangents(family: int, s: float, beta: float, shape: float) -> tuple[float, float]:
    """Two columns that, with an intercept, span the curve's derivatives in β and in its shape.

    The derivatives themselves vanish or become collinear as β goes to 0 or to infinity. These do not.
    """
    if family == DERISO:
        x = beta * shape * s
        if x >= 1.0:
            return 0.0, 0.0
        bend = (math.log1p(-x) + x / (1 - x)) / x**2 if abs(x) > 1e-3 else 0.5 + x * (2 / 3 + x * (0.75 + 0.8 * x))
        return (1.0 - s) / (1.0 - x), s * s * bend
    log_s = math.log(max(s, 1e-300))
    if family in (SHEPHERD, DEPENSATORY):
        power = s**shape
        strength = beta**shape
        share = (1.0 + strength) / (1.0 + strength * power)
        return (power - 1.0) * share, log_s * share * (power if family == SHEPHERD else 1.0)
    return (log_s if family == POWER else 1.0 * (beta * s > 1.0)), 0.0


@kernel
def beta_from(family: int, coordinate: float, shape: float) -> float:
    """β from the optimiser's coordinate, which is 0 at its lower bound and keeps 1 - βγs positive."""
    if family == DERISO and shape != 0.0:
        return -math.expm1(-shape * coordinate / math.hypot(1.0, shape)) / shape
    if family in (SHEPHERD, DEPENSATORY):
        return math.expm1(shape * coordinate) ** (1.0 / shape)
    return math.exp(coordinate) if family == HOCKEY else coordinate


@kernel
def alpha_power(family: int, beta: float, shape: float) -> float:
    """The power of spawners in survival near the origin, which gives α its units. 0 where α is a slope."""
    return beta - 1.0 if family == POWER else shape - 1.0 if family == DEPENSATORY else 0.0


@kernel
def evaluate(family: int, s: Array, beta: float, shape: float) -> Array:
    """Rows of log survival less ln α, the elasticity, and the two tangents."""
    out = np.empty((4, len(s)))
    for i in range(len(s)):
        out[0, i], out[1, i] = curve_at(family, s[i], beta, shape)
        out[2, i], out[3, i] = tangents(family, s[i], beta, shape)
    return out
