"""The hazards of a cohort's passage: the dam, the reach, and predators with a functional response."""

import math

import numpy as np

from survest._core.jit import kernel
from survest._core.types import Array

RESPONSES = ("none", "type1", "type2", "type3")
NONE, TYPE1, TYPE2, TYPE3 = range(4)
# The columns of a table of cohorts. The reach's covariates and then the dam's come after them.
TIME, PREY, PREDATORS, OBSERVED, VARIANCE, COVARIATES = range(6)
# A model's form: (response, depletion, likelihood, coefficients of the reach, coefficients of the dam).
# Its parameters are those coefficients, then α, γ and τ, each 1 where the model lacks it.
Form = tuple[int, bool, int, int, int]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@kernel
def _per_predator(response: int, prey: float, gamma: float) -> tuple[float, float]:
    """The predation rate for αP = 1, and the derivative of its log in ln γ."""
    if response == TYPE2:
        return 1 / (prey + gamma), -gamma / (prey + gamma)
    if response == TYPE3:
        return prey / (prey**2 + gamma**2), -2 * gamma**2 / (prey**2 + gamma**2)
    return 1.0 * (response == TYPE1), 0.0


@kernel
def _duration(start: float, width: float, rates: tuple[int, float, float, float, float]) -> tuple[float, float, float]:
    """The time that log prey takes to fall from `start` by `width` <= 1, and minus its derivatives in ln αP, ln γ."""
    response, prey, background, attack, gamma = rates
    time = by_attack = by_gamma = 0.0
    for k in range(len(_NODES)):
        share, elasticity = _per_predator(response, prey * math.exp(-start - width * (_NODES[k] + 1) / 2), gamma)
        rate = background + attack * share
        spent = _WEIGHTS[k] * width / (2 * rate)
        time += spent
        by_attack += spent * attack * share / rate
        by_gamma += spent * attack * share / rate * elasticity
    return time, by_attack, by_gamma


@kernel
def _depleted(time: float, rates: tuple[int, float, float, float, float]) -> tuple[float, float, float, float]:
    """Solve dN/dt = -N (λr + predation at N) for ln(N0 / N), with its derivatives in ln λr, ln αP and ln γ.

    Time is an integral over log prey, whose integrand is smooth enough for Gauss-Legendre panels to be exact
    to rounding. Whole panels are taken while time remains, and Newton's method finishes inside the last.
    """
    response, prey, background, attack, gamma = rates
    fallen = 0.0
    left = time
    by_attack = 0.0
    by_gamma = 0.0
    while True:
        share, elasticity = _per_predator(response, prey * math.exp(-fallen), gamma)
        rate = background + attack * share
        if not fallen < 60 or prey * math.exp(-fallen) < 1e-17 * gamma:  # the rate no longer changes
            fallen += rate * left
            spent = left * attack * share / rate
            by_attack += spent
            by_gamma += spent * elasticity
            break
        width = min(rate * left, 1.0)
        for _ in range(30):
            taken, attack_part, gamma_part = _duration(fallen, width, rates)
            rate = background + attack * _per_predator(response, prey * math.exp(-fallen - width), gamma)[0]
            change = (left - taken) * rate
            if (width == 1 and change > 0) or not abs(change) > 1e-12 * width:
                break
            width = min(max(width + change, width / 4), 1.0)
        fallen += width
        left -= taken
        by_attack += attack_part
        by_gamma += gamma_part
        if width < 1 or not left > 0:
            break
    return fallen, rate * (time - by_attack), rate * by_attack, rate * by_gamma


@kernel
def _rate(coefficients: Array, row: Array, first: int, column: int, count: int) -> float:
    """A rate that is log-linear in an intercept and `count - 1` covariates; 0 if `count` is."""
    total = coefficients[first] if count else -math.inf
    for j in range(1, count):
        total += coefficients[first + j] * row[column + j - 1]
    return math.exp(total)


@kernel
def hazards(form: Form, parameters: Array, row: Array, prey: float) -> tuple[float, float, float, float, float, float]:
    """The dam's, the reach's and the predators' hazards; then their sum's derivatives in ln λr, ln α and ln γ."""
    response, depletion, _, n_reach, n_dam = form
    background = _rate(parameters, row, 0, COVARIATES, n_reach)
    dam = _rate(parameters, row, n_reach, COVARIATES + max(n_reach - 1, 0), n_dam)
    attack = parameters[-3] * row[PREDATORS]
    gamma = parameters[-2]
    reach = background * row[TIME]
    share, elasticity = _per_predator(response, prey, gamma)
    predation = attack * share * row[TIME]
    if depletion and response >= TYPE2 and 0 < predation < math.inf:
        both, by_reach, by_alpha, by_gamma = _depleted(row[TIME], (response, prey, background, attack, gamma))
        return dam, reach, max(both - reach, 0.0), by_reach, by_alpha, by_gamma
    return dam, reach, predation, reach, predation, predation * elasticity


@kernel
def hazard_table(form: Form, parameters: Array, rows: Array) -> Array:
    """The three hazards for each row of `parameters` and each cohort, of shape (3, draws, cohorts)."""
    out = np.empty((3, len(parameters), len(rows)))
    for d in range(len(parameters)):
        for i in range(len(rows)):
            out[0, d, i], out[1, d, i], out[2, d, i] = hazards(form, parameters[d], rows[i], rows[i, PREY])[:3]
    return out
