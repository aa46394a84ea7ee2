"""How the variance of log survival changes with spawners (Minto et al. 2008).

    CONSTANT      exp(η0)
    LOGLINEAR     exp(η0 + η1 s)                      their equation 3
    MECHANISTIC   σδ² + (d ln R / d ln S)² σε²        their equation 14

Each is a scale, exp(η0) or σδ², times a function of one slope, η1 or σε² / σδ². A new form also needs its parameters
and flags, outside this file, and `find_variance` refuses it with a list of that work.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from survest._core.compiled.jit import formula, inner_kernel
from survest._core.inputs.arguments import check_choice
from survest.recruitment.model.curves import curve_at

CONSTANT, LOGLINEAR, MECHANISTIC = range(3)


class Variance(NamedTuple):
    """A form of the variance. Its slope is η1, or σε² / σδ² for the mechanistic one."""

    code: int
    starts: tuple[float, ...]  # of the slope's coordinate; the first and last are its bounds


VARIANCES = {
    "constant": Variance(CONSTANT, (0.0,)),
    "loglinear": Variance(LOGLINEAR, (-30.0, -20, -13, -8, -5, -3, -1.5, 0, 1.5, 3, 5, 8, 13, 20, 30)),
    "mechanistic": Variance(MECHANISTIC, (0.0, 0.5, 1.2, 2.2, 3.5, 5.0, 7.0, math.log1p(1e4))),
}


def find_variance(name: str) -> Variance:
    """The form of this name, unless it is one for which the package has no formulas."""
    variance = VARIANCES[check_choice("variance", name, VARIANCES)]
    if variance.code not in (CONSTANT, LOGLINEAR, MECHANISTIC):
        raise NotImplementedError(
            f"The {name} variance is not built yet. It still needs a branch of log_variance, log_variance_change and "
            "slope_from, and then its code in find_variance, in recruitment/model/variances.py; its parameters in "
            "list_parameters, in recruitment/results/intervals.py; and its flags in fit_at, in "
            "recruitment/fitting/fit.py."
        )
    return variance


@formula
def variance_after_compensation(elasticity: Any, larval_variance: Any) -> Any:
    """The part of σε² that remains after density dependence: equation 14 of Minto et al., less σδ²."""
    return larval_variance * elasticity**2


@formula
def log_variance(code: int, s: Any, elasticity: Any, slope: float) -> Any:
    """The log of the error variance, less η0 or ln σδ²."""
    return np.log1p(variance_after_compensation(elasticity, slope)) if code == MECHANISTIC else slope * s


@inner_kernel
def capped_log_variance(code: int, family: int, s: float, beta: float, shape: float, slope: float) -> float:
    """`log_variance` on a curve, capped at its value for the most spawners seen. Otherwise paths would overflow."""
    if code != MECHANISTIC:
        return log_variance(code, min(s, 1.0) if slope > 0 else s, 1.0, slope)
    own = log_variance(code, s, curve_at(family, s, beta, shape)[1], slope)
    return own if s <= 1.0 else min(own, log_variance(code, 1.0, curve_at(family, 1.0, beta, shape)[1], slope))


def log_variance_change(code: int, s: Any, elasticity: Any, slope: float) -> Any:
    """The derivative of `log_variance` in the slope."""
    if code == MECHANISTIC:
        return variance_after_compensation(elasticity, 1.0) * np.exp(-log_variance(code, s, elasticity, slope))
    return s


@formula
def slope_from(code: int, coordinate: float, span: float) -> float:
    """The slope at the optimiser's coordinate, for scaled spawners whose range is `span`."""
    return math.expm1(coordinate) if code == MECHANISTIC else coordinate / span
