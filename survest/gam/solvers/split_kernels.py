"""The kernels of the exact search over candidate lines, by updating cross-products.

A split's fit needs only XᵀQX and XᵀQy for all rows and for the upper regime, since the lower regime's are the
difference. Successive lines of a `Walk` differ by a row or two, so moving a row adds or subtracts its outer product,
and the cost of a line does not grow with the rows. Gaussian elimination then projects out the unpenalised columns, and
leaves the ridge regression of `criterion`.
"""

import math
from typing import NamedTuple

import numpy as np

from survest._core.compiled.jit import ZERO, inner_kernel, kernel
from survest._core.compiled.linalg import solve_bordered
from survest._core.compiled.lowering import borrowed
from survest._core.compiled.simd_rows import mix_rows, padded
from survest._core.types import Array
from survest.gam.solvers.column_bound import is_ruled_out
from survest.gam.solvers.criterion import Criterion, Ridge, lower_bound
from survest.gam.solvers.penalty_newton import Minimiser, minimise
from survest.gam.solvers.precision import Coupling
from survest.gam.splits.sweep import Walk

_SINGULAR = 1e-10


class Layout(NamedTuple):
    """An entry for each coefficient, unpenalised ones first, and a last one for the response."""

    source: Array  # its column of the data
    side: Array  # its regime, or -1 for both
    group: Array  # its penalty, or -1 for none


class Regression(NamedTuple):
    """One set of terms on one table, as the kernels read it.

    They also take a `Coupling`. It is None where the rows are independent, and then its code is not compiled.
    """

    data: Array  # Q times the design, switching columns first, and the response; then see `Coupling`. It is padded
    total: Array  # the cross-products of those over all rows
    n_switching: int
    layout: Layout
    criterion: Criterion
    det_weight: float  # what the unpenalised columns' log determinant is multiplied by in the objective
    stop: Array  # set on Ctrl-C


class Solves(NamedTuple):
    """What `solve_lines` fills. The first axis is the line."""

    coef: Array
    inverse: Array  # of the penalised cross-products
    rss: Array
    edf: Array


@inner_kernel
def move_rows(
    rows: Array, line: Array, points: Array, data: Array, coupling: Coupling | None, above: Array, upper: Array
) -> None:
    """Put some rows on their sides of `line`, and keep the `upper` regime's cross-products in step."""
    switching = data if coupling is None else coupling.switching
    for row in rows:
        now = points[row, 0] * line[0] + points[row, 1] * line[1] > line[2]
        if now != above[row]:
            above[row] = now
            sign = 1.0 if now else -1.0
            for a in range(upper.shape[0]):
                mix_rows(upper, a, 1.0, data, row, sign * switching[row, a], 0, upper.shape[1])
            if coupling is not None:
                _add_neighbours(row, sign, coupling, above, upper)


@inner_kernel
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


@inner_kernel
def upper_with_upper(upper: Array, own: int, a: int, b: int) -> float:
    """The cross-product under Q of two switching columns that are 0 outside the upper regime."""
    total = upper[a, own + b]
    for k in range(own + len(upper), upper.shape[1] if own else 0):
        total -= upper[a, k] * upper[b, k]
    return total


@inner_kernel
def _assemble_coupled(total: Array, upper: Array, own: int, source: Array, side: Array, gram: Array) -> None:
    """As `_assemble`. A lower regime's column is the whole column less the upper regime's."""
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
                both = upper_with_upper(upper, own, i, j)
                value += both if side[a] == side[b] else -both
            gram[b, a] = value


@inner_kernel
def _assemble(total: Array, layout: Layout, coupling: Coupling | None, upper: Array, gram: Array) -> None:
    """The upper triangle of the coefficients' cross-products, from all rows' and the upper regime's."""
    source = layout.source
    side = layout.side
    if coupling is not None:
        _assemble_coupled(total, upper, coupling.own, source, side, gram)
        return
    for a in range(len(source)):
        for b in range(a + 1):
            i, j = (source[a], source[b]) if side[a] >= 0 else (source[b], source[a])
            regime = max(side[a], side[b])
            if regime < 0:
                gram[b, a] = total[i, j]
            elif side[a] + side[b] == 1 and side[a] * side[b] == 0:  # the two regimes share no row
                gram[b, a] = 0.0
            else:
                gram[b, a] = upper[i, j] if regime == 1 else total[i, j] - upper[i, j]


@inner_kernel
def eliminate(gram: Array, first: int, stop: int, n_rows: float) -> float:
    """Project columns `first` to `stop` out of the later ones. Returns their determinant's log, or NaN.

    `gram` is padded. Only its upper triangle is read, and the rest is spoiled.
    """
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
        reciprocal = 1.0 / pivot
        for a in range(k + 1, len(gram)):
            mix_rows(gram, a, 1.0, gram, k, -gram[k, a] * reciprocal, a, len(gram))
    return log_det + math.log(product)


class Tally(NamedTuple):
    """The running sums that are carried from one line to the next."""

    rows: Array  # all of them
    above: Array  # each row's side
    upper: Array  # the upper regime's cross-products of the switching columns with all the data
    gram: Array  # scratch, for the coefficients' and the response's


