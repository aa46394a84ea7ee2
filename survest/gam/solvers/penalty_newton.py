"""Minimising the criterion over the log smoothing parameters ρ, by Newton's method from several starts.

Each step is -H⁻¹g, for the exact gradient g and Hessian H of `criterion`. H is damped until it is positive definite,
and the step is shortened until the criterion falls, much as in mgcv (Wood 2004). GCV and REML have local minima, so
`penalty_scan` looks along each penalty for further starts.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.compiled.jit import inline_kernel, inner_kernel
from survest._core.compiled.linalg import bordered, newton_step
from survest._core.types import Array
from survest.gam.solvers.criterion import LINEAR_LIMIT, Ridge, Workspace, derivatives, objective, workspace
from survest.gam.solvers.penalty_scan import LEVELS, VALUES, scan, scan_table

_ROUGHEST = -18.0
_STARTS = (LINEAR_LIMIT, 0.5, -4.0)
# A Newton step this short in every log penalty is in the last, quadratic part of a descent.
_SHORT = 0.02
# Of scans of every penalty. Each round but the last must find a lower minimum, so there are seldom more than three.
_MOST_ROUNDS = 100


class Descent(NamedTuple):
    """Scratch arrays for Newton's method."""

    point: Array
    trial: Array
    step: Array
    free: Array
    gradient: Array
    hessian: Array
    system: Array


class Minimiser(NamedTuple):
    """The work arrays of `minimise`, which leaves the best log penalties in `rho`."""

    rho: Array
    table: Array  # for `scan`
    descent: Descent
    work: Workspace


def make_minimiser(n_columns: int, n_penalties: int) -> Minimiser:
    """Work arrays for so many penalised columns and penalties."""
    rho, point, trial, step, gradient = np.empty((5, n_penalties))
    hessian = np.empty((n_penalties, n_penalties))
    descent = Descent(point, trial, step, np.empty(n_penalties, bool), gradient, hessian, bordered(n_penalties))
    return Minimiser(rho, scan_table(n_columns), descent, workspace(n_columns, n_penalties))


@inner_kernel
def _descend(ridge: Ridge, work: Workspace, descent: Descent, best: float, best_rho: Array) -> float:
    """Newton's method from `descent.point` to a local minimum. Returns the lower of that and the `best` so far.

    A lower one is written to `best_rho`. A descent that is closing on that one, or on a higher one, is cut short.
    """
    rho = descent.point
    trial = descent.trial
    step = descent.step
    free = descent.free
    gradient = descent.gradient
    hessian = descent.hessian
    size = len(rho)
    last = objective(rho, ridge, work)
    value = last.value
    for _ in range(100 if value < math.inf else 0):
        derivatives(ridge, work, last, gradient, hessian)
        is_level = True
        for j in range(size):
            pinned = rho[j] >= LINEAR_LIMIT or (rho[j] <= _ROUGHEST and gradient[j] > 0)
            free[j] = not pinned and abs(gradient[j]) + abs(hessian[j, j]) > 1e-13
            is_level &= not free[j] or abs(gradient[j]) < 1e-10
        if is_level:
            break
        is_convex = newton_step(gradient, hessian, free, descent.system, step)
        longest = 1e-300
        promised = 0.0  # Newton's decrement: twice the predicted fall in the criterion
        is_known = True
        for j in range(size):
            longest = max(longest, abs(step[j]))
            promised -= step[j] * gradient[j]
            is_known &= abs(rho[j] + step[j] - best_rho[j]) < _SHORT / 20
        if is_convex and longest < _SHORT and value > best and (is_known or value - 2 * promised > best):
            break
        length = min(1.0, 2.5 / longest)
        # Towards a linear fit Newton's steps stay at 1 for ever, so the first trial jumps there.
        for attempt in range(25):
            jumped = False
            for j in range(size):
                trial[j] = min(max(rho[j] + length * step[j], _ROUGHEST), LINEAR_LIMIT)
                if attempt == 0 and rho[j] > 2.5 and step[j] > 0.9 and gradient[j] < 0:
                    trial[j] = LINEAR_LIMIT
                    jumped = True
            last = objective(trial, ridge, work)
            if last.value < value + 1e-14:
                break
            length = length if jumped else length / 3
        if not last.value < value + 1e-14:
            break
        for j in range(size):
            rho[j] = trial[j]
        value = last.value
    if not value < best - 1e-12:
        return best
    for j in range(size):
        best_rho[j] = rho[j]
    return value


@inline_kernel
def minimise(ridge: Ridge, minimiser: Minimiser, stop: Array) -> float:
    """The lowest criterion, which is inf where no penalties leave any residual degrees of freedom.

    Newton's method starts from a linear, a smooth and a rough fit, and then from every other dip that a scan of each
    penalty finds, until no scan leads lower.
    """
    rho = minimiser.rho
    values = minimiser.table[VALUES]
    work = minimiser.work
    start = minimiser.descent.point
    size = len(rho)
    for k in range(size):
        rho[k] = LINEAR_LIMIT
    best = math.inf
    for level in _STARTS:
        for k in range(size):
            start[k] = level
        best = _descend(ridge, work, minimiser.descent, best, rho)
    settled = 0
    for turn in range(_MOST_ROUNDS * size):
        if settled == size or stop[0]:
            break
        j = turn % size
        before = best
        scan(ridge, work, rho, j, minimiser.table)
        for i in range(len(LEVELS)):
            smoother = i - (i > 0)
            rougher = i + (i + 1 < len(LEVELS))
            is_dip = values[i] <= values[smoother] and (values[i] < values[rougher] or i == rougher)
            is_known = LEVELS[rougher] < rho[j] <= LEVELS[smoother] and values[i] > best - 1e-12
            # Making one smooth linear can pay only once the others have adjusted to it.
            if (is_dip or i == 0) and not is_known and (i == 0 or values[i] < values[smoother] - 1e-12):
                for k in range(size):
                    start[k] = min(rho[k], 4.5) if i > 0 else rho[k]
                start[j] = LEVELS[i]
                best = _descend(ridge, work, minimiser.descent, best, rho)
        settled = 0 if best < before - 1e-9 else settled + 1
    return best
