"""Choosing smoothing parameters by GCV or REML.

With the unpenalised columns projected out, a fit is a ridge regression on cross-products A, c and r, with
one log penalty ρ for each group of columns. Write Λ for the penalties, C = (I + Λ^-½ A Λ^-½)⁻¹ and
u = C Λ^-½ c. Then the penalised sum of squares is D = r - cᵀΛ^-½ u, the residual sum of squares is
D - uᵀu, and the penalised columns use q - tr C degrees of freedom.

The objective is log GCV or 2 REML / n, each without its constant. `settings` is (n, the number of
unpenalised columns, gamma, 1 for REML or 0 for GCV).
"""

import math

import numpy as np

from survest._core.jit import kernel
from survest._core.linalg import cholesky, invert_factored, newton_step
from survest._core.types import Array

Settings = tuple[float, float, float, float]
Problem = tuple[Array, Array, float, Array, Settings]

# ρ is relative to the trace of its group's block of A, so 0 shrinks the smoothest wiggle by about half.
STRAIGHT = 28.0
_ROUGHEST = -18.0
_SCAN = (STRAIGHT, 8.0, 4.5, 2.5, 1.0, -0.5, -2.0, -3.5, -5.0, -7.0, -9.5, -13.0)
_STARTS = (0.5, -4.0)
# A perfect fit would leave the log of rounding error, which can be negative.
SMALLEST_RSS = 1e-13


@kernel
def objective(rho: Array, problem: Problem, work: Array, vectors: Array) -> float:
    """The criterion at `rho`. It leaves C, u and the sums of squares in the workspace."""
    A, c, r, group, (n, m, gamma, reml) = problem
    factor = work[0]
    C = work[1]
    q = 0
    # The columns of a straight smooth are left out, which saves most of the work when there are many smooths.
    for a in range(len(c)):
        if rho[group[a]] < STRAIGHT:
            same = a > 0 and group[a] == group[a - 1]
            vectors[0, q] = vectors[0, q - 1] if same else math.exp(-0.5 * rho[group[a]])
            vectors[2, q] = c[a] * vectors[0, q]
            vectors[6, q] = a
            for b in range(q + 1):
                factor[q, b] = A[a, int(vectors[6, b])] * vectors[0, q] * vectors[0, b]
            factor[q, q] += 1.0
            q += 1
    vectors[3, 2] = q
    if not cholesky(factor, q):
        return math.inf
    log_det = 0.0
    if reml:
        for a in range(q):
            log_det += 2.0 * math.log(factor[a, a])
    invert_factored(factor, C, q)
    penalised = r
    penalty = 0.0
    edf = m + q
    for a in range(q):
        u = 0.0
        for b in range(q):
            u += C[a, b] * vectors[2, b]
        vectors[1, a] = u
        penalised -= u * vectors[2, a]
        penalty += u * u
        edf -= C[a, a]
    rss = max(penalised - penalty, SMALLEST_RSS * n)
    penalised = max(penalised, SMALLEST_RSS * n)
    vectors[3, 0] = penalised if reml else rss
    vectors[3, 1] = n - gamma * edf
    if reml:
        return ((n / gamma - m) * math.log(penalised) + log_det) / n if n > gamma * m else math.inf
    return math.log(rss / (n - gamma * edf) ** 2) if n > gamma * edf else math.inf


@kernel
def derivatives(problem: Problem, work: Array, vectors: Array, gradient: Array, hessian: Array) -> None:
    """The gradient and Hessian in ρ at the point of the last call to `objective`."""
    _, _, _, group, (n, m, gamma, reml) = problem
    q = int(vectors[3, 2])
    size = len(gradient)
    C = work[1]
    u = vectors[1]
    w = vectors[2]
    # The criterion is a function of a sum of squares and of a complexity: log|C⁻¹|, or the edf.
    d_squares = vectors[4]
    d_complexity = vectors[5]
    dd_squares = work[2]
    dd_complexity = work[3]
    for j in range(size):
        d_squares[j] = d_complexity[j] = 0.0
        for k in range(size):
            dd_squares[j, k] = dd_complexity[j, k] = 0.0
    for a in range(q):
        w[a] = 0.0
        for b in range(q):
            w[a] += C[a, b] * u[b]
    for a in range(q):
        j = group[int(vectors[6, a])]
        for b in range(q):
            k = group[int(vectors[6, b])]
            cab = C[a, b]
            if reml:
                dd_squares[j, k] -= 2.0 * u[a] * cab * u[b]
                dd_complexity[j, k] -= cab * cab
                continue
            squared = 0.0
            for i in range(q):
                squared += C[a, i] * C[b, i]
            dd_squares[j, k] += 2.0 * (u[a] * u[b] * (cab - squared) - cab * (w[a] * u[b] + w[b] * u[a]))
            dd_complexity[j, k] += 2.0 * cab * (cab - squared)
            if a == b:
                d_complexity[j] += squared - cab
                dd_complexity[j, j] += squared - cab
        own = u[a] * u[a] if reml else 2.0 * w[a] * u[a]
        d_squares[j] += own
        dd_squares[j, j] += own
        if reml:
            d_complexity[j] += C[a, a] - 1.0
            dd_complexity[j, j] += C[a, a]
    squares = vectors[3, 0]
    spare = vectors[3, 1]
    weight = (n / gamma - m) / n if reml else 1.0
    slope, curve = (1.0 / n, 0.0) if reml else (2.0 * gamma / spare, 2.0 * (gamma / spare) ** 2)
    for j in range(size):
        gradient[j] = weight * d_squares[j] / squares + slope * d_complexity[j]
        for k in range(size):
            fit = weight * (dd_squares[j, k] - d_squares[j] * d_squares[k] / squares) / squares
            hessian[j, k] = fit + slope * dd_complexity[j, k] + curve * d_complexity[j] * d_complexity[k]


