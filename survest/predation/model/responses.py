"""The hazards of a cohort's passage: the dam, the reach, and predators with one of Holling's functional responses.

Faulkner, Buhle and Scheuerell (2015) give expected survival as

    μ = exp(-λd - (λr + Σ f(N)) t),    f(N) = αP (Type I), αP / (N + γ) (Type II) or αPN / (N² + γ²) (Type III)

with a term of the sum for each kind of predator. With depletion, N follows dN/dt = -N (λr + Σ f(N)), which `_depleted`
solves by Gauss-Legendre quadrature.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.compiled.jit import ZERO, formula, inner_kernel, kernel, row_kernel
from survest._core.types import Array
from survest.predation.model.forms import (
    COVARIATES,
    PREY,
    TIME,
    Form,
    alpha_place,
    columns_of,
    predator_column,
    sd_place,
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A table of predators has a row for each: its αP and γ; its hazard, and the total hazard's derivatives in its ln α and
# ln γ; and those three again, for one panel of an integral.
_ATTACK, _GAMMA, HAZARD, BY_ALPHA, BY_GAMMA = range(5)
_PANEL = 3
_MOST_PANELS = 60  # in each whole one, log prey falls by 1


class Hazards(NamedTuple):
    """One passage's hazards by source, their sum's derivative in ln λr, and λr itself."""

    dam: float
    reach: float
    predation: float
    by_reach: float
    background: float


@formula
def predator_table(form: Form) -> Array:
    """Scratch space, in which `hazards` leaves each predator's part."""
    return np.zeros((form.n_predators, BY_GAMMA + _PANEL + 1))


@kernel
def _per_predator(power: int, prey: float, gamma: float) -> tuple[float, float]:
    """The predation rate for αP = 1, and the derivative of its log in ln γ."""
    if power == 1:
        return 1 / (prey + gamma), -gamma / (prey + gamma)
    if power == 2:
        return prey / (prey**2 + gamma**2), -2 * gamma**2 / (prey**2 + gamma**2)
    return 1.0, 0.0


@inner_kernel
def _rate_at(power: int, prey: float, background: float, each: Array) -> float:
    """The rate of death when there are so many prey."""
    rate = background
    for k in range(len(each)):
        rate += each[k, _ATTACK] * _per_predator(power, prey, each[k, _GAMMA])[0]
    return rate


@inner_kernel
def _accumulate_predator_sums(time: float, power: int, prey: float, rate: float, each: Array, first: int) -> None:
    """Add some time at these prey to each predator's three sums. The last two are still to be multiplied by a rate."""
    for k in range(len(each)):
        share, elasticity = _per_predator(power, prey, each[k, _GAMMA])
        hazard = time * each[k, _ATTACK] * share
        each[k, first] += hazard
        each[k, first + 1] += hazard / rate
        each[k, first + 2] += hazard / rate * elasticity


@inner_kernel
def _duration(power: int, prey: float, width: float, background: float, each: Array) -> float:
    """The time that log prey takes to fall by `width` <= 1. Each predator's sums over it are left in its panel."""
    for k in range(len(each)):
        for j in range(_PANEL):
            each[k, HAZARD + _PANEL + j] = 0.0
    time = 0.0
    for node in range(len(_NODES)):
        left = prey * math.exp(-width * (_NODES[node] + 1) / 2)
        rate = _rate_at(power, left, background, each)
        spent = _WEIGHTS[node] * width / (2 * rate)
        time += spent
        _accumulate_predator_sums(spent, power, left, rate, each, HAZARD + _PANEL)
    return time


@inner_kernel
def _depleted(time: float, power: int, prey: float, background: float, each: Array) -> tuple[float, float]:
    """Solve dN/dt = -N (λr + predation at N) for ln(N0 / N), and its derivative in ln λr.

    Time is an integral over log prey, whose integrand is smooth enough for Gauss-Legendre panels to be exact
    to rounding. Whole panels are taken while time remains, and Newton's method finishes inside the last.
    """
    least_gamma = math.inf
    for k in range(len(each)):
        least_gamma = min(least_gamma, each[k, _GAMMA])
        for j in range(_PANEL):
            each[k, HAZARD + j] = 0.0
    fallen = 0.0
    left = time
    for _ in range(_MOST_PANELS + 1):
        now = prey * math.exp(-fallen)
        rate = _rate_at(power, now, background, each)
        if not fallen < _MOST_PANELS or now < 1e-17 * least_gamma:  # the rate no longer changes
            fallen += rate * left
            _accumulate_predator_sums(left, power, now, rate, each, ZERO + HAZARD)
            break
        width = min(rate * left, 1.0)
        for _ in range(30):
            taken = _duration(power, now, width, background, each)
            rate = _rate_at(power, now * math.exp(-width), background, each)
            change = (left - taken) * rate
            if (width == 1 and change > 0) or not abs(change) > 1e-12 * width:
                break
            width = min(max(width + change, width / 4), 1.0)
        fallen += width
        left -= taken
        for k in range(len(each)):
            for j in range(_PANEL):
                each[k, HAZARD + j] += each[k, HAZARD + _PANEL + j]
        if width < 1 or not left > 0:
            break
    unhunted = time
    for k in range(len(each)):
        unhunted -= each[k, BY_ALPHA]
        each[k, BY_ALPHA] *= rate
        each[k, BY_GAMMA] *= rate
    return fallen, rate * unhunted


@row_kernel
def _covariate_effect(parameters: Array, first: int, rows: Array, i: int, column: int, count: int) -> float:
    """The sum of `count` slopes times their covariates."""
    total = 0.0
    for j in range(count):
        total += parameters[first + j] * rows[i, column + j]
    return total


