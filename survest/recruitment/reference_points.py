"""Equilibrium reference points of a curve."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from survest._core.jit import kernel
from survest._core.types import Array
from survest.recruitment.curves import curve_at
from survest.recruitment.dynamics import Life
from survest.recruitment.likelihood import BETA, INTERCEPT, SHAPE

_NAMES = ("S_MSY", "U_MSY", "MSY", "max_recruitment", "replacement")
_S_MSY, _U_MSY, _MSY, _MOST_RECRUITS, _REPLACEMENT = range(len(_NAMES))
_SURPLUS_RISES, _RECRUITS_RISE, _REPLACES = range(3)
# Scaled spawners are searched from exp(-_REACH) to exp(_REACH).
_REACH = 60.0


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
def solve_points(family: int, estimates: Array, life: Life) -> Array:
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


def points_table(points: Array, draws: Array, largest: float, tail: float) -> pd.DataFrame:
    """Estimates with percentile intervals. A point that the curve lacks is NaN, and its note says why."""
    units = np.array([largest, 1, largest, largest, largest])
    limits = np.quantile(draws, [tail, 1 - tail], axis=0, method="nearest") * units
    table = pd.DataFrame({"estimate": points * units, "lower": limits[0], "upper": limits[1], "note": ""}, index=_NAMES)
    reasons = {
        "None: the stock cannot replace itself at any size.": (
            points[_REPLACEMENT] == 0,
            ["S_MSY", "U_MSY", "MSY", "replacement"],
        ),
        "None: the surplus grows without limit.": (points[_S_MSY] == np.inf, ["S_MSY", "U_MSY", "MSY"]),
        "None: the surplus is largest as spawners go to 0.": (
            points[_S_MSY] == 0 < points[_REPLACEMENT],
            ["S_MSY", "U_MSY", "MSY"],
        ),
        "None: recruitment grows without limit.": (points[_MOST_RECRUITS] == np.inf, ["max_recruitment"]),
        "None: the stock more than replaces itself at every size.": (points[_REPLACEMENT] == np.inf, ["replacement"]),
    }
    for note, (holds, names) in reasons.items():
        if holds:
            table.loc[names, ["estimate", "note"]] = np.nan, note
    return table
