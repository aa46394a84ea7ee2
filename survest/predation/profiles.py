"""Profile-likelihood intervals, which stay open where the likelihood is flat."""

import numpy as np
from scipy import optimize, special

from survest._bayes import mode
from survest._core.parallel import watched
from survest._core.types import Array
from survest.predation import fitting, parameters
from survest.predation.cohorts import Data
from survest.predation.specification import Specification

_STEP = 1e-5


class _Profile:
    """The highest likelihood with parameter j held at a value on the scale of `fitting.on_normal_scale`.

    That value is straight in coordinate j, so the other coordinates fix it.
    """

    def __init__(self, spec: Specification, model: fitting.Model, starts: list[Array], j: int) -> None:
        self.spec = spec
        self.model = model
        self.target = model.target(spec)
        self.starts = starts
        self.last = starts[0]
        self.j = j
        self.free = np.arange(len(starts[0])) != j

    def _descent(self, others: Array, value: float) -> tuple[float, Array]:
        x = np.insert(others, self.j, 0.0)
        steps = _STEP * np.eye(len(x))
        found = fitting.on_normal_scale(self.spec, self.model, np.vstack([x, x + steps, x - steps]))[:, self.j]
        slopes = (found[1 : len(x) + 1] - found[len(x) + 1 :]) / (2 * _STEP)
        x[self.j] = (value - found[0]) / slopes[self.j]
        height, gradient = self.target.evaluate(x)
        return min(-height, 1e12), np.nan_to_num(gradient[self.j] * slopes / slopes[self.j] - gradient)[self.free]

    def __call__(self, value: float, is_thorough: bool = False) -> float:
        if not self.free.any():
            return -self._descent(np.empty(0), value)[0]
        # The bounds move along a ridge with the search, so that they cannot be what ends an interval.
        near = np.array([self.last, *self.starts])[:, self.free]
        bounds = optimize.Bounds(near.min(axis=0) - 1.5 * mode.REACH, near.max(axis=0) + 1.5 * mode.REACH)
        options = {"ftol": 1e-12, "gtol": 1e-6}
        climbs = (
            optimize.minimize(
                self._descent, start[self.free], (value,), "L-BFGS-B", jac=True, bounds=bounds, options=options
            )
            for start in [self.last, *self.starts * is_thorough]
        )
        best = min(climbs, key=lambda result: result.fun)
        self.last = np.insert(best.x, self.j, 0.0)
        return -best.fun


def _end(profile: _Profile, floor: float, estimate: float, step: float, reach: float) -> float:
    """The first value, going from the estimate by `step` and more, at which the profile is below `floor`."""
    inner = estimate
    while abs(inner - estimate) < reach:
        outer = inner + step
        if profile(outer) < floor and profile(outer, True) < floor:
            if profile(inner, True) <= floor:
                return inner
            return optimize.brentq(lambda value: profile(value, True) - floor, inner, outer, xtol=1e-6 * abs(step))
        inner = outer
        step *= 1.6
    return np.copysign(np.inf, step)


def profile_intervals(spec: Specification, data: Data, fit: fitting.Fit, tail: float) -> Array:
    """Each parameter's two ends on the scale of `fitting.on_normal_scale`, infinite where nothing is ruled out."""
    assert fit.maximum is not None
    model = fit.model
    starts = parameters.starting_points(spec, model.priors, data.rows)
    peak, height, _ = mode.find_mode(model.target(spec), starts)
    estimates = fitting.on_normal_scale(spec, model, peak)
    units = np.abs(np.diagonal(fitting.on_normal_scale(spec, model, peak - np.eye(len(peak))) - estimates))
    floor = height - special.ndtri(tail) ** 2 / 2
    ends = np.empty((len(peak), 2))
    for j in watched(range(len(peak)), "Intervals"):
        # A flat likelihood may have carried the estimate to a bound, so the way back is longer than the way on.
        reach = max(2 * mode.REACH * units[j], 10 * fit.maximum.se[j])
        for side, sign in enumerate((-1, 1)):
            profile = _Profile(spec, model, [peak, *starts[:1]], j)
            ends[j, side] = _end(profile, floor, estimates[j], sign * max(fit.maximum.se[j], 1e-9), reach)
    return ends
