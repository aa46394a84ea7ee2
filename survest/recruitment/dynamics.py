"""Closing the life cycle: spawners make recruits, which mature, join the survivors and are harvested."""

import math
from typing import NamedTuple

import numpy as np

from survest._core.arguments import check_number
from survest._core.jit import kernel
from survest._core.types import Array
from survest.recruitment.curves import curve_at
from survest.recruitment.likelihood import BETA, INTERCEPT, SCALE, SHAPE, SLOPE
from survest.recruitment.variances import log_variance


class Life(NamedTuple):
    """What closes the cycle."""

    per_recruit: float  # the spawners that one recruit adds
    adult_survival: float


class Broods(NamedTuple):
    """What makes recruits."""

    family: int
    variance: int
    estimates: Array  # a row for each path
    columns: Array  # a column for each brood year


@kernel
def _recruits(broods: Broods, path: int, row: int, s: float, error: float) -> float:
    """The scaled recruits of one brood, whose standardised error is given."""
    own = broods.estimates[path]
    if not 0 < s < math.inf:
        return s
    survival, elasticity = curve_at(broods.family, s, own[BETA], own[SHAPE])
    if survival == -math.inf:
        return 0.0
    for j in range(len(broods.columns)):
        survival += own[INTERCEPT + j] * broods.columns[j, row]
    # A variance that rose exponentially past the data would throw paths to infinity and then to extinction.
    reach = min(s, 1.0) if own[SLOPE] > 0 else s
    sd = math.exp((own[SCALE] + log_variance(broods.variance, reach, elasticity, own[SLOPE])) / 2)
    return s * math.exp(survival + sd * error)


@kernel
def recruits(broods: Broods, row: int, s: Array, errors: Array) -> Array:
    """`_recruits` for each path."""
    out = np.empty(len(s))
    for path in range(len(s)):
        out[path] = _recruits(broods, path, row, s[path], errors[path])
    return out


@kernel
def project(broods: Broods, life: Life, start: Array, harvest: Array, errors: Array) -> Array:
    """Scaled spawners after each step, with a row of standardised `errors` for each path.

    `start` holds the first `lag` years.
    """
    lag = len(start)
    n_steps = errors.shape[1]
    paths = np.empty(errors.shape)
    spawners = np.empty(n_steps + 1)
    for path in range(len(paths)):
        for t in range(lag):
            spawners[t] = start[t]
        for t in range(lag - 1, n_steps):
            brood = t + 1 - lag
            young = _recruits(broods, path, brood, spawners[brood], errors[path, brood])
            total = (1 - harvest[t]) * (life.adult_survival * spawners[t] + life.per_recruit * young)
            spawners[t + 1] = total if spawners[t] < math.inf and total < math.inf else math.inf
        for t in range(n_steps):
            paths[path, t] = spawners[t + 1]
    return paths


def check_life(spawners_per_recruit: float, adult_survival: float) -> Life:
    """The life cycle's two numbers, if they are in range."""
    per_recruit = check_number("spawners_per_recruit", spawners_per_recruit, 0, ends="(]")
    return Life(per_recruit, check_number("adult_survival", adult_survival, 0, 1, "[)"))
