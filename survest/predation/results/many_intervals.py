"""The profile-likelihood intervals of many like quantities at once, such as a rate at each of many temperatures.

An end of an interval is the most that its quantity q can be where the log-likelihood ℓ is at its floor. With g and a
the gradients of ℓ and q, and B the curvature of -(ℓ + t q), Venzon and Moolgavkar's (1988) step towards it is

    s = B⁻¹ (g + t a),    t² = (2 (ℓ - floor) + gᵀB⁻¹g) / aᵀB⁻¹a

B is updated by BFGS. A few ends are found from the maximum, and the others start from the nearest of those.

This finds the nearest optimum, and a likelihood that is far from quadratic may have a better one. So an end that does
not settle about where a quadratic would put it is NaN, and the slower search of `intervals` is then used for all.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from survest._bayes.target import Target
from survest._core.parallel import watched
from survest._core.types import Array
from survest.predation.results.intervals import Profiler

# Gives the quantities whose numbers are in the first array, each at its own points: (quantities, points, coordinates).
Quantities = Callable[[Array, Array], Array]
# Gives a quantity at rows of coordinates, each with its own row of covariates or all with one.
Quantity = Callable[[Array, Array], Array]

_STEP = 1e-6
_MOST_STEPS = 40
_LONGEST_STEP = 2.0  # in any coordinate
_FURTHEST = 12.0  # from the maximum; past this an end may be open
_TOLERANCE = 2e-4  # of a step's length, in standard errors. The end's own error is about its square.
_FEWEST_FIRST = 6
_REGULAR = (0.75, 1.45)  # an end's distance from the maximum, as a share of that in a quadratic


class _Search(NamedTuple):
    """Where each of several searches stands."""

    points: Array
    inverses: Array  # B⁻¹
    ends: Array


def _slopes(quantities: Quantities, numbers: Array, points: Array) -> tuple[Array, Array]:
    size = points.shape[1]
    found = quantities(numbers, points[:, None] + _STEP * np.eye(size + 1, size, -1))
    return found[:, 0], (found[:, 1:] - found[:, :1]) / _STEP


def _evaluated(target: Target, points: Array) -> tuple[Array, Array]:
    gradients = np.zeros(points.shape)
    heights = [target.log_density(x, gradient, target.data) for x, gradient in zip(points, gradients, strict=True)]
    return np.array(heights), gradients


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _updated(inverses: Array, steps: Array, changes: Array) -> Array:
    """BFGS's update, where the curvature along the step is positive."""
    along = np.sum(steps * changes, axis=1)[:, None, None]
    turn = np.eye(steps.shape[1]) - steps[:, :, None] * changes[:, None] / along
    is_sound = along > 0.02 * np.sum(changes * _times(inverses, changes), axis=1)[:, None, None]
    return np.where(is_sound, turn @ inverses @ turn.mT + steps[:, :, None] * steps[:, None] / along, inverses)


@np.errstate(all="ignore")  # a search that leaves the likelihood's range ends as NaN
def _step_to_interval_ends(profiler: Profiler, quantities: Quantities, numbers: Array, start: _Search) -> _Search:
    points, inverses = start.points.copy(), start.inverses.copy()
    ends = np.full(len(numbers), np.nan)
    going = np.arange(len(numbers))
    last = None
    for _ in range(_MOST_STEPS):
        heights, gradients = _evaluated(profiler.target, points[going])
        values, slopes = _slopes(quantities, numbers[going], points[going])
        if last is not None:
            steps, pulls, gradients_before, slopes_before = last
            changes = gradients_before - gradients + pulls * (slopes_before - slopes)
            inverses[going] = _updated(inverses[going], steps, changes)
        uphill, onward = _times(inverses[going], gradients), _times(inverses[going], slopes)
        variances = np.sum(slopes * onward, axis=1)
        room = 2 * (heights - profiler.floor) + np.sum(gradients * uphill, axis=1)
        pulls = np.sqrt(np.maximum(room, 0) / variances)[:, None]
        steps = uphill + pulls * onward
        is_settled = np.sum(steps * (gradients + pulls * slopes), axis=1) < _TOLERANCE**2
        ends[going[is_settled]] = np.where(room > 0, values + np.sum(slopes * steps, axis=1), np.nan)[is_settled]
        steps *= np.minimum(_LONGEST_STEP / np.abs(steps).max(axis=1, keepdims=True), 1)
        points[going] += np.nan_to_num(steps)
        is_going = ~is_settled & (np.abs(points[going] - profiler.peak) < _FURTHEST).all(axis=1) & np.isfinite(room)
        going = going[is_going]
        if not len(going):
            break
        last = tuple(each[is_going] for each in (steps, pulls, gradients, slopes))
    distances = np.linalg.norm(np.linalg.solve(profiler.root, (points - profiler.peak).T), axis=0) / profiler.z
    return _Search(points, inverses, np.where((distances > _REGULAR[0]) & (distances < _REGULAR[1]), ends, np.nan))


def upper_ends(profiler: Profiler, quantities: Quantities, count: int) -> Array:
    """The upper ends of quantities that are numbered so that neighbours are alike."""
    size = len(profiler.peak)
    first = np.unique(np.linspace(0, count - 1, max(_FEWEST_FIRST, count // 10)).round().astype(int))
    inverses = np.tile(profiler.root @ profiler.root.T, (len(first), 1, 1))
    found = _step_to_interval_ends(
        profiler, quantities, first, _Search(np.tile(profiler.peak, (len(first), 1)), inverses, first)
    )
    ends = np.full(count, np.nan)
    ends[first] = found.ends
    others = np.setdiff1d(np.arange(count), first)
    if len(others) and not np.isnan(found.ends).any():
        points = np.column_stack([np.interp(others, first, found.points[:, j]) for j in range(size)])
        inverses = found.inverses[np.abs(others[:, None] - first).argmin(axis=1)]
        ends[others] = _step_to_interval_ends(profiler, quantities, others, _Search(points, inverses, others)).ends
    return ends


def _signed(quantity: Quantity, rows: Array, sign: int, numbers: Array, points: Array) -> Array:
    own = np.repeat(rows[numbers], points.shape[1], axis=0)
    return sign * quantity(own, points.reshape(len(own), -1)).reshape(len(numbers), -1)


def intervals_by_row(profiler: Profiler, quantities: Sequence[Quantity], rows: Array, j: int, is_flat: bool) -> Array:
    """The ends of each quantity at each of some sorted rows, of shape (rows, quantities, 2).

    The quantities are linear in coordinate j. Where the likelihood `is_flat` in some parameter, the quick ends stand
    only if the slower search agrees with the first row's and the last's.
    """
    ends = np.array(
        [
            [sign * upper_ends(profiler, functools.partial(_signed, each, rows, sign), len(rows)) for sign in (-1, 1)]
            for each in quantities
        ]
    ).transpose(2, 0, 1)

    @functools.cache
    def slowly(row: int) -> list[list[float]]:
        return [profiler.interval(functools.partial(each, rows[row]), j) for each in quantities]

    checked = {0, len(rows) - 1} if is_flat else ()
    if np.isnan(ends).any() or not all(np.allclose(slowly(row), ends[row], rtol=0, atol=1e-5) for row in checked):
        return np.array([slowly(row) for row in watched(range(len(rows)), "Intervals")])
    return ends
