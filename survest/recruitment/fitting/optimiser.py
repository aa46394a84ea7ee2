"""The global search of a curve's deviance: a grid, and then a projected Newton's method from each dip in it.

There are at most four coordinates, each with bounds. The gradient g and Hessian H are central differences. A step is
-H⁻¹g in the coordinates that are not held at a bound, with H damped until it is positive definite, and is cut by thirds
until the deviance falls. The whole search is one kernel, since intervals and projections make thousands of refits.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.compiled.interrupts import interruptibly
from survest._core.compiled.jit import inline_kernel, inner_kernel, kernel
from survest._core.compiled.linalg import bordered, newton_step
from survest._core.compiled.lowering import borrowed
from survest._core.parallel import watched
from survest._core.types import Array
from survest.recruitment.fitting.likelihood import BETA, RHO, SHAPE, SLOPE, Problem, Workspace, deviance, workspace
from survest.recruitment.model.variances import LOGLINEAR, MECHANISTIC

# The slack of a search whose answer lies near a known fit.
NEARBY = 6.0
# The deviance can jump at a kink, so a piece ends further from one than the kinks' places are rounded.
KINK_MARGIN = 1e-10
_STEP = 2e-4
_TIE = 1e-8
_LEAST_RISE = 1e-9  # that is more than rounding
# A refit has no standard errors, which difference the scale. It needs that no more exactly than its other estimates.
_LAST_STEP_OF_REFITS = 3e-3


class Region(NamedTuple):
    """Where to search. A coordinate with equal bounds is held fixed."""

    low: Array
    high: Array
    grid: Array  # (4, longest): each coordinate's starting values, in order
    sizes: Array
    kinks: Array  # for the hockey stick, the ends of the pieces in which the deviance is smooth in β


class Curvature(NamedTuple):
    """The deviance's derivatives in a point's four coordinates, and the estimates' Jacobian."""

    gradient: Array
    hessian: Array
    jacobian: Array
    steps: Array  # of the differences. The rest is scratch
    centre: Array
    at: Array
    rises: Array


class Minimum(NamedTuple):
    """The lowest point that a search found, with its work arrays."""

    deviance: float
    point: Array
    estimates: Array
    converged: bool
    lowest: float  # the deviance anywhere, η1's bounds included
    work: Workspace  # free for more work on that series, which overwrites `estimates`
    derivatives: Curvature  # and so are these


class Refits(NamedTuple):
    """The estimates and deviances of several refits, with a row or an entry for each series."""

    estimates: Array
    deviances: Array


def _empty_curvature(work: Workspace) -> Curvature:
    rows = np.empty((9 + len(work.estimates), 4))  # five vectors, the 4 x 4 Hessian, and the Jacobian
    return Curvature(rows[0], rows[5:9], rows[9:], rows[1], rows[2], rows[3], rows[4])


class _Scratch(NamedTuple):
    """The work arrays of a search, which leaves its answer in `best`."""

    best: Array
    point: Array
    trial: Array
    step: Array
    low: Array  # the bounds of one descent
    high: Array
    moving_low: Array  # the same, but closed on each coordinate that is held at a bound
    moving_high: Array
    free: Array
    places: Array  # a grid point's along each coordinate
    lowest: Array  # the grid's profile along each coordinate, and the grid points that make it
    where: Array
    chosen: Array  # the grid points to start from
    system: Array
    derivatives: Curvature


def _make_scratch(region: Region, work: Workspace) -> _Scratch:
    vectors = np.empty((8, 4))
    return _Scratch(
        best=vectors[0],
        point=vectors[1],
        trial=vectors[2],
        step=vectors[3],
        low=vectors[4],
        high=vectors[5],
        moving_low=vectors[6],
        moving_high=vectors[7],
        free=np.empty(4, bool),
        places=np.empty(4, np.int64),
        lowest=np.empty(region.grid.shape),
        where=np.empty(region.grid.shape, np.int64),
        chosen=np.empty(math.prod(region.sizes.tolist()), bool),
        system=bordered(4),
        derivatives=_empty_curvature(work),
    )


