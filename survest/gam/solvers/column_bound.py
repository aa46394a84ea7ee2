"""A second lower bound on a line's criterion, which charges each penalised column for what it gains.

`criterion.lower_bound` lets one degree of freedom buy all the signal in the penalised columns, so with many smooths it
rules out few lines. This one is tight where the columns are nearly orthogonal, but takes an inverse. It is survest's
own.

In the notation of `criterion`, let b = A⁻¹c be the unpenalised fit, and take diagonal matrices with M ≤ A ≤ M + W.
Gershgorin's theorem gives them, from A⁻¹ and from A. For a column with penalty λ, write t = M / (M + λ) and Z = M b².
Then

    edf ≥ Σ t,    ln|C⁻¹| ≥ -Σ ln(1 - t),    D - RSS₀ ≥ Σ Z (1 - t)

since each is monotone in A. RSS₀ is that of b. For the RSS, let Δ = b - β and ε = (A - M) Δ. Then RSS - RSS₀ = ΔᵀAΔ ≥
Σ (M Δ² + ε² / W), and each normal equation says that M Δ + t ε = M b (1 - t). So

    RSS - RSS₀ ≥ Σ Z (1 - t)² / (1 + t² W / M) ≥ Σ Z max(1 - (1 + W / 8M) t, 0)²

Each criterion is bounded by a linear function of two of these, and is then minimised one column at a time.
"""

import math

from survest._core.compiled.jit import inner_kernel
from survest._core.compiled.linalg import solve_bordered
from survest.gam.solvers.criterion import Ridge, Workspace

# Past this variance inflation factor, the inverse is not trusted to rule a line out.
_MOST_INFLATION = 1e4


@inner_kernel
def is_ruled_out(ridge: Ridge, work: Workspace, target: float) -> bool:
    """Whether the objective is above `target` whatever the penalties. It overwrites the workspace."""
    n, m, gamma, is_reml, is_scale_known = ridge.criterion
    first = int(m)
    q = len(ridge.group) - 1 - first
    solved = work.solved
    spans = work.shrink  # M + W. Both have room for the q columns and the response
    for a in range(q + 1):
        spans[a] = 1.0 if a == q else 1 / math.sqrt(max(ridge.gram[first + a, first + a], 1e-300))
        for b in range(a + 1):
            solved[a, b] = solved[b, a] = ridge.gram[first + b, first + a] * spans[a] * spans[b]
    for a in range(q):
        spans[a] = 0.0
        for b in range(q):
            spans[a] += abs(solved[a, b])
    if not (target < math.inf and solve_bordered(solved, q) and solved[q, q] > 0):
        return False
    rss = solved[q, q]
    # The line is ruled out if the columns' costs add up to more than `room`.
    if is_reml and is_scale_known:
        price = 1 / gamma  # of a unit of D
        room = n * target - rss / gamma
    elif is_reml:  # the log of D is above its chord, as far as the target
        df = n / gamma - m
        room = n * target - df * math.log(rss)
        price = room / (rss * math.expm1(min(room / df, 700.0))) if room > 0 < df else 0.0
    elif is_scale_known:
        price = 2 * gamma  # of a degree of freedom
        room = n * target - rss - price * m
    else:  # the square of the residual degrees of freedom is below its chord
        df = n - gamma * m
        price = math.exp(target) * gamma * max(2 * df - gamma * q, 0.0)
        room = math.exp(target) * df * df - rss
    for a in range(q):
        inflation = 0.0
        for b in range(q):
            inflation += abs(solved[a, b])
        if not inflation < _MOST_INFLATION:
            return False
        signal = solved[a, q] ** 2 / inflation
        if is_reml:
            room -= price * signal if price * signal < 1 else 1 + math.log(price * signal)
        else:
            own = price * 8 / (7 + spans[a] * inflation)
            room -= signal if 2 * signal <= own else own - own * own / (4 * signal)
    return room < 0
