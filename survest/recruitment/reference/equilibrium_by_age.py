"""Reference points of an age-structured stock: per-recruit analysis, closed by a curve (Sissenwine and Shepherd 1987).

With φ(F) the spawning biomass and y(F) the yield of one recruit, the stock is at equilibrium where φ(F) R(S) / S = 1.
So each spawning biomass S is held by one F, which is read from the table of `at_age.py`, and its yield is R(S) y(F).
Searching over S, and not over F, needs no root for each F, and passes through the corner of a hockey stick. With
e = d ln R / d ln S and d = -d ln φ / dF, yield rises with S where e y d > (1 - e) dy/dF.

    F_MSY, S_MSY, MSY   at the highest yield
    U_MSY               MSY over the biomass of all ages
    F_crash             the highest F that any S can bear
    F_0.1, F_40%        from the table alone
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.compiled.jit import kernel, row_kernel
from survest._core.types import Array
from survest.recruitment.reference.at_age import PerRecruit
from survest.recruitment.reference.equilibrium import (
    REACH,
    REPLACES,
    SURVIVAL_RISES,
    Curve,
    Curves,
    curve_of,
    edge,
    generation_before,
    growth,
    survival_at,
)

# What `solve_by_age` gives for each curve. The last is ln of the most by which the stock can multiply with no fishing.
COLUMNS = ("S_MSY", "U_MSY", "MSY", "S_gen", "F_MSY", "resilience")
_S_MSY, _U_MSY, _MSY, _S_GEN, _F_MSY, _RESILIENCE = range(len(COLUMNS))
# One step of the scan passes at most this many rows of the table, which is a quarter more F.
_MOST_ROWS = 56
_FEWEST_ROWS = 2200  # a step may always reach this row, at which the most selected age has an F of 0.007


class _State(NamedTuple):
    """The equilibrium at some spawning biomass."""

    survival: float
    elasticity: float
    depletion: float  # that the table's F must bring about. Below 0, the stock falls even with no fishing
    row: int  # of the table, at or below that F
    part: float  # of the way to the next row


@row_kernel
def _state(curve: Curve, table: PerRecruit, s: float) -> _State:
    survival, elasticity = survival_at(curve, s)
    depletion = np.log(survival * curve.life.per_recruit)
    row = min(max(int(np.searchsorted(table.depletion, depletion)) - 1, 0), len(table.depletion) - 2)
    part = (depletion - table.depletion[row]) / max(table.depletion[row + 1] - table.depletion[row], 1e-300)
    return _State(survival, elasticity, depletion, row, min(max(part, 0.0), 1.0))


@row_kernel
def _read(column: Array, state: _State) -> float:
    return column[state.row] + state.part * (column[state.row + 1] - column[state.row])


@row_kernel
def _yield_rises(table: PerRecruit, state: _State) -> bool:
    """Whether more spawners would give more. They do where no F on the grid can hold so few."""
    e = state.elasticity
    gained = e * _read(table.catch, state) * _read(table.depletion_slope, state)
    lost = (1.0 - e) * _read(table.catch_slope, state)
    return (e >= 1.0) | (state.depletion > table.depletion[-1]) | ((state.depletion > 0.0) & (gained > lost))


@kernel
def _peak(curve: Curve, table: PerRecruit, low: float, high: float) -> float:
    """The spawners at which yield stops rising, between two logs."""
    for _ in range(36):
        middle = (low + high) / 2
        if _yield_rises(table, _state(curve, table, math.exp(middle))):
            low = middle
        else:
            high = middle
    return math.exp(low)


@row_kernel
def _step(table: PerRecruit, state: _State, below_top: float) -> float:
    """How far to lower ln S, so that neither S nor F changes enough to pass over a peak."""
    row = max(state.row + _MOST_ROWS, _FEWEST_ROWS)
    last = len(table.depletion) - 1
    to_row = (table.depletion[min(row, last)] - state.depletion) / (1.0 - state.elasticity)
    longest = 0.125 if below_top < 10.0 else 2.0
    return longest if state.elasticity >= 1.0 or row > last else min(max(to_row, 1e-9), longest)


@kernel
def _scan(curve: Curve, table: PerRecruit, unfished: float) -> tuple[float, float, float]:
    """S_MSY, MSY and the resilience. ln S is scanned down from the unfished stock, and the highest peak is kept."""
    if unfished == math.inf:
        return unfished, unfished, np.log(max(growth(curve, math.exp(-REACH)), growth(curve, math.exp(REACH))))
    best = unfished
    top = high = math.log(best)
    above = _state(curve, table, best)
    rose = False
    highest = resilience = 0.0
    for _ in range(2000):
        low = high - _step(table, above, top - high)
        state = _state(curve, table, math.exp(low))
        rises = _yield_rises(table, state)
        if rises and not rose:
            s = _peak(curve, table, low, high)
            at_peak = _state(curve, table, s)
            catch = s * at_peak.survival * _read(table.catch, at_peak)
            if catch > highest:
                best = s
                highest = catch
        resilience = max(resilience, state.depletion)
        if state.elasticity > 1.0 >= above.elasticity:  # survival peaks here, as with depensation
            resilience = max(resilience, np.log(growth(curve, edge(SURVIVAL_RISES, curve, low, high, 0.0))))
        if low < -REACH:
            break
        high, above, rose = low, state, rises
    return best, highest, resilience


@kernel
def _solve(curve: Curve, table: PerRecruit, unfished: float, out: Array) -> None:
    out[_S_MSY], out[_MSY], out[_RESILIENCE] = _scan(curve, table, unfished)
    state = _state(curve, table, min(out[_S_MSY], math.exp(REACH)))
    out[_U_MSY] = _read(table.catch, state) / _read(table.biomass, state)
    out[_S_GEN] = generation_before(curve, out[_S_MSY])
    out[_F_MSY] = _read(table.fishing, state) if state.depletion < table.depletion[-1] else math.inf


@kernel
def solve_by_age(curves: Curves, table: PerRecruit, unfished: Array) -> Array:
    """The `COLUMNS` of each curve, given its scaled spawners with no fishing. All are 0 where it has none."""
    out = np.zeros((len(unfished), len(COLUMNS)))
    for r in range(len(out)):
        if unfished[r] > 0:
            _solve(curve_of(curves, r), table, unfished[r], out[r])
    return out


@kernel
def yields_at(curves: Curves, table: PerRecruit, s: Array) -> Array:
    """Each curve's scaled yield when it is held at each of `s`; 0 where no F can hold it there."""
    out = np.zeros((len(curves.levels), len(s)))
    for r in range(len(out)):
        curve = curve_of(curves, r)
        for j in range(len(s)):
            state = _state(curve, table, s[j])
            if s[j] > 0 and 0 < state.depletion <= table.depletion[-1]:
                out[r, j] = s[j] * state.survival * _read(table.catch, state)
    return out


@kernel
def recruits_when_depleted(curves: Curves, unfished: Array, depletions: Array) -> Array:
    """Each curve's scaled recruits at its upper equilibrium, at each of some rising `depletions`."""
    out = np.zeros((len(unfished), len(depletions)))
    for r in range(len(out)):
        curve = curve_of(curves, r)
        top = low = math.log(min(max(unfished[r], math.exp(-REACH)), math.exp(REACH)))
        high = top + 0.125
        for j in range(len(depletions)):
            goal = math.exp(depletions[j])
            while low > -REACH and not growth(curve, math.exp(low)) > goal:  # each pass lowers it by 0.02 or more
                high = low
                low -= 0.02 if top - low < 10.0 else 1.0
            if low >= REACH:
                out[r, j] = math.inf
            elif low > -REACH:
                s = edge(REPLACES, curve, low, high, goal)
                out[r, j] = s * survival_at(curve, s)[0]
    return out