def make_tally(regression: Regression) -> Tally:
    """A tally with every row below the line. Its arrays are made here, since allocating in a kernel is slow to compile.

    `upper` is as wide as the padded data, whose rows are added to it. A layout's `source` is a column of the data, and
    is below `n_switching` wherever its `side` is a regime, since the switching terms come first.
    """
    n_rows, width = regression.data.shape
    size = len(regression.layout.source)
    upper = np.zeros((regression.n_switching, width))
    return Tally(np.arange(n_rows, dtype=np.int32), np.zeros(n_rows, dtype=bool), upper, padded(size, size))


@kernel
def bounds(
    regression: Regression, coupling: Coupling | None, tally: Tally, points: Array, walk: Walk, floors: Array
) -> None:
    """Write a value that each line's criterion cannot go below, from its linear and its unpenalised fits.

    Cross-products are updated row by row as the line turns.
    """
    regression, tally, points, walk = borrowed((regression, tally, points, walk))
    n = regression.criterion.n_rows
    n_unpenalised = int(regression.criterion.n_unpenalised)
    gram = tally.gram
    last = len(gram) - 1
    for i in range(len(floors)):
        moved = walk.moves[walk.ends[i - 1] if i else 0 : walk.ends[i]]
        move_rows(moved, walk.lines[i], points, regression.data, coupling, tally.above, tally.upper)
        _assemble(regression.total, regression.layout, coupling, tally.upper, gram)
        log_det = eliminate(gram, ZERO, n_unpenalised, n)
        floors[i] = math.inf
        if not math.isnan(log_det):
            rss_linear = gram[last, last]
            rss_full = 0.0 if math.isnan(eliminate(gram, n_unpenalised, last, n)) else gram[last, last]
            floors[i] = lower_bound(rss_linear, rss_full, regression.criterion) + regression.det_weight * log_det
        if regression.stop[0]:
            break


class Batch(NamedTuple):
    """Lines to smooth. `smooth_lines` fills in the last two arrays."""

    lines: Array
    floors: Array
    values: Array  # each line's criterion; it starts at inf
    penalties: Array


@kernel
def smooth_lines(
    regression: Regression,
    coupling: Coupling | None,
    tally: Tally,
    points: Array,
    batch: Batch,
    minimiser: Minimiser,
    best: float,
    slack: float,
) -> None:
    """Find the lowest criterion of each line whose bounds are within `slack` of the `best`, and that has a fit."""
    regression, tally, batch, minimiser = borrowed((regression, tally, batch, minimiser))
    n = regression.criterion.n_rows
    first = int(regression.criterion.n_unpenalised)
    gram = tally.gram
    group = regression.layout.group
    for i in range(len(batch.lines)):
        if batch.floors[i] > best + slack or regression.stop[0]:
            continue
        move_rows(tally.rows, batch.lines[i], points, regression.data, coupling, tally.above, tally.upper)
        _assemble(regression.total, regression.layout, coupling, tally.upper, gram)
        log_det = eliminate(gram, ZERO, first, n)
        if math.isnan(log_det):
            continue
        # Each smooth's penalty is measured against the trace of its block, so that one grid suits them all.
        penalties = batch.penalties[i]
        for j in range(len(penalties)):
            penalties[j] = 0.0
        for a in range(first, len(group) - 1):
            penalties[group[a]] += gram[a, a]
        for j in range(len(penalties)):
            if not penalties[j] > 100 * _SINGULAR * n:
                penalties[j] = n
        ridge = Ridge(gram, group, penalties, regression.criterion)
        if is_ruled_out(ridge, minimiser.work, best + slack - regression.det_weight * log_det):
            continue
        lowest = minimise(ridge, minimiser, regression.stop)
        for j in range(len(penalties)):
            penalties[j] *= math.exp(minimiser.rho[j])
        batch.values[i] = lowest + regression.det_weight * log_det
        best = min(best, batch.values[i])


@kernel
def solve_lines(
    regression: Regression, tally: Tally, points: Array, lines: Array, ridges: Array, system: Array, out: Solves
) -> None:
    """Each line's fit to independent rows, given its row of `ridges`, the penalty on each coefficient."""
    gram = tally.gram
    size = len(gram) - 1
    for i in range(len(lines)):
        move_rows(tally.rows, lines[i], points, regression.data, None, tally.above, tally.upper)
        _assemble(regression.total, regression.layout, None, tally.upper, gram)
        for a in range(size + 1):
            for b in range(a + 1):
                system[a, b] = system[b, a] = gram[b, a] + (ridges[i, a] if a == b < size else 0.0)
        solve_bordered(system, size)
        out.rss[i] = system[size, size]
        out.edf[i] = size
        for a in range(size):
            out.coef[i, a] = system[a, size]
            out.rss[i] -= ridges[i, a] * system[a, size] ** 2
            out.edf[i] -= ridges[i, a] * system[a, a]
            for b in range(a + 1):
                out.inverse[i, a, b] = out.inverse[i, b, a] = system[a, b]
