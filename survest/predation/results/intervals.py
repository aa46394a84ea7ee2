"""Profile-likelihood intervals, which stay open where the likelihood is flat.

An interval holds the values at which the log-likelihood, maximised over all else by L-BFGS-B, is within z² / 2 of its
maximum. The ends are bracketed by growing steps, and found by Brent's method.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from survest._bayes import mode
from survest._bayes.target import Target
from survest._core.parallel import watched
from survest._core.stats.descent import WALL, minimise
from survest._core.types import Array
from survest.predation.fitting import parameters
from survest.predation.fitting.fit import WIDEST, Fit, on_normal_scale
from survest.predation.model.specification import Specification

_STEP = 1e-5
_MOST_STEPS = 200  # they grow by 1.6 times up to a twentieth of the reach, so this many cover any reach


class _Profile:
    """The highest likelihood with some `quantity` of the coordinates held at a value.

    The quantity is linear in coordinate j, so the other coordinates fix that one.
    """

    def __init__(self, target: Target, quantity: Callable[[Array], Array], starts: list[Array], j: int) -> None:
        self.target = target
        self.quantity = quantity
        self.starts = starts
        self.last = starts[0]
        self.j = j
        self.free = np.arange(len(starts[0])) != j

    @np.errstate(all="ignore")  # far along a ridge a parameter overflows, and the likelihood there counts as 0
    def _descent(self, others: Array, value: float) -> tuple[float, Array]:
        x = np.insert(others, self.j, 0.0)
        steps = _STEP * np.eye(len(x))
        found = self.quantity(np.vstack([x, x + steps, x - steps]))
        slopes = (found[1 : len(x) + 1] - found[len(x) + 1 :]) / (2 * _STEP)
        x[self.j] = (value - found[0]) / slopes[self.j]
        height, gradient = self.target.evaluate(x)
        return min(-height, WALL), np.nan_to_num(gradient[self.j] * slopes / slopes[self.j] - gradient)[self.free]

    def __call__(self, value: float, is_thorough: bool = False) -> float:
        if not self.free.any():
            return -self._descent(np.empty(0), value)[0]
        # The bounds move along a ridge with the search, so that they cannot be what ends an interval.
        near = np.array([self.last, *self.starts])[:, self.free]
        bounds = optimize.Bounds(near.min(axis=0) - 1.5 * mode.REACH, near.max(axis=0) + 1.5 * mode.REACH)
        descent = functools.partial(self._descent, value=value)
        climbs = (
            minimise(descent, start[self.free], bounds=bounds, ftol=1e-12, gtol=1e-6)
            for start in [self.last, *self.starts * is_thorough]
        )
        best = min(climbs, key=lambda result: result.value)
        self.last = np.insert(best.point, self.j, 0.0)
        return -best.value


def _end(profile: _Profile, floor: float, estimate: float, step: float, reach: float) -> float:
    """The first value, going from the estimate by `step` and more, at which the profile is below `floor`."""
    inner = estimate
    for _ in range(_MOST_STEPS):
        if not abs(inner - estimate) < reach:
            break
        outer = inner + step
        if profile(outer) < floor and profile(outer, True) < floor:
            if profile(inner, True) <= floor:
                return inner
            # On a ridge, a search from the last optimum can find a better one than it did before.
            excess = functools.cache(lambda value: profile(value, True) - floor)
            if excess(inner) <= 0:
                return inner
            if excess(outer) < 0:
                return optimize.brentq(excess, inner, outer, xtol=1e-6 * abs(step))
        inner = outer
        step = np.copysign(min(1.6 * abs(step), reach / 20), step)  # a longer one would lose a ridge
    return np.copysign(np.inf, step)


class Profiler:
    """A fit's maximum, from which any quantity can be profiled."""

    def __init__(self, spec: Specification, fit: Fit, tail: float) -> None:
        self.target = fit.model.target(spec)
        self.starts = parameters.starting_points(spec, fit.model.priors, fit.model.rows)
        self.peak, height, _ = mode.find_mode(self.target, self.starts)
        self.root = mode.curvature_root(self.target, self.peak, WIDEST)[0]
        self.z = -special.ndtri(tail)
        self.floor = height - self.z**2 / 2

    def interval(self, quantity: Callable[[Array], Array], j: int) -> list[float]:
        """The two ends of a quantity that is linear in coordinate j; infinite where nothing is ruled out."""
        estimate, moved = quantity(np.vstack([self.peak, self.peak - np.eye(len(self.peak))[j]]))
        se = float(np.linalg.norm(quantity(self.peak + 1e-4 * self.root) - estimate)) / 1e-4
        # A flat likelihood may have carried the estimate to a bound, so the way back is longer than the way on.
        reach = max(2 * mode.REACH * abs(moved - estimate), 10 * se)
        profiles = ((sign, _Profile(self.target, quantity, [self.peak, self.starts[0]], j)) for sign in (-1, 1))
        return [_end(profile, self.floor, estimate, sign * max(se, 1e-9), reach) for sign, profile in profiles]


def profile_intervals(spec: Specification, fit: Fit, tail: float) -> Array:
    """Each parameter's two ends on the scale of `fit.on_normal_scale`."""
    profiler = Profiler(spec, fit, tail)

    def parameter(j: int, coordinates: Array) -> Array:
        return on_normal_scale(spec, fit.model, coordinates)[:, j]

    return np.array(
        [profiler.interval(functools.partial(parameter, j), j) for j in watched(range(len(profiler.peak)), "Intervals")]
    )