@kernel
def curvature(
    point: Array, value: float, low: Array, high: Array, problem: Problem, work: Workspace, out: Curvature
) -> None:
    """The derivatives at a point whose deviance is `value`, by central differences inside the bounds.

    They are those of n exp(deviance / n), scaled to agree with the deviance's at a minimum. Like a sum of
    squares it is nearly quadratic, however small the errors are.
    """
    n = len(problem.s)
    estimates = work.estimates
    gradient = out.gradient
    hessian = out.hessian
    jacobian = out.jacobian
    steps = out.steps
    centre = out.centre
    at = out.at
    rises = out.rises
    has_moved = False
    for j in range(4):
        steps[j] = min(_STEP, (high[j] - low[j]) / 2)
        at[j] = centre[j] = min(max(point[j], low[j] + steps[j]), high[j] - steps[j])
        has_moved |= at[j] != point[j]
        gradient[j] = rises[j] = 0.0
        for k in range(4):
            hessian[j, k] = 0.0
        for a in range(len(estimates)):
            jacobian[a, j] = 0.0
    middle = deviance(at, problem, work) if has_moved else value
    for j in range(4):
        for sign in (1.0, -1.0):
            if steps[j] == 0:
                break
            at[j] = max(centre[j] + sign * steps[j], low[j])
            rise = n * math.expm1((deviance(at, problem, work) - middle) / n)
            gradient[j] += sign * rise / (2 * steps[j])
            rises[j] += rise
            for a in range(len(estimates)):
                jacobian[a, j] += sign * estimates[a] / (2 * steps[j])
            for k in range(j):
                if steps[k] > 0:
                    at[k] = max(centre[k] + sign * steps[k], low[k])
                    hessian[j, k] += n * math.expm1((deviance(at, problem, work) - middle) / n)
                    at[k] = centre[k]
        at[j] = centre[j]
        for k in range(j + 1):
            if steps[j] > 0 and steps[k] > 0:
                mixed = rises[j] if k == j else (hessian[j, k] - rises[j] - rises[k]) / 2
                hessian[j, k] = hessian[k, j] = mixed / (steps[j] * steps[k])
    # The differences were taken a step inside the bounds, so the gradient is carried back to the point.
    for j in range(4):
        for k in range(4):
            gradient[j] += hessian[j, k] * (point[k] - centre[k])


@inline_kernel
def _close_held_coordinates(problem: Problem, work: Workspace, scratch: _Scratch, value: float) -> None:
    """One trial shows that a coordinate stays at its bound, which saves all of the differences in it.

    It is made only with observation errors, where each deviance needs a search for the scale.
    """
    point = scratch.point
    trial = scratch.trial
    for j in range(4):
        trial[j] = point[j]
    for j in range(4):
        low, high = scratch.low[j], scratch.high[j]
        if len(problem.known) and low < high and not low < point[j] < high:
            trial[j] += min(_STEP / 10, high - low) * (1.0 if point[j] <= low else -1.0)
            if deviance(trial, problem, work) > value + _LEAST_RISE:
                low = high = point[j]
            trial[j] = point[j]
        scratch.moving_low[j], scratch.moving_high[j] = low, high


@inline_kernel
def _descend(problem: Problem, work: Workspace, scratch: _Scratch) -> tuple[float, bool]:
    """Move `scratch.point` to a local minimum. Returns the deviance, and whether it stopped falling."""
    point = scratch.point
    low = scratch.low
    high = scratch.high
    step = scratch.step
    trial = scratch.trial
    free = scratch.free
    derivatives = scratch.derivatives
    value = deviance(point, problem, work)
    gradient = derivatives.gradient
    hessian = derivatives.hessian
    for _ in range(300):
        _close_held_coordinates(problem, work, scratch, value)
        curvature(point, value, scratch.moving_low, scratch.moving_high, problem, work, derivatives)
        for j in range(4):
            held = point[j] <= low[j] if gradient[j] > 0 else point[j] >= high[j]
            free[j] = not held and abs(gradient[j]) > 1e-9
        newton_step(gradient, hessian, free, scratch.system, step)
        # A step out of the bounds would be cut short in one coordinate only, and so might not descend.
        for j in range(4):
            if free[j] and (point[j] <= low[j] if step[j] < 0 else point[j] >= high[j]):
                free[j] = False
                newton_step(gradient, hessian, free, scratch.system, step)
        length = 1.0
        promised = 0.0
        lower = math.inf
        for j in range(4):
            length = min(length, 4.0 / (abs(step[j]) + 1e-300))
            promised -= step[j] * gradient[j]
        for _ in range(30 if promised > 1e-14 else 0):
            for j in range(4):
                trial[j] = min(max(point[j] + length * step[j], low[j]), high[j])
            lower = deviance(trial, problem, work)
            if lower < value or promised < 1e-9:
                break
            length /= 3
        if not lower < value:
            return value, True
        for j in range(4):
            point[j] = trial[j]
        fall = value - lower
        value = lower
        if max(fall, promised) < 1e-9:
            return value, True
    return value, False


@inner_kernel
def _place(index: int, region: Region, point: Array, places: Array) -> None:
    for j in range(4):
        places[j] = index % region.sizes[j]
        index = index // region.sizes[j]
        point[j] = region.grid[j, places[j]]


@inline_kernel
def _choose_starts(problem: Problem, region: Region, slack: float, work: Workspace, scratch: _Scratch) -> None:
    """Choose the grid points that are dips of the grid's profile along some coordinate."""
    lowest = scratch.lowest
    where = scratch.where
    point = scratch.point
    places = scratch.places
    chosen = scratch.chosen
    for j in range(4):
        for i in range(region.sizes[j]):
            lowest[j, i] = math.inf
            where[j, i] = 0
    best = math.inf
    for index in range(len(chosen)):
        chosen[index] = False
        _place(index, region, point, places)
        value = deviance(point, problem, work)
        best = min(best, value)
        for j in range(4):
            if value < lowest[j, places[j]]:
                lowest[j, places[j]] = value
                where[j, places[j]] = index
    for j in range(4):
        for i in range(region.sizes[j]):
            is_dip = lowest[j, i] <= min(lowest[j, max(i - 1, 0)], lowest[j, min(i + 1, region.sizes[j] - 1)])
            # A coarse grid misses narrow valleys, so every shape and correlation gets a start, and every β where
            # the deviance is rough in it.
            is_rough = len(region.kinks) > 0 or (problem.variance == MECHANISTIC and slack == math.inf)
            is_wanted = is_dip or j == SHAPE or (j == RHO and not problem.drifts) or (j == BETA and is_rough)
            chosen[where[j, i]] |= is_wanted and lowest[j, i] < best + slack


