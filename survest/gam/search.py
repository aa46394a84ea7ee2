"""The exact search over candidate lines."""

import math
from typing import NamedTuple

import numpy as np

from survest._core.jit import inline_kernel, kernel
from survest._core.types import Array
from survest.gam.precision import Coupling
from survest.gam.smoothing import Criterion, Ridge, lower_bound, minimise
from survest.gam.sweep import Walk

_SINGULAR = 1e-10


class Layout(NamedTuple):
    """An entry for each coefficient, unpenalised ones first, and a last one for the response."""

    source: Array  # its column of the data
    side: Array  # its regime, or -1 for both
    group: Array  # its penalty, or -1 for none


class Regression(NamedTuple):
    """One set of terms on one table, as the kernels read it."""

    data: Array  # Q times the design, whose switching columns come first, and the response; then see `coupling`
    total: Array  # the cross-products of those over all rows
    coupling: Coupling
    layout: Layout
    criterion: Criterion
    det_weight: float  # what the unpenalised columns' log determinant is multiplied by in the objective
    stop: Array  # set on Ctrl-C


@inline_kernel
def move_row(row: int, line: Array, points: Array, above: Array) -> float:
    """Put a row on its side of `line`: +1 if it joined the upper regime, -1 if it left, else 0."""
    now = points[row, 0] * line[0] + points[row, 1] * line[1] > line[2]
    change = 0.0 if now == above[row] else 1.0 if now else -1.0
    above[row] = now
    return change


@inline_kernel
def add_row(row: int, sign: float, data: Array, coupling: Coupling, above: Array, upper: Array) -> None:
    """Add a row's cross-products with the switching columns to the upper regime's, or take them away."""
    if sign != 0.0:
        switching = coupling.switching
        for a in range(upper.shape[0]):
            weight = sign * switching[row, a]
            for b in range(upper.shape[1]):
                upper[a, b] += weight * data[row, b]
        if len(coupling.before):
            _add_neighbours(row, sign, coupling, above, upper)


@kernel
def _add_neighbours(row: int, sign: float, coupling: Coupling, above: Array, upper: Array) -> None:
    """AR(1) errors tie a row to those before and after it that are in the upper regime too."""
    switching = coupling.switching
    for is_after in range(2):
        other = coupling.after[row] if is_after else coupling.before[row]
        later = other if is_after else row
        if other != row and above[other]:
            for a in range(len(upper)):
                for b in range(len(upper)):
                    pair = switching[row, a] * switching[other, b] + switching[other, a] * switching[row, b]
                    upper[a, coupling.own + b] += sign * coupling.links[later] * pair


@kernel
def upper_with_upper(upper: Array, own: int, a: int, b: int) -> float:
    """The cross-product under Q of two switching columns that are 0 outside the upper regime."""
    total = upper[a, own + b]
    for k in range(own + len(upper), upper.shape[1] if own else 0):
        total -= upper[a, k] * upper[b, k]
    return total


@kernel
def _assemble_coupled(total: Array, upper: Array, own: int, source: Array, side: Array, gram: Array) -> None:
    """As `_assemble`. A lower regime's column is the whole column less the upper regime's."""
    both = np.empty((len(upper), len(upper)))
    for i in range(len(upper)):
        for j in range(i + 1):
            both[i, j] = both[j, i] = upper_with_upper(upper, own, i, j)
    for a in range(len(source)):
        for b in range(a + 1):
            i = source[a]
            j = source[b]
            value = total[i, j] if side[a] != 1 and side[b] != 1 else 0.0
            if side[a] >= 0 and side[b] != 1:
                value += (2 * side[a] - 1) * upper[i, j]
            if side[b] >= 0 and side[a] != 1:
                value += (2 * side[b] - 1) * upper[j, i]
            if side[a] >= 0 and side[b] >= 0:
                value += both[i, j] if side[a] == side[b] else -both[i, j]
            gram[a, b] = value


