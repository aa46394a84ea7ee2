"""The exact search over candidate lines.

`data` holds the design with the standardised response as its last column; its first columns are those
that switch with the regime. `layout` is (source, side, group): for each coefficient, unpenalised ones first,
its column of `data`, its regime (-1 for both), and its penalty (-1 for none). The response comes last.
"""

import math

import numpy as np

from survest._core.jit import inline_kernel, kernel
from survest._core.types import Array
from survest.gam.smoothing import Settings, lower_bound, minimise

Layout = tuple[Array, Array, Array]
# The design, its cross-products, the number of switching columns, the layout, the settings, and what the
# log determinant of the unpenalised columns is multiplied by in the objective.
Model = tuple[Array, Array, int, Layout, Settings, float]

_SINGULAR = 1e-10


@inline_kernel
def move_row(row: int, line: Array, points: Array, above: Array) -> float:
    """Put a row on its side of `line`: +1 if it joined the upper regime, -1 if it left, else 0."""
    now = points[row, 0] * line[0] + points[row, 1] * line[1] > line[2]
    change = 0.0 if now == above[row] else 1.0 if now else -1.0
    above[row] = now
    return change


@inline_kernel
def add_row(row: int, sign: float, data: Array, upper: Array) -> None:
    """Add a row's cross-products with the switching columns to the upper regime's, or take them away."""
    if sign != 0.0:
        for a in range(upper.shape[0]):
            weight = sign * data[row, a]
            for b in range(upper.shape[1]):
                upper[a, b] += weight * data[row, b]


@inline_kernel
def _assemble(total: Array, upper: Array, source: Array, side: Array, gram: Array) -> None:
    for a in range(len(source)):
        for b in range(a + 1):
            i, j = (source[a], source[b]) if side[a] >= 0 else (source[b], source[a])
            regime = max(side[a], side[b])
            if regime < 0:
                gram[a, b] = total[i, j]
            elif side[a] + side[b] == 1 and side[a] * side[b] == 0:
                gram[a, b] = 0.0
            else:
                gram[a, b] = upper[i, j] if regime == 1 else total[i, j] - upper[i, j]


@inline_kernel
def eliminate(gram: Array, first: int, stop: int, n_rows: float) -> float:
    """Project columns `first` to `stop` out of the later ones. Returns their determinant's log, or NaN."""
    product = 1.0
    log_det = 0.0
    for k in range(first, stop):
        pivot = gram[k, k]
        if not pivot > _SINGULAR * n_rows:
            product = math.nan
            break
        product *= pivot
        if not 1e-100 < product < 1e100:
            log_det += math.log(product)
            product = 1.0
        for a in range(k + 1, len(gram)):
            ratio = gram[a, k] / pivot
            for b in range(k + 1, a + 1):
                gram[a, b] -= ratio * gram[b, k]
    return log_det + math.log(product)


@inline_kernel
def _bound(model: Model, upper: Array, gram: Array) -> float:
    _, total, _, layout, settings, det_weight = model
    n, m = settings[:2]
    last = len(gram) - 1
    _assemble(total, upper, layout[0], layout[1], gram)
    log_det = eliminate(gram, 0, int(m), n)
    if math.isnan(log_det):
        return math.inf
    straight = gram[last, last]
    unpenalised = 0.0 if math.isnan(eliminate(gram, int(m), last, n)) else gram[last, last]
    return lower_bound(straight, unpenalised, settings) + det_weight * log_det


@kernel
def _smooth(model: Model, upper: Array, penalties: Array) -> float:
    """The lowest criterion of one split, with its `penalties`; inf if its lines cannot be estimated."""
    _, total, _, (source, side, groups), settings, det_weight = model
    n, m = settings[:2]
    first = int(m)
    last = len(source) - 1
    gram = np.empty((last + 1, last + 1))
    _assemble(total, upper, source, side, gram)
    log_det = eliminate(gram, 0, first, n)
    if math.isnan(log_det):
        return math.inf
    q = last - first
    group = groups[first:last]
    scale = np.zeros(len(penalties))
    rho = np.empty(len(penalties))
    for a in range(q):
        scale[group[a]] += gram[first + a, first + a]
    for j in range(len(scale)):
        scale[j] = scale[j] if scale[j] > 100 * _SINGULAR * n else n
    A = np.empty((q, q))
    c = np.empty(q)
    for a in range(q):
        c[a] = gram[last, first + a] / math.sqrt(scale[group[a]])
        for b in range(a + 1):
            A[a, b] = gram[first + a, first + b] / math.sqrt(scale[group[a]] * scale[group[b]])
    value = minimise((A, c, gram[last, last], group, settings), rho)
    for j in range(len(scale)):
        penalties[j] = scale[j] * math.exp(rho[j])
    return value + det_weight * log_det


@kernel
def bounds(model: Model, points: Array, lines: Array, moves: Array, ends: Array) -> Array:
    """A lower bound on each line's criterion. Cross-products are updated row by row as the line turns."""
    data, _, n_switching, layout = model[:4]
    upper = np.zeros((n_switching, data.shape[1]))
    above = np.zeros(len(data), np.bool_)
    gram = np.empty((len(layout[0]), len(layout[0])))
    out = np.empty(len(lines))
    for i in range(len(lines)):
        line = lines[i]
        for row in moves[ends[i - 1] if i else 0 : ends[i]]:
            add_row(row, move_row(row, line, points, above), data, upper)
        out[i] = _bound(model, upper, gram)
    return out


@kernel
def smooth_lines(
    model: Model, points: Array, lines: Array, floors: Array, best: float, slack: float, n_penalties: int
) -> tuple[Array, Array]:
    """Each line's criterion and penalties, skipping (as inf) one whose floor is `slack` above the best."""
    data, _, n_switching = model[:3]
    upper = np.zeros((n_switching, data.shape[1]))
    above = np.zeros(len(data), np.bool_)
    values = np.full(len(lines), np.inf)
    penalties = np.ones((len(lines), n_penalties))
    for i in range(len(lines)):
        if floors[i] > best + slack:
            continue
        line = lines[i]
        for row in range(len(data)):
            add_row(row, move_row(row, line, points, above), data, upper)
        values[i] = _smooth(model, upper, penalties[i])
        best = min(best, values[i])
    return values, penalties
