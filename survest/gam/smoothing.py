"""Choosing smoothing parameters by GCV or REML.

With the unpenalised columns projected out, a fit is a ridge regression on cross-products A, c and r, with
one log penalty ρ for each group of columns. Write Λ for the penalties, C = (I + Λ^-½ A Λ^-½)⁻¹ and
u = C Λ^-½ c. Then the penalised sum of squares is D = r - cᵀΛ^-½ u, the residual sum of squares is
D - uᵀu, and the penalised columns use q - tr C degrees of freedom.

The objective is log GCV or 2 REML / n, each without its constant. Where the scale is known it is UBRE + 1, or
2 REML / n with the scale at 1.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.jit import ZERO, inline_kernel, kernel
from survest._core.linalg import cholesky, invert_factored, newton_step
from survest._core.types import Array

# ρ is relative to the trace of its group's block of A, so 0 shrinks the smoothest wiggle by about half.
STRAIGHT = 28.0
_ROUGHEST = -18.0
_SCAN = (STRAIGHT, 8.0, 4.5, 2.5, 1.0, -0.5, -2.0, -3.5, -5.0, -7.0, -9.5, -13.0)
_STARTS = (0.5, -4.0)
# A perfect fit would leave the log of rounding error, which can be negative.
SMALLEST_RSS = 1e-13


class Criterion(NamedTuple):
    """What the objective is."""

    n_rows: float
    n_straight: float  # the unpenalised columns
    gamma: float
    is_reml: bool
    is_scale_known: bool = False


class Ridge(NamedTuple):
    """A ridge regression, by its cross-products."""

    gram: Array  # A; only its lower triangle is read
    moments: Array  # c
    total: float  # r
    group: Array  # each column's penalty
    criterion: Criterion


class Workspace(NamedTuple):
    """Scratch arrays. `objective` fills their leading entries, one for each column that it kept."""

    columns: Array  # which columns those are
    shrink: Array  # Λ^-½
    scaled: Array  # Λ^-½ c
    factor: Array
    inverse: Array  # C
    solution: Array  # u


class Evaluation(NamedTuple):
    """The objective at one ρ, with what its derivatives need besides the workspace."""

    value: float
    n_kept: int
    squares: float  # D under REML, the residual sum of squares under GCV
    spare: float  # n - gamma edf


@kernel
def workspace(n_columns: int) -> Workspace:
    """Scratch arrays for `objective`."""
    vectors = np.empty((3, n_columns))
    matrices = np.empty((2, n_columns, n_columns))
    return Workspace(np.empty(n_columns, np.int64), vectors[0], vectors[1], matrices[0], matrices[1], vectors[2])


@kernel
def objective(rho: Array, ridge: Ridge, work: Workspace) -> Evaluation:
    """The criterion at `rho`. It leaves C and u in the workspace."""
    n = ridge.criterion.n_rows
    m = ridge.criterion.n_straight
    gamma = ridge.criterion.gamma
    group = ridge.group
    q = ZERO
    # The columns of a straight smooth are left out, which saves most of the work when there are many smooths.
    for a in range(len(group)):
        if rho[group[a]] < STRAIGHT:
            is_same_smooth = a > 0 and group[a] == group[a - 1]
            work.shrink[q] = work.shrink[q - 1] if is_same_smooth else math.exp(-0.5 * rho[group[a]])
            work.columns[q] = a
            work.scaled[q] = ridge.moments[a] * work.shrink[q]
            for b in range(q + 1):
                work.factor[q, b] = ridge.gram[a, work.columns[b]] * work.shrink[q] * work.shrink[b]
            work.factor[q, q] += 1.0
            q += 1
    is_definite = cholesky(work.factor, q)
    log_det = 0.0
    if ridge.criterion.is_reml:
        for a in range(q):
            log_det += 2.0 * math.log(work.factor[a, a])
    invert_factored(work.factor, work.inverse, q)
    penalised = ridge.total
    penalty = 0.0
    edf = m + q
    for a in range(q):
        u = 0.0
        for b in range(q):
            u += work.inverse[a, b] * work.scaled[b]
        work.solution[a] = u
        penalised -= u * work.scaled[a]
        penalty += u * u
        edf -= work.inverse[a, a]
    spare = n - gamma * edf
    if ridge.criterion.is_scale_known:
        squares = penalised if ridge.criterion.is_reml else penalised - penalty
        value = (squares / gamma + log_det if ridge.criterion.is_reml else squares + 2 * gamma * edf) / n
    elif ridge.criterion.is_reml:
        squares = max(penalised, SMALLEST_RSS * n)
        value = ((n / gamma - m) * math.log(squares) + log_det) / n if n > gamma * m else math.inf
    else:
        squares = max(penalised - penalty, SMALLEST_RSS * n)
        value = math.log(squares / spare**2) if spare > 0 else math.inf
    return Evaluation(value if is_definite else math.inf, q, squares, spare)


@kernel
def derivatives(ridge: Ridge, work: Workspace, last: Evaluation, gradient: Array, hessian: Array) -> None:
    """The gradient and Hessian in ρ at the point of the `last` call to `objective`.

    The criterion is a function of a sum of squares and of a complexity: log|C⁻¹| under REML, the edf under GCV.
    The complexity's derivatives are gathered in `gradient` and `hessian`, which the chain rule then overwrites.
    """
    n = ridge.criterion.n_rows
    gamma = ridge.criterion.gamma
    is_reml = ridge.criterion.is_reml
    q = last.n_kept
    size = len(gradient)
    C = work.inverse
    u = work.solution
    # `objective` has finished with these three.
    w = work.scaled
    d_squares = work.shrink
    dd_squares = work.factor
    for j in range(size):
        d_squares[j] = gradient[j] = 0.0
        for k in range(size):
            dd_squares[j, k] = hessian[j, k] = 0.0
    for a in range(q):
        w[a] = 0.0
        for b in range(q):
            w[a] += C[a, b] * u[b]
    for a in range(q):
        j = ridge.group[work.columns[a]]
        for b in range(q):
            k = ridge.group[work.columns[b]]
            cab = C[a, b]
            if is_reml:
                dd_squares[j, k] -= 2.0 * u[a] * cab * u[b]
                hessian[j, k] -= cab * cab
                continue
            squared = 0.0
            for i in range(q):
                squared += C[a, i] * C[b, i]
            dd_squares[j, k] += 2.0 * (u[a] * u[b] * (cab - squared) - cab * (w[a] * u[b] + w[b] * u[a]))
            hessian[j, k] += 2.0 * cab * (cab - squared)
            if a == b:
                gradient[j] += squared - cab
                hessian[j, j] += squared - cab
        own = u[a] * u[a] if is_reml else 2.0 * w[a] * u[a]
        d_squares[j] += own
        dd_squares[j, j] += own
        if is_reml:
            gradient[j] += C[a, a] - 1.0
            hessian[j, j] += C[a, a]
    if ridge.criterion.is_scale_known:  # the objective is straight in both
        weight = 1 / (gamma * n) if is_reml else 1 / n
        slope = 1 / n if is_reml else 2 * gamma / n
        for j in range(size):
            gradient[j] = weight * d_squares[j] + slope * gradient[j]
            for k in range(size):
                hessian[j, k] = weight * dd_squares[j, k] + slope * hessian[j, k]
        return
    weight = (n / gamma - ridge.criterion.n_straight) / n if is_reml else 1.0
    slope = 1.0 / n if is_reml else 2.0 * gamma / last.spare
    curve = 0.0 if is_reml else 2.0 * (gamma / last.spare) ** 2
    for j in range(size):
        for k in range(size):
            fit = weight * (dd_squares[j, k] - d_squares[j] * d_squares[k] / last.squares) / last.squares
            hessian[j, k] = fit + slope * hessian[j, k] + curve * gradient[j] * gradient[k]
    for j in range(size):
        gradient[j] = weight * d_squares[j] / last.squares + slope * gradient[j]


@kernel
def _descend(rho: Array, ridge: Ridge, work: Workspace) -> float:
    """Newton's method from `rho`, in place, to a local minimum."""
    size = len(rho)
    gradient = np.empty(size)
    step = np.empty(size)
    trial = np.empty(size)
    hessian = np.empty((size, size))
    factor = np.empty((size, size))
    free = np.empty(size, np.bool_)
    last = objective(rho, ridge, work)
    value = last.value
    for _ in range(100 if value < math.inf else 0):
        derivatives(ridge, work, last, gradient, hessian)
        steepest = 0.0
        for j in range(size):
            pinned = rho[j] >= STRAIGHT or (rho[j] <= _ROUGHEST and gradient[j] > 0)
            free[j] = not pinned and abs(gradient[j]) + abs(hessian[j, j]) > 1e-13
            if free[j]:
                steepest = max(steepest, abs(gradient[j]))
        if steepest < 1e-10:
            break
        newton_step(gradient, hessian, free, factor, step)
        length = 1.0
        for j in range(size):
            length = min(length, 2.5 / (abs(step[j]) + 1e-300))
        # Towards a straight line Newton's steps stay at 1 for ever, so the first trial jumps there.
        jump = True
        for _ in range(25):
            jumped = False
            for j in range(size):
                trial[j] = min(max(rho[j] + length * step[j], _ROUGHEST), STRAIGHT)
                if jump and rho[j] > 2.5 and step[j] > 0.9 and gradient[j] < 0:
                    trial[j] = STRAIGHT
                    jumped = True
            last = objective(trial, ridge, work)
            if last.value < value + 1e-14:
                break
            jump = False
            length = length if jumped else length / 3
        if not last.value < value + 1e-14:
            break
        for j in range(size):
            rho[j] = trial[j]
        value = last.value
    return value