@inline_kernel
def _assemble(regression: Regression, upper: Array, gram: Array) -> None:
    """The coefficients' cross-products, from those of all rows and those of the upper regime's."""
    total = regression.total
    source = regression.layout.source
    side = regression.layout.side
    if regression.coupling.own:
        _assemble_coupled(total, upper, regression.coupling.own, source, side, gram)
    for a in range(0 if regression.coupling.own else len(source)):
        for b in range(a + 1):
            i, j = (source[a], source[b]) if side[a] >= 0 else (source[b], source[a])
            regime = max(side[a], side[b])
            if regime < 0:
                gram[a, b] = total[i, j]
            elif side[a] + side[b] == 1 and side[a] * side[b] == 0:  # the two regimes share no row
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
        # One log at the end is quicker than one for each pivot, if the product stays in range.
        if not 1e-100 < product < 1e100:
            log_det += math.log(product)
            product = 1.0
        for a in range(k + 1, len(gram)):
            ratio = gram[a, k] / pivot
            for b in range(k + 1, a + 1):
                gram[a, b] -= ratio * gram[b, k]
    return log_det + math.log(product)


@inline_kernel
def _bound(regression: Regression, upper: Array, gram: Array) -> float:
    """A value that one split's criterion cannot go below, from its straight and its unpenalised fits."""
    n = regression.criterion.n_rows
    n_straight = int(regression.criterion.n_straight)
    last = len(gram) - 1
    _assemble(regression, upper, gram)
    log_det = eliminate(gram, 0, n_straight, n)
    if math.isnan(log_det):
        return math.inf
    straight = gram[last, last]
    unpenalised = 0.0 if math.isnan(eliminate(gram, n_straight, last, n)) else gram[last, last]
    return lower_bound(straight, unpenalised, regression.criterion) + regression.det_weight * log_det


@kernel
def _smooth(regression: Regression, upper: Array, penalties: Array) -> float:
    """The lowest criterion of one split, with its `penalties`; inf if its lines cannot be estimated."""
    layout = regression.layout
    n = regression.criterion.n_rows
    first = int(regression.criterion.n_straight)
    last = len(layout.source) - 1
    gram = np.empty((last + 1, last + 1))
    _assemble(regression, upper, gram)
    log_det = eliminate(gram, 0, first, n)
    if math.isnan(log_det):
        return math.inf
    q = last - first
    group = layout.group[first:last]
    # Each smooth's block is scaled to a trace of 1, so that one grid of penalties suits them all.
    scale = np.zeros(len(penalties))
    for a in range(q):
        scale[group[a]] += gram[first + a, first + a]
    for j in range(len(scale)):
        scale[j] = scale[j] if scale[j] > 100 * _SINGULAR * n else n
    ridge = Ridge(np.empty((q, q)), np.empty(q), gram[last, last], group, regression.criterion)
    for a in range(q):
        ridge.moments[a] = gram[last, first + a] / math.sqrt(scale[group[a]])
        for b in range(a + 1):
            ridge.gram[a, b] = gram[first + a, first + b] / math.sqrt(scale[group[a]] * scale[group[b]])
    rho = np.empty(len(penalties))
    value = minimise(ridge, rho, regression.stop)
    for j in range(len(scale)):
        penalties[j] = scale[j] * math.exp(rho[j])
    return value + regression.det_weight * log_det


@kernel
def bounds(regression: Regression, points: Array, walk: Walk) -> Array:
    """A lower bound on each line's criterion. Cross-products are updated row by row as the line turns."""
    data = regression.data
    upper = np.zeros((regression.coupling.switching.shape[1], data.shape[1]))
    above = np.zeros(len(data), np.bool_)
    gram = np.empty((len(regression.layout.source), len(regression.layout.source)))
    out = np.empty(len(walk.lines))
    for i in range(len(out)):
        line = walk.lines[i]
        for row in walk.moves[walk.ends[i - 1] if i else 0 : walk.ends[i]]:
            add_row(row, move_row(row, line, points, above), data, regression.coupling, above, upper)
        out[i] = _bound(regression, upper, gram)
        if regression.stop[0]:
            break
    return out


@kernel
def smooth_lines(
    regression: Regression, points: Array, lines: Array, floors: Array, best: float, slack: float, penalties: Array
) -> Array:
    """Each line's criterion, or inf if its floor is `slack` above the best. Its row of `penalties` is filled in."""
    data = regression.data
    upper = np.zeros((regression.coupling.switching.shape[1], data.shape[1]))
    above = np.zeros(len(data), np.bool_)
    values = np.full(len(lines), np.inf)
    for i in range(len(lines)):
        if floors[i] > best + slack or regression.stop[0]:
            continue
        line = lines[i]
        for row in range(len(data)):
            add_row(row, move_row(row, line, points, above), data, regression.coupling, above, upper)
        values[i] = _smooth(regression, upper, penalties[i])
        best = min(best, values[i])
    return values
