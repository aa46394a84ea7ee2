"""The hazards of a cohort's passage: the dam, the reach, and predators with a functional response."""

import math
from typing import NamedTuple

import numpy as np

from survest._core.jit import kernel
from survest._core.types import Array
from survest.predation.forms import ALPHA, COVARIATES, GAMMA, PREDATORS, PREY, TIME, Form

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Hazards(NamedTuple):
    """One passage's hazards by source, and their sum's derivatives in ln λr, ln α and ln γ."""

    dam: float
    reach: float
    predation: float
    by_reach: float
    by_alpha: float
    by_gamma: float


class _Rates(NamedTuple):
    """What depletes a cohort."""

    power: int
    prey: float  # at the start
    background: float  # λr
    attack: float  # αP
    gamma: float


@kernel
def _per_predator(power: int, prey: float, gamma: float) -> tuple[float, float]:
    """The predation rate for αP = 1, and the derivative of its log in ln γ."""
    if power == 1:
        return 1 / (prey + gamma), -gamma / (prey + gamma)
    if power == 2:
        return prey / (prey**2 + gamma**2), -2 * gamma**2 / (prey**2 + gamma**2)
    return 1.0, 0.0


@kernel
def _duration(start: float, width: float, rates: _Rates) -> tuple[float, float, float]:
    """The time that log prey takes to fall from `start` by `width` <= 1, and minus its derivatives in ln αP, ln γ."""
    time = by_attack = by_gamma = 0.0
    for k in range(len(_NODES)):
        share, elasticity = _per_predator(
            rates.power, rates.prey * math.exp(-start - width * (_NODES[k] + 1) / 2), rates.gamma
        )
        rate = rates.background + rates.attack * share
        spent = _WEIGHTS[k] * width / (2 * rate)
        time += spent
        by_attack += spent * rates.attack * share / rate
        by_gamma += spent * rates.attack * share / rate * elasticity
    return time, by_attack, by_gamma


@kernel
def _depleted(time: float, rates: _Rates) -> tuple[float, float, float, float]:
    """Solve dN/dt = -N (λr + predation at N) for ln(N0 / N), with its derivatives in ln λr, ln αP and ln γ.

    Time is an integral over log prey, whose integrand is smooth enough for Gauss-Legendre panels to be exact
    to rounding. Whole panels are taken while time remains, and Newton's method finishes inside the last.
    """
    fallen = 0.0
    left = time
    by_attack = 0.0
    by_gamma = 0.0
    while True:
        share, elasticity = _per_predator(rates.power, rates.prey * math.exp(-fallen), rates.gamma)
        rate = rates.background + rates.attack * share
        if not fallen < 60 or rates.prey * math.exp(-fallen) < 1e-17 * rates.gamma:  # the rate no longer changes
            fallen += rate * left
            spent = left * rates.attack * share / rate
            by_attack += spent
            by_gamma += spent * elasticity
            break
        width = min(rate * left, 1.0)
        for _ in range(30):
            taken, attack_part, gamma_part = _duration(fallen, width, rates)
            rate = (
                rates.background
                + rates.attack * _per_predator(rates.power, rates.prey * math.exp(-fallen - width), rates.gamma)[0]
            )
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
def first_dam_column(form: Form) -> int:
    """Where the dam's covariates start in a table of cohorts."""
    return COVARIATES + max(form.n_reach - 1, 0)


@kernel
def hazards(form: Form, parameters: Array, row: Array, prey: float) -> Hazards:
    """The hazards of one cohort, which starts with `prey`."""
    background = _rate(parameters, row, 0, COVARIATES, form.n_reach)
    dam = _rate(parameters, row, form.n_reach, first_dam_column(form), form.n_dam)
    attack = parameters[ALPHA] * row[PREDATORS] * form.has_predation
    gamma = parameters[GAMMA]
    reach = background * row[TIME]
    share, elasticity = _per_predator(form.power, prey, gamma)
    predation = attack * share * row[TIME]
    if form.depletion and form.power > 0 and 0 < predation < math.inf:
        both, by_reach, by_alpha, by_gamma = _depleted(row[TIME], _Rates(form.power, prey, background, attack, gamma))
        return Hazards(dam, reach, max(both - reach, 0.0), by_reach, by_alpha, by_gamma)
    return Hazards(dam, reach, predation, reach, predation, predation * elasticity)


@kernel
def total_hazard(found: Hazards) -> float:
    """Minus the log of expected survival."""
    return found.dam + found.reach + found.predation


@kernel
def hazard_table(form: Form, parameters: Array, rows: Array) -> Array:
    """The three hazards for each row of `parameters` and each cohort, of shape (3, draws, cohorts)."""
    out = np.empty((3, len(parameters), len(rows)))
    for d in range(len(parameters)):
        for i in range(len(rows)):
            found = hazards(form, parameters[d], rows[i], rows[i, PREY])
            out[0, d, i] = found.dam
            out[1, d, i] = found.reach
            out[2, d, i] = found.predation
    return out