@inline_kernel
def minimise(ridge: Ridge, rho: Array, stop: Array) -> float:
    """The lowest criterion; its log penalties are written to `rho`.

    The criterion has local minima. So Newton's method starts from a smooth and from a rough fit, and then
    from every other dip that a scan of each penalty finds, until no scan leads lower.
    """
    size = len(rho)
    work = workspace(len(ridge.group))
    trial = np.empty(size)
    scan = np.empty(len(_SCAN))
    rho.fill(STRAIGHT)
    best = objective(rho, ridge, work).value
    for start in _STARTS:
        trial.fill(start)
        best = _keep_lower(_descend(trial, ridge, work), trial, best, rho)
    settled = 0
    j = 0
    while settled < size and not stop[0]:
        before = best
        for k in range(size):
            trial[k] = rho[k]
        for i in range(len(_SCAN)):
            trial[j] = _SCAN[i]
            scan[i] = objective(trial, ridge, work).value
        for i in range(len(_SCAN)):
            smoother = max(i - 1, 0)
            rougher = min(i + 1, len(_SCAN) - 1)
            is_dip = scan[i] <= scan[smoother] and (scan[i] < scan[rougher] or i == rougher)
            is_known = _SCAN[rougher] < rho[j] <= _SCAN[smoother] and scan[i] > best - 1e-12
            # Making one smooth straight can pay only once the others have adjusted to it.
            if (is_dip or i == 0) and not is_known and (i == 0 or scan[i] < scan[smoother] - 1e-12):
                for k in range(size):
                    trial[k] = min(rho[k], 4.5) if i > 0 else rho[k]
                trial[j] = _SCAN[i]
                best = _keep_lower(_descend(trial, ridge, work), trial, best, rho)
        settled = settled + 1 if best > before - 1e-9 else 0
        j = (j + 1) % size
    return best


