"""Closing the life cycle: spawners make recruits, which mature, join the survivors and are harvested."""

import math

import numpy as np

from survest._core.arguments import check_number
from survest._core.jit import kernel
from survest._core.types import Array
from survest.recruitment.curves import curve_at
from survest.recruitment.likelihood import BETA, INTERCEPT, RHO, SCALE, SHAPE, SLOPE, log_variance


@kernel
def _recruits(family: int, variance: int, own: Array, columns: Array, row: int, s: float, error: float) -> float:
    """The scaled recruits of one brood, whose standardised error is given."""
    if not 0 < s < math.inf:
        return s
    survival, elasticity = curve_at(family, s, own[BETA], own[SHAPE])
    if survival == -math.inf:
        return 0.0
    for j in range(len(columns)):
        survival += own[INTERCEPT + j] * columns[j, row]
    # A variance that rose exponentially past the data would throw paths to infinity and then to extinction.
    reach = min(s, 1.0) if own[SLOPE] > 0 else s
    sd = math.exp((own[SCALE] + log_variance(variance, reach, elasticity, own[SLOPE])) / 2)
    return s * math.exp(survival + sd * error)


@kernel
def recruits(family: int, variance: int, estimates: Array, columns: Array, row: int, s: Array, errors: Array) -> Array:
    """`_recruits` for each path."""
    out = np.empty(len(s))
    for path in range(len(s)):
        out[path] = _recruits(family, variance, estimates[path], columns, row, s[path], errors[path])
    return out


@kernel
def project(
    family: int,
    variance: int,
    estimates: Array,
    columns: Array,
    start: Array,
    life: tuple[float, float, Array],
    noise: Array,
) -> Array:
    """Scaled spawners after each step, with one row of `estimates` and `noise` for each path.

    `start` holds the first `lag` years. `life` is (spawners per recruit, adult survival, harvest rates).
    """
    per_recruit, adult_survival, harvest = life
    lag = len(start)
    n_steps = noise.shape[1]
    paths = np.empty(noise.shape)
    spawners = np.empty(n_steps + 1)
    for path in range(len(paths)):
        own = estimates[path]
        error = 0.0
        for t in range(lag):
            spawners[t] = start[t]
        for t in range(lag - 1, n_steps):
            brood = t + 1 - lag
            carried = own[RHO] if brood else 0.0
            error = carried * error + math.sqrt(1 - carried**2) * noise[path, brood]
            young = _recruits(family, variance, own, columns, brood, spawners[brood], error)
            total = (1 - harvest[t]) * (adult_survival * spawners[t] + per_recruit * young)
            spawners[t + 1] = total if spawners[t] < math.inf and total < math.inf else math.inf
        for t in range(n_steps):
            paths[path, t] = spawners[t + 1]
    return paths


def check_life(spawners_per_recruit: float, adult_survival: float) -> tuple[float, float]:
    """The life cycle's two numbers, if they are in range."""
    per_recruit = check_number("spawners_per_recruit", spawners_per_recruit, 0, ends="(]")
    return per_recruit, check_number("adult_survival", adult_survival, 0, 1, "[)")