@row_kernel
def reach_effects(form: Form, parameters: Array, rows: Array, i: int) -> float:
    """What row i's covariates and random effects add to ln λr.

    A row's level is at most one past its factor's last, for which `Specification.effect_starts` keeps a place.
    """
    total = _covariate_effect(parameters, ZERO + 1, rows, i, ZERO + COVARIATES, form.n_reach - 1)
    for g in range(form.n_groups):
        total += parameters[sd_place(form) + form.n_groups + int(rows[i, columns_of(form).levels + g])]
    return total


@row_kernel
def dam_effects(form: Form, parameters: Array, rows: Array, i: int) -> float:
    """What row i's covariates add to ln λd."""
    return _covariate_effect(parameters, form.n_reach + 1, rows, i, columns_of(form).dam, form.n_dam - 1)


@row_kernel
def steady_hazards(form: Form, parameters: Array, rows: Array, i: int, prey: float, each: Array) -> Hazards:
    """The hazards of cohort i, were its number to stay at `prey`. Each predator's part is left in `each`."""
    columns = columns_of(form)
    time = rows[i, TIME]
    background = math.exp(parameters[0] + reach_effects(form, parameters, rows, i)) if form.n_reach else 0.0
    dam = math.exp(parameters[form.n_reach] + dam_effects(form, parameters, rows, i)) if form.n_dam else 0.0
    reach = background * time
    predation = 0.0
    for k in range(form.n_predators):
        place = alpha_place(form, k)
        attack = parameters[place] * rows[i, predator_column(form, k)] * form.has_predation
        gamma = parameters[place + 1]
        if form.n_alpha:
            attack *= math.exp(_covariate_effect(parameters, place + 2, rows, i, columns.alpha, form.n_alpha))
        if form.n_gamma:
            gamma *= math.exp(
                _covariate_effect(parameters, place + 2 + form.n_alpha, rows, i, columns.gamma, form.n_gamma)
            )
        share, elasticity = _per_predator(form.power, prey, gamma)
        hazard = attack * share * time
        predation += hazard
        each[k, _ATTACK] = attack
        each[k, _GAMMA] = gamma
        each[k, HAZARD] = hazard
        each[k, BY_ALPHA] = hazard
        each[k, BY_GAMMA] = hazard * elasticity
    return Hazards(dam, reach, predation, reach, background)


@row_kernel
def with_depletion(steady: Hazards, power: int, time: float, prey: float, each: Array) -> Hazards:
    """The `steady` hazards, and `each`, once the prey fall in number as they die."""
    if power == 0 or not 0 < steady.predation < math.inf:
        return steady
    both, by_reach = _depleted(time, power, prey, steady.background, each)
    return Hazards(steady.dam, steady.reach, max(both - steady.reach, 0.0), by_reach, steady.background)


@row_kernel
def hazards(form: Form, parameters: Array, rows: Array, i: int, prey: float, each: Array) -> Hazards:
    """The hazards of cohort i, which starts with `prey`. Each predator's part is left in `each`."""
    steady = steady_hazards(form, parameters, rows, i, prey, each)
    return with_depletion(steady, form.power, rows[i, TIME], prey, each) if form.depletion else steady


@inner_kernel
def total_hazard(found: Hazards) -> float:
    """Minus the log of expected survival."""
    return found.dam + found.reach + found.predation


@kernel
def hazard_table(form: Form, parameters: Array, rows: Array) -> Array:
    """The dam's, the reach's and each predator's hazard, of shape (sources, rows of `parameters`, cohorts)."""
    out = np.empty((2 + form.n_predators, len(parameters), len(rows)))
    each = predator_table(form)
    for d in range(len(parameters)):
        for i in range(len(rows)):
            found = hazards(form, parameters[d], rows, i, rows[i, PREY], each)
            out[0, d, i] = found.dam
            out[1, d, i] = found.reach
            for k in range(form.n_predators):
                out[2 + k, d, i] = each[k, HAZARD] if form.n_predators > 1 else found.predation
    return out


@kernel
def death_shares(form: Form, parameters: Array, rows: Array) -> Array:
    """With depletion, the reach's and each predator's share of their deaths: (sources, rows of `parameters`, cohorts).

    A source kills ∫ (its rate / the whole rate) dN. That is not its share of the hazard, since most prey die early,
    while they are many and the predators are swamped.
    """
    out = np.zeros((1 + form.n_predators, len(parameters), len(rows)))
    each = predator_table(form)
    for d in range(len(parameters)):
        for i in range(len(rows)):
            found = hazards(form, parameters[d], rows, i, rows[i, PREY], each)
            fallen = min(found.reach + found.predation, _MOST_PANELS)
            n_panels = math.ceil(fallen) if fallen > 0 else 0
            total = 0.0
            for panel in range(n_panels):
                for node in range(len(_NODES)):
                    alive = math.exp(-fallen * (panel + (_NODES[node] + 1) / 2) / n_panels)
                    prey = rows[i, PREY] * alive
                    weight = _WEIGHTS[node] * alive
                    spent = weight / max(_rate_at(form.power, prey, found.background, each), 1e-300)
                    total += weight
                    out[0, d, i] += spent * found.background
                    for k in range(form.n_predators):
                        out[1 + k, d, i] += (
                            spent * each[k, _ATTACK] * _per_predator(form.power, prey, each[k, _GAMMA])[0]
                        )
            for k in range(len(out)):
                out[k, d, i] /= max(total, 1e-300)
    return out
