"""Equilibrium reference points of a curve."""

import math

import numpy as np
import pandas as pd

from survest._core.jit import kernel
from survest._core.types import Array
from survest.recruitment.curves import curve_at
from survest.recruitment.likelihood import BETA, SHAPE

_NAMES = ("S_MSY", "U_MSY", "MSY", "max_recruitment", "replacement")
_SURPLUS_RISES, _RECRUITS_RISE, _REPLACES = range(3)
# Scaled spawners are searched from exp(-_REACH) to exp(_REACH).
_REACH = 60.0


@kernel
def _holds(test: int, log_s: float, curve: tuple[int, float, float, float]) -> bool:
    family, beta, shape, log_gain = curve
    survival, elasticity = curve_at(family, math.exp(log_s), beta, shape)
    if test == _RECRUITS_RISE:
        return elasticity > 1e-13
    return math.exp(log_gain + survival) * (elasticity if test == _SURPLUS_RISES else 1.0) > 1.0


@kernel
def _last(test: int, curve: tuple[int, float, float, float]) -> float:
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
def solve_points(family: int, estimates: Array, levels: Array, per_recruit: float, adult_survival: float) -> Array:
    """The points of each row of `estimates`, whose ln α is in `levels`, in units of the largest spawners."""
    out = np.empty((len(levels), len(_NAMES)))
    for r in range(len(levels)):
        beta = estimates[r, BETA]
        shape = estimates[r, SHAPE]
        curve = (family, beta, shape, levels[r] + math.log(per_recruit / (1 - adult_survival)))
        best = _last(_SURPLUS_RISES, curve)
        peak = _last(_RECRUITS_RISE, curve)
        at = min(max(best, math.exp(-_REACH)), math.exp(_REACH))
        growth = adult_survival + per_recruit * math.exp(levels[r] + curve_at(family, at, beta, shape)[0])
        surplus = max(growth - 1, 0.0)
        out[r, 0] = best if surplus > 0 else 0.0
        out[r, 1] = surplus / (1 + surplus)
        out[r, 2] = surplus * (at if best < math.inf else best) if surplus > 0 else 0.0
        peak = max(peak, math.exp(-_REACH))
        out[r, 3] = peak * math.exp(levels[r] + curve_at(family, peak, beta, shape)[0]) if peak < math.inf else peak
        out[r, 4] = _last(_REPLACES, curve)
    return out


def points_table(points: Array, draws: Array, largest: float, tail: float) -> pd.DataFrame:
    """Estimates with percentile intervals. A point that the curve lacks is NaN, and its note says why."""
    units = np.array([largest, 1, largest, largest, largest])
    limits = np.quantile(draws, [tail, 1 - tail], axis=0, method="nearest") * units
    table = pd.DataFrame({"estimate": points * units, "lower": limits[0], "upper": limits[1], "note": ""}, index=_NAMES)
    reasons = {
        "None: the stock cannot replace itself at any size.": (
            points[4] == 0,
            ["S_MSY", "U_MSY", "MSY", "replacement"],
        ),
        "None: the surplus grows without limit.": (points[0] == np.inf, ["S_MSY", "U_MSY", "MSY"]),
        "None: the surplus is largest as spawners go to 0.": (points[0] == 0 < points[4], ["S_MSY", "U_MSY", "MSY"]),
        "None: recruitment grows without limit.": (points[3] == np.inf, ["max_recruitment"]),
        "None: the stock more than replaces itself at every size.": (points[4] == np.inf, ["replacement"]),
    }
    for note, (holds, names) in reasons.items():
        if holds:
            table.loc[names, ["estimate", "note"]] = np.nan, note
    return table
