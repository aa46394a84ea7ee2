"""From draws of a curve to each one's reference points and yields, in the data's units."""

from typing import TypeAlias

import numpy as np

from survest._core.types import Array
from survest.recruitment.fitting.likelihood import BETA, INTERCEPT, SHAPE
from survest.recruitment.model.curves import alpha_power
from survest.recruitment.model.specification import Series, chosen_covariates
from survest.recruitment.reference import equilibrium, equilibrium_by_age
from survest.recruitment.reference.at_age import AtAge
from survest.recruitment.reference.conditions import Conditions
from survest.recruitment.reference.equilibrium import Curves
from survest.recruitment.results.curve_draws import CurveDraws

# Each reference point's value in some draws, in the order of the table's rows.
Points: TypeAlias = dict[str, Array]

# The points that are numbers of spawners, and all that are numbers or biomasses of fish.
SPAWNERS = ("S_gen", "S_MSY", "S_max", "replacement")
SIZES = (*SPAWNERS, "MSY", "max_recruitment", "R0")
_TINY_BETA = 1e-12
# A point below this share of the fewest spawners is set by where the search stopped, and not by the data.
_UNSEEN = 0.01


def breaks_at_fewest(series: Series, estimates: Array) -> Array:
    """Whether a hockey stick's break is at its lower bound, for one vector of estimates or for each row."""
    return np.asarray(estimates[..., BETA] * series.s.min() > 1 - 1e-8)


class Solver:
    """The equilibria of one stock under some conditions. Each method takes vectors of estimates, one to a row."""

    def __init__(self, curve: CurveDraws, conditions: Conditions) -> None:
        self.spec = curve.spec
        self.series = curve.series
        self.conditions = conditions
        self.covariates = chosen_covariates(curve.spec, curve.series, conditions.covariates, (1,))

    def points(self, estimates: Array) -> Points:
        """Every reference point. One that only a bound holds back is at its limit, 0 or inf."""
        curves = self._off_bound(estimates)
        at_age = self.conditions.at_age
        points = dict(zip(equilibrium.COLUMNS, equilibrium.solve(curves, at_age is None).T, strict=True))
        kind = self.spec.curve
        smallest = self.series.s.min()
        is_low = (points["S_MSY"] < _UNSEEN * smallest) & (points["replacement"] > smallest)
        is_low &= not kind.has_constant_elasticity
        if kind.has_kinks:
            is_broken_low = breaks_at_fewest(self.series, estimates)
            is_low = is_broken_low & (points["replacement"] > 0)
            points["S_max"][is_broken_low] = 0.0
        if at_age is not None:
            points |= self._by_age(curves, at_age, points["replacement"])
        else:
            points["S_MSY"][is_low] = points["S_gen"][is_low] = 0.0
            points["U_MSY"][is_low] = 1.0
        return points | {name: self._in_units(points[name], estimates) for name in SIZES}

    def recruits(self, estimates: Array, spawners: Array, errors: Array | None = None) -> Array:
        """The curve at each of `spawners`; or with a standardised error for each row, the recruits of single years."""
        curves = self._curves(estimates)
        if errors is not None:  # a year's recruits scatter around the median curve
            curves = curves._replace(is_mean=False)
        largest = self.series.largest
        shocks = np.zeros(len(estimates)) if errors is None else errors
        with np.errstate(over="ignore"):
            return equilibrium.recruits_at(curves, spawners / largest, shocks) * largest

    def yields(self, estimates: Array, spawners: Array) -> Array:
        """The sustained yield of holding the stock at each of `spawners`."""
        life, at_age = self.conditions.life, self.conditions.at_age
        largest = self.series.largest
        with np.errstate(over="ignore"):
            if at_age is None:
                return life.per_recruit * self.recruits(estimates, spawners) - (1 - life.adult_survival) * spawners
            curves = self._curves(estimates)
            return equilibrium_by_age.yields_at(curves, at_age.per_recruit, spawners / largest) * largest

    def yields_by_fishing(self, estimates: Array, at_age: AtAge, fishing: Array) -> Array:
        """The sustained yield at each of some rising fishing mortalities."""
        curves = self._off_bound(estimates)
        table = at_age.per_recruit
        depletion, catch = (np.interp(fishing, table.fishing, each) for each in (table.depletion, table.catch))
        unfished = equilibrium.solve(curves, False)[:, equilibrium.COLUMNS.index("replacement")].copy()
        recruits = equilibrium_by_age.recruits_when_depleted(curves, unfished, depletion)
        return self._in_units(np.where(catch > 0, recruits, 0.0).T, estimates).T * catch

    def _curves(self, estimates: Array) -> Curves:
        levels = estimates[:, INTERCEPT:] @ self.series.columns_at(self.covariates)[:, 0]
        spec, conditions = self.spec, self.conditions
        return Curves(spec.curve.family, spec.variance.code, estimates, levels, conditions.life, conditions.is_mean)

    def _is_unlimited(self, estimates: Array) -> Array:
        """The curves whose β is at the bound where nothing limits the stock."""
        if self.spec.curve.has_kinks:
            return estimates[:, BETA] < 1 + 1e-8
        return (estimates[:, BETA] == 0) & (not self.spec.curve.has_constant_elasticity)

    def _off_bound(self, estimates: Array) -> Curves:
        """Rates and the steepness do not depend on the size of β, so at β = 0 they are the limit from above."""
        moved = estimates.copy()
        moved[self._is_unlimited(estimates) & (estimates[:, BETA] == 0), BETA] = _TINY_BETA
        return self._curves(moved)

    def _in_units(self, sizes: Array, estimates: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self._is_unlimited(estimates) & (sizes > 0), np.inf, sizes) * self.series.largest

    def _by_age(self, curves: Curves, at_age: AtAge, unfished: Array) -> Points:
        solved = equilibrium_by_age.solve_by_age(curves, at_age.per_recruit, unfished.copy())
        points = dict(zip(equilibrium_by_age.COLUMNS, solved.T, strict=True))
        # Survival that grows without limit as the spawners go to 0 outruns any F.
        power = alpha_power(curves.family, curves.estimates[:, BETA], curves.estimates[:, SHAPE])  # type: ignore[arg-type]
        points["F_crash"] = at_age.fishing_at(np.where(power < 0, np.inf, points.pop("resilience")))
        points["F_0.1"] = np.full(len(solved), at_age.f_tenth)
        points["F_40%"] = np.full(len(solved), at_age.fishing_at(-np.log(0.4)))
        return points