@kernel
def workspace(q: int) -> tuple[Array, Array]:
    """Scratch arrays for `objective` and `derivatives`."""
    return np.empty((4, q, q)), np.empty((7, q + 3))


@kernel
def _descend(rho: Array, problem: Problem, work: Array, vectors: Array) -> float:
    """Newton's method from `rho`, in place, to a local minimum."""
    size = len(rho)
    gradient = np.empty(size)
    step = np.empty(size)
    trial = np.empty(size)
    hessian = np.empty((size, size))
    factor = np.empty((size, size))
    free = np.empty(size, np.bool_)
    value = objective(rho, problem, work, vectors)
    for _ in range(100 if value < math.inf else 0):
        derivatives(problem, work, vectors, gradient, hessian)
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
        lower = math.inf
        for _ in range(25):
            jumped = False
            for j in range(size):
                trial[j] = min(max(rho[j] + length * step[j], _ROUGHEST), STRAIGHT)
                if jump and rho[j] > 2.5 and step[j] > 0.9 and gradient[j] < 0:
                    trial[j] = STRAIGHT
                    jumped = True
            lower = objective(trial, problem, work, vectors)
            if lower < value + 1e-14:
                break
            jump = False
            length = length if jumped else length / 3
        if not lower < value + 1e-14:
            break
        for j in range(size):
            rho[j] = trial[j]
        value = lower
    return value


@kernel
def minimise(problem: Problem, rho: Array) -> float:
    """The lowest criterion; its log penalties are written to `rho`.

    The criterion has local minima. So Newton's method starts from a smooth and from a rough fit, and then
    from every other dip that a scan of each penalty finds, until no scan leads lower.
    """
    size = len(rho)
    work, vectors = workspace(len(problem[1]))
    trial = np.empty(size)
    scan = np.empty(len(_SCAN))
    rho[:] = STRAIGHT
    best = objective(rho, problem, work, vectors)
    for start in _STARTS:
        trial[:] = start
        best = _try_from(trial, rho, best, problem, work, vectors)
    settled = 0
    j = 0
    while settled < size:
        before = best
        for k in range(size):
            trial[k] = rho[k]
        for i in range(len(_SCAN)):
            trial[j] = _SCAN[i]
            scan[i] = objective(trial, problem, work, vectors)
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
                best = _try_from(trial, rho, best, problem, work, vectors)
        settled = settled + 1 if best > before - 1e-9 else 0
        j = (j + 1) % size
    return best


@kernel
def _try_from(trial: Array, rho: Array, best: float, problem: Problem, work: Array, vectors: Array) -> float:
    value = _descend(trial, problem, work, vectors)
    if value >= best - 1e-12:
        return best
    for j in range(len(rho)):
        rho[j] = trial[j]
    return value


@kernel
def lower_bound(rss_straight: float, rss_unpenalised: float, settings: Settings) -> float:
    """A value that no choice of penalties can go below.

    Whatever the penalties, removing a share 1 - s of the signal in the penalised columns costs at least
    1 - s degrees of freedom under GCV, or -log s of log determinant under REML. This is the minimum over s.
    """
    n, m, gamma, reml = settings
    floor = max(rss_unpenalised, SMALLEST_RSS * n)
    signal = max(rss_straight - floor, 1e-300)
    if reml:
        weight = n / gamma - m
        s = min(1.0, floor / (signal * (weight - 1))) if weight > 1 else 1.0
        return (weight * math.log(floor + signal * s) - math.log(s)) / n
    spare = n - gamma * (m + 1)
    s = min(1.0, gamma * floor / (signal * spare)) if spare > 0 else 1.0
    return math.log((floor + signal * s * s) / (spare + gamma * s) ** 2)