@kernel
def _minimise(
    problem: Problem, region: Region, slack: float, work: Workspace, scratch: _Scratch
) -> tuple[float, bool, float]:
    """The best deviance, whether it converged, and the lowest met anywhere. The estimates are left in `work`.

    The likelihood can rise without limit in η1, so a minimum inside its bounds is preferred to one on them.
    Dips more than `slack` above the grid's best are not tried.
    """
    problem, region, work, scratch = borrowed((problem, region, work, scratch))
    low = scratch.low
    high = scratch.high
    point = scratch.point
    places = scratch.places
    best_point = scratch.best
    for j in range(4):
        best_point[j] = low[j] = region.low[j]
        high[j] = region.high[j]
    best = math.inf
    rank = math.inf
    lowest = math.inf
    converged = False
    _choose_starts(problem, region, slack, work, scratch)
    for index in range(len(scratch.chosen)):
        if not scratch.chosen[index]:
            continue
        _place(index, region, point, places)
        if len(region.kinks):  # the grid has one β between each two kinks
            low[BETA] = min(region.kinks[places[BETA]] + KINK_MARGIN, point[BETA])
            high[BETA] = max(region.kinks[places[BETA] + 1] - KINK_MARGIN, point[BETA])
        value, stopped = _descend(problem, work, scratch)
        lowest = min(lowest, value)
        ran_away = problem.variance == LOGLINEAR and low[SLOPE] < high[SLOPE] <= abs(point[SLOPE])
        if value + 1e9 * ran_away < rank - _TIE:
            best = value
            rank = value + 1e9 * ran_away
            converged = stopped
            for j in range(4):
                best_point[j] = point[j]
    deviance(best_point, problem, work)
    return best, converged, lowest


def _cost(problem: Problem, region: Region) -> float:
    """Roughly the operations of one search."""
    return (
        (len(problem.s) + 8 * len(problem.known))
        * (100 + 2 * len(problem.columns) ** 2)
        * (3.0 * math.prod(region.sizes.tolist()) + 50)
    )


def minimise(problem: Problem, region: Region, slack: float) -> Minimum:
    """Search a region from each dip of its grid that is within `slack` of the grid's best."""
    work = workspace(problem)
    scratch = _make_scratch(region, work)
    arguments = problem, region, slack, work, scratch
    value, converged, lowest = interruptibly(
        _cost(problem, region), _minimise, *arguments, stop=problem.stop, description="Search"
    )
    return Minimum(value, scratch.best.copy(), work.estimates, converged, lowest, work, scratch.derivatives)


def refit(problem: Problem, region: Region, responses: Array) -> Refits:
    """The fit to each row of `responses`. `problem.z` is overwritten."""
    cost = _cost(problem, region)
    work = workspace(problem)._replace(last_step=_LAST_STEP_OF_REFITS)
    scratch = _make_scratch(region, work)
    found = Refits(np.empty((len(responses), len(work.estimates))), np.empty(len(responses)))
    for r in watched(range(len(responses)), "Refits"):
        problem.z[:] = responses[r]
        lowest = interruptibly(cost, _minimise, problem, region, NEARBY, work, scratch, stop=problem.stop)
        found.deviances[r] = lowest[0]
        found.estimates[r] = work.estimates
    return found


@kernel
def _along(problem: Problem, work: Workspace, point: Array, place: int, values: Array, out: Array) -> None:
    for i in range(len(values)):
        point[place] = values[i]
        out[i] = deviance(point, problem, work)


def deviances_along(problem: Problem, point: Array, place: int, values: Array) -> Array:
    """The deviance with one coordinate of `point` at each of `values`."""
    out = np.empty(len(values))
    _along(problem, workspace(problem), point.copy(), place, values, out)
    return out


def slope_profile(problem: Problem, region: Region, slopes: Array) -> Array:
    """The lowest deviance at each η1 in `slopes`. The region's entries for that coordinate are overwritten."""
    region.sizes[SLOPE] = 1
    work = workspace(problem)
    scratch = _make_scratch(region, work)
    out = np.empty(len(slopes))
    arguments = problem, region, work, scratch, slopes, out
    interruptibly(len(slopes) * _cost(problem, region), _slope_profile, *arguments, stop=problem.stop)
    return out


@kernel
def _slope_profile(
    problem: Problem, region: Region, work: Workspace, scratch: _Scratch, slopes: Array, out: Array
) -> None:
    for i in range(len(slopes)):
        region.low[SLOPE] = region.high[SLOPE] = region.grid[SLOPE, 0] = slopes[i] * problem.span
        out[i] = _minimise(problem, region, math.inf, work, scratch)[0]
