"""Stock-recruit curves, as log survival less ln α. Spawners `s` are divided by their training maximum.

    DERISO        ln(1 - βγs) / γ                 Deriso and Schnute's: γ = 0 is Ricker, -1 Beverton-Holt, 1 Schaefer
    SHEPHERD      -ln(1 + (βs)^γ)
    DEPENSATORY   (γ - 1) ln s - ln(1 + (βs)^γ)
    POWER         (β - 1) ln s                    Cushing's
    HOCKEY        -ln max(1, βs)
    FLAT          0

The first is the curve of Minto et al. (2008).

To add a curve:

1. Append a code, since pickles hold the old ones, and add a row to `CURVES`. `Curve` says what its fields mean.
2. Give the code a branch of `curve_at`, `tangents` and `beta_from`; and of `alpha_power`, if α is not the slope at the
   origin. `find_curve` refuses a curve that lacks one. Plain derivatives will do for the tangents unless they vanish,
   and `beta_from` may return its coordinate.
3. If its β needs other starting values, add them in `_beta_starts`, in `recruitment/fitting/fit.py`.
4. Add its formula to `FORMULAS` in `tests/recruitment/test_estimator.py`. The stress test finds it unaided.
5. Add it to the docstring of `HeteroscedasticStockRecruit`, to the guide, and to `CURVES` in `_command/options.py`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from survest._core.compiled.jit import formula, inner_kernel, kernel, row_kernel
from survest._core.inputs.arguments import check_choice
from survest._core.types import Array

FLAT, DERISO, SHEPHERD, DEPENSATORY, POWER, HOCKEY = range(6)
_DERISO_SHAPES = (-10.0, -4.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)
_POWER_SHAPES = (0.1, 0.3, 0.6, 1.0, 1.5, 2.2, 3.5, 6.0, 10.0)


class Curve(NamedTuple):
    """What the code outside the kernels needs to know of a curve."""

    family: int  # its branch in the kernels
    shape: float | None = 0.0  # None where the user gives it or it is estimated
    shape_starts: tuple[float, ...] = ()  # for an estimated shape; the first and last are its bounds
    shape_limits: tuple[float, float] = (0.1, 10.0)  # for a shape that the user gives
    has_beta: bool = True
    beta_is_exponent: bool = False  # rather than a rate per spawner: `alpha_power` is β less 1
    shape_sets_units: bool = False  # α's units depend on the shape: `alpha_power` is the shape less 1
    has_kinks: bool = False  # the likelihood has one in β at each observation
    stretch: float = 1.0  # the most by which `beta_from` slows its coordinate

    @property
    def has_constant_elasticity(self) -> bool:
        """Whether d ln R / d ln S is the same at every S."""
        return self.beta_is_exponent or not self.has_beta

    def is_linear_in_beta(self, shape: float | None) -> bool:
        """Whether log survival is linear in β, so that least squares can give β."""
        return self.beta_is_exponent or (self.family == DERISO and shape == 0)


CURVES = {
    "density_independent": Curve(FLAT, has_beta=False),
    "ricker": Curve(DERISO, stretch=math.sqrt(2)),
    "beverton_holt": Curve(DERISO, -1.0, stretch=math.sqrt(2)),
    "schaefer": Curve(DERISO, 1.0, stretch=math.sqrt(2)),
    "deriso_schnute": Curve(DERISO, None, _DERISO_SHAPES, (-1e4, 10.0), stretch=math.sqrt(2)),
    "shepherd": Curve(SHEPHERD, None, _POWER_SHAPES),
    "cushing": Curve(POWER, beta_is_exponent=True),
    "hockey_stick": Curve(HOCKEY, has_kinks=True),
    "depensatory_beverton_holt": Curve(DEPENSATORY, None, _POWER_SHAPES, shape_sets_units=True),
}


class CurveValues(NamedTuple):
    """A curve's values at an array of spawners."""

    survival: Array  # its log, less ln α
    elasticity: Array
    tangents: Array  # (2, spawners)


@row_kernel
def curve_at(family: int, s: float, beta: float, shape: float) -> tuple[float, float]:
    """Log survival less ln α, and the elasticity d ln R / d ln S. Past a curve's end, they are -inf and 0."""
    if family == DERISO:
        x = beta * shape * s
        if x >= 1.0:
            return -math.inf, 0.0
        return (math.log1p(-x) / shape if abs(x) > 1e-17 else -beta * s), 1.0 - beta * s / (1.0 - x)
    if family == SHEPHERD:
        crowding = (beta * s) ** shape
        return -math.log1p(crowding), 1.0 - shape + shape / (1.0 + crowding)
    if family == DEPENSATORY:
        crowding = (beta * s) ** shape
        return _log_power(s, shape - 1.0) - math.log1p(crowding), shape / (1.0 + crowding)
    if family == POWER:
        return _log_power(s, beta - 1.0), beta
    if family == HOCKEY and beta * s > 1.0:
        return -math.log(beta * s), 0.0
    if family in (FLAT, HOCKEY):
        return 0.0, 1.0
    return math.nan, math.nan


