"""Equilibrium reference points of a curve."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from survest._core.jit import kernel
from survest._core.types import Array
from survest.recruitment.curves import curve_at
from survest.recruitment.dynamics import Life
from survest.recruitment.fitting import Fit
from survest.recruitment.likelihood import BETA, INTERCEPT, SHAPE
from survest.recruitment.specification import Specification

_NAMES = ("S_MSY", "U_MSY", "MSY", "max_recruitment", "replacement")
_S_MSY, _U_MSY, _MSY, _MOST_RECRUITS, _REPLACEMENT = range(len(_NAMES))
_SURPLUS_RISES, _RECRUITS_RISE, _REPLACES = range(3)
# Scaled spawners are searched from exp(-_REACH) to exp(_REACH).
_REACH = 60.0
_TINY_BETA = 1e-12
# A point below this share of the fewest spawners is set by where the search stopped, and not by the data.
_UNSEEN = 0.01


class _Curve(NamedTuple):
    family: int
    beta: float
    shape: float
    log_gain: float  # ln of α times the spawners that a recruit adds over its life


@kernel
def _holds(test: int, log_s: float, curve: _Curve) -> bool:
    survival, elasticity = curve_at(curve.family, math.exp(log_s), curve.beta, curve.shape)
    if test == _RECRUITS_RISE:
        return elasticity > 1e-13
    return math.exp(curve.log_gain + survival) * (elasticity if test == _SURPLUS_RISES else 1.0) > 1.0


@kernel
def _last(test: int, curve: _Curve) -> float:
    """The largest scaled spawners at which a test holds: 0 if it never does, inf if it never stops."""
    low = _REACH
    while not _holds(test, low, curve):
        low -= 0.125
        if low < -_REACH:
            return 0.0
    high = low + 0.125
    if low == _REACH:
        return math.inf
    for _ in range(48):
        middle = (low + high) / 2
        low, high = (middle, high) if _holds(test, middle, curve) else (low, middle)
    return math.exp(low)


@kernel
def _solve_points(family: int, estimates: Array, life: Life) -> Array:
    """The points of each row of `estimates`, in units of the largest spawners."""
    out = np.empty((len(estimates), len(_NAMES)))
    for r in range(len(estimates)):
        beta = estimates[r, BETA]
        shape = estimates[r, SHAPE]
        level = estimates[r, INTERCEPT]
        curve = _Curve(family, beta, shape, level + math.log(life.per_recruit / (1 - life.adult_survival)))
        best = _last(_SURPLUS_RISES, curve)
        peak = _last(_RECRUITS_RISE, curve)
        at = min(max(best, math.exp(-_REACH)), math.exp(_REACH))
        growth = life.adult_survival + life.per_recruit * math.exp(level + curve_at(family, at, beta, shape)[0])
        surplus = max(growth - 1, 0.0)
        out[r, _S_MSY] = best if surplus > 0 else 0.0
        out[r, _U_MSY] = surplus / (1 + surplus)
        out[r, _MSY] = surplus * (at if best < math.inf else best) if surplus > 0 else 0.0
        peak = max(peak, math.exp(-_REACH))
        out[r, _MOST_RECRUITS] = (
            peak * math.exp(level + curve_at(family, peak, beta, shape)[0]) if peak < math.inf else peak
        )
        out[r, _REPLACEMENT] = _last(_REPLACES, curve)
    return out


def solve_points(spec: Specification, fit: Fit, estimates: Array, life: Life) -> Array:
    """The points of each row of `estimates`. One that only a bound holds back is at its limit, 0 or inf."""
    curve = spec.curve
    estimates = estimates.copy()
    # U_MSY does not depend on the size of β, so at β = 0 it is the limit from above.
    is_flat = (estimates[:, BETA] == 0) & (not curve.has_constant_elasticity)
    estimates[is_flat, BETA] = _TINY_BETA
    points = _solve_points(curve.family, estimates, life)
    smallest = fit.series.s.min()
    is_low = (
        (points[:, _S_MSY] < _UNSEEN * smallest)
        & (points[:, _REPLACEMENT] > smallest)
        & (not curve.has_constant_elasticity)
    )
    if curve.has_kinks:
        is_flat = estimates[:, BETA] < 1 + 1e-8
        is_low = (estimates[:, BETA] * smallest > 1 - 1e-8) & (points[:, _REPLACEMENT] > 0)
    for place in (_S_MSY, _MSY, _MOST_RECRUITS, _REPLACEMENT):
        points[is_flat & (points[:, place] > 0), place] = np.inf
    points[is_low, _S_MSY] = 0.0
    points[is_low, _U_MSY] = 1.0
    return points


def points_table(points: Array, draws: Array, largest: float, tail: float) -> pd.DataFrame:
    """Estimates with percentile intervals. A point that the curve lacks is NaN, and its note says why."""
    units = np.array([largest, 1, largest, largest, largest])
    limits = np.quantile(draws, [tail, 1 - tail], axis=0, method="nearest") * units
    table = pd.DataFrame({"estimate": points * units, "lower": limits[0], "upper": limits[1], "note": ""}, index=_NAMES)
    of_harvest = ["S_MSY", "U_MSY", "MSY"]
    reasons = [
        (
            points[_REPLACEMENT] == 0,
            [*of_harvest, "replacement"],
            "None: the stock cannot replace itself at any size. If recruits are in other units than spawners, or are "
            "young, set spawners_per_recruit.",
        ),
        (points[_S_MSY] == np.inf, of_harvest, "None: as far as the data show, the surplus grows without limit."),
        (
            points[_S_MSY] == 0 < points[_REPLACEMENT],
            ["S_MSY", "U_MSY"],
            "None: recruits do not fall even at the fewest spawners seen, so the surplus seems largest as spawners "
            "go to 0.",
        ),
        (
            points[_MOST_RECRUITS] == np.inf,
            ["max_recruitment"],
            "None: as far as the data show, recruitment grows without limit.",
        ),
        (points[_REPLACEMENT] == np.inf, ["replacement"], "None: the stock more than replaces itself at every size."),
    ]
    for holds, names, note in reasons:
        if holds:
            table.loc[names, ["estimate", "note"]] = np.nan, note
    return table
