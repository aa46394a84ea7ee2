"""Closing the life cycle: spawners make recruits, which mature, join the survivors and are harvested.

run[t + 1] = adult_survival S[t] + per_recruit Σ share[age] R(S[t + 1 - age])
S[t + 1] = min((1 - harvest[t]) run[t + 1], escapement goal)
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.compiled.jit import kernel
from survest._core.inputs.arguments import check_number
from survest._core.types import Array
from survest._core.words import argument_name
from survest.recruitment.fitting.likelihood import BETA, INTERCEPT, SCALE, SHAPE, SLOPE
from survest.recruitment.model.curves import curve_at
from survest.recruitment.model.variances import capped_log_variance


class Life(NamedTuple):
    """The two numbers that turn recruits and survivors into the next spawners."""

    per_recruit: float  # the spawners that one recruit adds
    adult_survival: float


class Broods(NamedTuple):
    """The curve and each path's parameters, from which a kernel makes recruits."""

    family: int
    variance: int
    estimates: Array  # a row for each path
    columns: Array  # a column for each brood year
    drift: Array  # (paths, brood years): what is added to ln α; empty if it is constant


class Policy(NamedTuple):
    """How a run is harvested: at each step's rate, and then down to the goal."""

    rates: Array
    goal: float = math.inf


@kernel
def recruits_of_brood(broods: Broods, path: int, row: int, s: float, error: float) -> float:
    """The scaled recruits of one brood, whose standardised error is given."""
    own = broods.estimates[path]
    if not 0 < s < math.inf:
        return s
    survival = curve_at(broods.family, s, own[BETA], own[SHAPE])[0]
    if survival == -math.inf:
        return 0.0
    for j in range(len(broods.columns)):
        survival += own[INTERCEPT + j] * broods.columns[j, row]
    if broods.drift.size:
        survival += broods.drift[path, row]
    change = capped_log_variance(broods.variance, broods.family, s, own[BETA], own[SHAPE], own[SLOPE])
    sd = math.exp((own[SCALE] + change) / 2)
    return s * math.exp(survival + sd * error)


@kernel
def recruits(broods: Broods, row: int, s: Array, errors: Array) -> Array:
    """`recruits_of_brood` for each path."""
    out = np.empty(len(s))
    for path in range(len(s)):
        out[path] = recruits_of_brood(broods, path, row, s[path], errors[path])
    return out


@kernel
def project(
    broods: Broods, life: Life, ages: Array, start: Array, policy: Policy, errors: Array, catch: Array
) -> Array:
    """Scaled spawners after each step, with a row of standardised `errors` for each path. `catch` gets each run's.

    `ages[a - 1]` is the share of a brood that returns at age a, and `start` holds a year for each age: `draw_futures`
    refuses fewer. The broods and the policy have an entry for each column of `errors`.
    """
    oldest = len(ages)
    n_steps = errors.shape[1]
    paths = np.empty(errors.shape)
    spawners = np.empty(n_steps + 1)
    young = np.empty(n_steps)
    for path in range(len(paths)):
        for t in range(n_steps):
            if t < oldest:
                spawners[t] = start[t]
            young[t] = recruits_of_brood(broods, path, t, spawners[t], errors[path, t])
            if t + 1 < oldest:
                paths[path, t] = start[t + 1]
                continue
            returning = 0.0
            for age in range(oldest):
                returning += ages[age] * young[t - age] if ages[age] else 0.0
            run = life.adult_survival * spawners[t] + life.per_recruit * returning
            is_finite = spawners[t] < math.inf and run < math.inf
            spawners[t + 1] = min((1 - policy.rates[t]) * run, policy.goal) if is_finite else math.inf
            catch[path, t] = run - spawners[t + 1] if is_finite else math.inf
            paths[path, t] = spawners[t + 1]
    return paths


def check_life(spawners_per_recruit: float, adult_survival: float) -> Life:
    """The life cycle's two numbers, if they are in range."""
    per_recruit = check_number(argument_name("spawners_per_recruit"), spawners_per_recruit, 0, ends="(]")
    return Life(per_recruit, check_number("adult_survival", adult_survival, 0, 1, "[)"))