@inner_kernel
def _log_power(s: float, power: float) -> float:
    return power * np.log(s) if power != 0.0 else 0.0


@row_kernel
def tangents(family: int, s: float, beta: float, shape: float) -> tuple[float, float]:
    """Two columns that, with an intercept, span the curve's derivatives in β and in its shape.

    The derivatives themselves vanish or become collinear as β goes to 0 or to infinity. These do not.
    """
    if family == DERISO:
        x = beta * shape * s
        if x >= 1.0:
            return 0.0, 0.0
        bend = (math.log1p(-x) + x / (1 - x)) / x**2 if abs(x) > 1e-3 else 0.5 + x * (2 / 3 + x * (0.75 + 0.8 * x))
        return (1.0 - s) / (1.0 - x), s * s * bend
    log_s = math.log(max(s, 1e-300))
    if family in (SHEPHERD, DEPENSATORY):
        power = s**shape
        strength = beta**shape
        share = (1.0 + strength) / (1.0 + strength * power)
        return (power - 1.0) * share, log_s * share * (power if family == SHEPHERD else 1.0)
    if family == POWER:
        return log_s, 0.0
    if family in (FLAT, HOCKEY):
        return 1.0 * (beta * s > 1.0), 0.0
    return math.nan, math.nan


@inner_kernel
def beta_from(family: int, coordinate: float, shape: float) -> float:
    """β from the optimiser's coordinate, which is 0 at its lower bound and keeps 1 - βγs positive."""
    if family == DERISO and shape != 0.0:
        return -math.expm1(-shape * coordinate / math.hypot(1.0, shape)) / shape
    if family in (SHEPHERD, DEPENSATORY):
        return math.expm1(shape * coordinate) ** (1.0 / shape)
    if family == HOCKEY:
        return math.exp(coordinate)
    return coordinate if family in (FLAT, DERISO, POWER) else math.nan


@formula
def alpha_power(family: int, beta: float, shape: float) -> float:
    """The power of spawners in survival near the origin, which gives α its units. 0 where α is a slope."""
    return beta - 1.0 if family == POWER else shape - 1.0 if family == DEPENSATORY else 0.0


@kernel
def _evaluate(family: int, s: Array, beta: float, shape: float, out: Array) -> None:
    for i in range(len(s)):
        out[0, i], out[1, i] = curve_at(family, s[i], beta, shape)
        out[2, i], out[3, i] = tangents(family, s[i], beta, shape)


def evaluate(family: int, s: Array, beta: float, shape: float) -> CurveValues:
    """`curve_at` and `tangents` at each of `s`."""
    rows = np.empty((4, len(s)))
    _evaluate(family, s, beta, shape, rows)
    return CurveValues(rows[0], rows[1], rows[2:])


def find_curve(name: str) -> Curve:
    """The curve of this name, unless a function here lacks its branch."""
    curve = CURVES[check_choice("curve", name, CURVES)]
    if missing := _missing_branches(curve):
        raise NotImplementedError(
            f"The {name} curve is not built yet. It still needs a branch of {' and '.join(missing)}, in "
            "recruitment/model/curves.py."
        )
    if (flag := _inconsistent_flag(curve)) is not None:
        raise NotImplementedError(f"The {name} curve is not built yet. Its {flag} disagrees with its alpha_power.")
    return curve


def _inconsistent_flag(curve: Curve) -> str | None:
    """The name of any flag of a curve that disagrees with `alpha_power`. The standard error of α relies on two."""
    power = alpha_power(curve.family, 1.0, 1.0)
    if alpha_power(curve.family, 2.0, 1.0) - power != curve.beta_is_exponent:
        return "beta_is_exponent"
    return "shape_sets_units" if alpha_power(curve.family, 1.0, 2.0) - power != curve.shape_sets_units else None


@functools.cache
def _missing_branches(curve: Curve) -> list[str]:
    """The functions that give NaN for a curve; and `alpha_power`, if it disagrees with the elasticity at the origin."""
    family = curve.family
    shape = 1.5 if curve.shape is None else curve.shape
    power = curve_at(family, 1e-12, 0.3, shape)[1] - 1
    is_missing = {
        "curve_at": math.isnan(power),
        "tangents": math.isnan(tangents(family, 0.5, 0.3, shape)[0]),
        "beta_from": math.isnan(beta_from(family, 0.3, shape)),
        "alpha_power": abs(power - alpha_power(family, 0.3, shape)) > 1e-3,
    }
    return [name for name, lacks in is_missing.items() if lacks]