@kernel
def _keep_lower(value: float, trial: Array, best: float, rho: Array) -> float:
    if value >= best - 1e-12:
        return best
    for j in range(len(rho)):
        rho[j] = trial[j]
    return value


@kernel
def lower_bound(rss_straight: float, rss_unpenalised: float, criterion: Criterion) -> float:
    """A value that no choice of penalties can go below.

    Whatever the penalties, removing a share 1 - s of the signal in the penalised columns costs at least
    1 - s degrees of freedom under GCV, or -log s of log determinant under REML. This is the minimum over s.
    """
    n = criterion.n_rows
    m = criterion.n_straight
    gamma = criterion.gamma
    floor = max(rss_unpenalised, SMALLEST_RSS * n)
    signal = max(rss_straight - floor, 1e-300)
    if criterion.is_scale_known:
        s = min(1.0, gamma / signal)
        if criterion.is_reml:
            return ((floor + signal * s) / gamma - math.log(s)) / n
        return (floor + signal * s * s + 2 * gamma * (m + 1 - s)) / n
    if criterion.is_reml:
        weight = n / gamma - m
        s = min(1.0, floor / (signal * (weight - 1))) if weight > 1 else 1.0
        return (weight * math.log(floor + signal * s) - math.log(s)) / n
    spare = n - gamma * (m + 1)
    s = min(1.0, gamma * floor / (signal * spare)) if spare > 0 else 1.0
    return math.log((floor + signal * s * s) / (spare + gamma * s) ** 2)
