"""Newton's method for the general solver, on log penalties and a likelihood's own parameters, within bounds.

In a log penalty ρ the criterion flattens out both ways, so Newton's steps creep towards a straight line, and are lost
once there. In t, the share of a term that its penalty leaves, it is convex for a term of one column. So the Hessian H
is given the curvature that it has in t. For the gradient g:

    s = -(H + diag((1 - 2t) g))⁻¹ g

    GCV, UBRE   ρ ← ρ + ln(1 + t s) - ln(1 - (1 - t) s)     Newton's step in t
    REML        ρ ← ρ - ln(1 - s)                           the same step in the variance 1 / λ, as in Fisher scoring

For one column and a known scale, either lands on the minimum at once, even if that is a straight line. As in mgcv (Wood
2011), negative eigenvalues have their signs changed, and a step is shortened until the criterion falls. What the
criterion leaves out of H is learned from the last step, by Powell's symmetric secant update.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from survest._core.types import Array

# A descent ends with a step that promises less than this, on the criterion's scale of -2 log-likelihood.
TOLERANCE = 1e-5
_FIRST_ERROR = 1e-3
_LONGEST_STEP = 4.0  # of a likelihood's own parameter, and of a step in t towards no penalty
_LEAST_SHARE = 1e-10
_FLATTEST = 0.3  # of the eigenvalues of a Hessian whose diagonal is 1
# A step that promises less than this is in the last, quadratic part of a descent.
_NEAR = 0.05
# Points are close if no parameter differs by more.
_CLOSE = 0.3


class Quadratic(NamedTuple):
    """The criterion around a point."""

    value: float
    gradient: Array
    hessian: Array
    shares: Array  # t, for each penalty. The penalties come first


class Minimum(NamedTuple):
    """Where a descent ended."""

    value: float
    point: Array


class _Step(NamedTuple):
    """Newton's step. On so few parameters, Python's floats are quicker than arrays."""

    s: list[float]
    shares: list[float]
    fall: float  # that it promises
    is_convex: bool


class Descent:
    """`expand` takes a point, and the error that is allowed in its value."""

    def __init__(self, expand: Callable[[Array, float], Quadratic], low: Array, high: Array, is_reml: bool) -> None:
        self.expand = expand
        self.low = low
        self.high = high
        self.bounds = list(zip(low.tolist(), high.tolist(), strict=True))
        self.is_reml = is_reml

    def _step(self, here: Quadratic, hessian: Array, point: Array) -> _Step:
        shares = [min(max(share, _LEAST_SHARE), 1 - _LEAST_SHARE) for share in here.shares.tolist()]
        sizes = []
        signs = []
        rows = zip(here.gradient.tolist(), hessian.diagonal().tolist(), point.tolist(), self.bounds, strict=True)
        for j, (slope, curvature, at, (low, high)) in enumerate(rows):
            # No parameter is taken to be flatter than would carry it across its whole range.
            flattest = abs(slope) / _LONGEST_STEP
            if j < len(shares):
                curvature += (1 - 2 * shares[j]) * slope
                flattest = abs(slope) * shares[j] * (1 - shares[j])
            is_free = abs(slope) > 1e-14 and (at > low if slope > 0 else at < high)
            sizes.append(max(abs(curvature), flattest) ** -0.5 if is_free else 0.0)
            signs.append(-1.0 if is_free and curvature < -flattest else 1.0)
        size = np.array(sizes)
        scaled = np.multiply(hessian, size * size[:, None], order="C")
        scaled.ravel()[:: len(size) + 1] = signs
        eigenvalues, vectors, _ = lapack.dsyevd(scaled)
        along = (here.gradient * size).dot(vectors)
        # Far from a minimum, a direction that seems flat is not trusted to be.
        solved = along / np.maximum(np.abs(eigenvalues), min(max(along.dot(along), 1e-6), _FLATTEST))
        return _Step((vectors.dot(solved) * -size).tolist(), shares, solved.dot(along) / 2, eigenvalues[0] > 0)

    def _moved(self, point: Array, step: _Step, length: float) -> Array:
        moved = []
        for j, (at, s, (low, high)) in enumerate(zip(point.tolist(), step.s, self.bounds, strict=True)):
            if j < len(step.shares):
                t = 0.0 if self.is_reml else step.shares[j]
                left = 1 - (1 - t) * s * length
                move = math.log(max(1 + t * s * length, math.exp(-_LONGEST_STEP)) / left) if left > 0 else math.inf
            else:
                move = length * min(max(s, -_LONGEST_STEP), _LONGEST_STEP)
            moved.append(min(max(at + move, low), high))
        return np.array(moved)

    def __call__(self, start: Array, to_beat: float = math.inf, known: Array | None = None) -> Minimum:
        """The local minimum downhill of `start`.

        One that is clearly above `to_beat` is only estimated. If it is the `known` one, its value is given as inf.
        """
        point = np.minimum(np.maximum(start, self.low), self.high)
        error = _FIRST_ERROR
        here = self.expand(point, error)
        hessian = here.hessian
        for _ in range(100):
            if not math.isfinite(here.value + hessian.sum()):
                break
            step = self._step(here, hessian, point)
            trial = self._moved(point, step, 1.0)
            is_near = step.is_convex and step.fall < _NEAR
            if is_near and known is not None and are_close(trial, known):
                return Minimum(math.inf, known)
            if max(step.fall, error) <= TOLERANCE or (is_near and here.value - 3 * step.fall - error > to_beat):
                return Minimum(here.value - step.fall, trial if step.is_convex else point)
            slack, error = error, min(max(step.fall**2 / 100, TOLERANCE / 1000), _FIRST_ERROR)
            for attempt in range(1, 13):
                there = self.expand(trial, error)
                if there.value < here.value + slack + error:
                    break
                trial = self._moved(point, step, 3.0**-attempt)
            else:
                break
            hessian = _with_secant(here, there, trial - point, step.fall > 100 * slack**2)
            point, here = trial, there
        return Minimum(here.value if math.isfinite(here.value) else math.inf, point)


def are_close(point: Array, minimum: Array) -> bool:
    """Whether a descent from a point would end at a minimum."""
    return bool((np.abs(point - minimum) < _CLOSE).all())


def _with_secant(before: Quadratic, after: Quadratic, move: Array, is_clear: bool) -> Array:
    """The Hessian `after` a short move, corrected to agree with the change in the gradient."""
    squared = move.dot(move)
    if not (is_clear and 0 < squared < _CLOSE**2):
        return after.hessian
    missed = (after.gradient - before.gradient - (before.hessian + after.hessian).dot(move) / 2) / squared
    half = (missed - move * (missed.dot(move) / (2 * squared)))[:, None] * move
    return after.hessian + half + half.T
