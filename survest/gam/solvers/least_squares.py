"""Penalised least squares for one set of terms: the criterion of any split, the best split, and its fit.

For the design X, the errors' precision Q and the diagonal penalties S, as in mgcv (Wood 2017, chapter 6):

    β = (XᵀQX + S)⁻¹ XᵀQy
    edf = tr[(XᵀQX + S)⁻¹ XᵀQX]
    covariance = (XᵀQX + S)⁻¹ RSS / (n - edf)       the Bayesian covariance

The search is a branch and bound. Each line gets a lower bound on its criterion, and smoothing parameters are then
estimated for the lines in order of their bounds, until a bound rules out the rest.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from survest._core.compiled.interrupts import interruptibly, make_stop
from survest._core.compiled.linalg import bordered
from survest._core.compiled.simd_rows import as_padded
from survest._core.parallel import progress_bar
from survest._core.saving.storage import record
from survest._core.types import Array, Progress
from survest.gam.model.specification import Data, Specification
from survest.gam.model.term import Term
from survest.gam.solvers import split_kernels
from survest.gam.solvers.criterion import SMALLEST_RSS, Criterion
from survest.gam.solvers.penalty_newton import make_minimiser
from survest.gam.solvers.precision import Precision
from survest.gam.splits.candidates import Splits

_LINES_PER_CALL = 2000
# Rounding can leave a fit that interpolates with fewer than no residual degrees of freedom.
_LEAST_DF = 1e-9
# Bounds and criteria are rounded differently, so a bound has to clear the best by this much.
ROUNDING = 1e-9


@record("gam.solution")
class Solution:
    """The fit of one split at given penalties, in the units of y."""

    coef: Array
    covariance: Array
    gram: Array  # the design's cross-products
    edf: Array  # of each coefficient
    test_df: Array  # each coefficient's share of its smooth's rank, for the Wald test
    df: float  # of the residuals
    scale: float  # their variance
    penalised_rss: float  # of the standardised response


class LineFits(NamedTuple):
    """What predictions need of several `Solution`s. The first axis is the line."""

    coef: Array
    covariance: Array
    scale: Array
    df: Array


def stacked(solutions: Sequence[Solution]) -> LineFits:
    """Several solutions, as arrays whose first axis is the solution."""
    return LineFits(*(np.array([getattr(each, name) for each in solutions]) for name in LineFits._fields))


class Scored(NamedTuple):
    """Lines, as positions among the splits, each with its objective and its row of penalties."""

    lines: Array
    objectives: Array
    penalties: Array
    floors: Array  # under the objective of every line, kept or not


class Coefficients(NamedTuple):
    """The coefficients of some terms. Fits of the same shape share these arrays, so they must not be written to."""

    layout: split_kernels.Layout
    places: Array  # for each regime, the coefficient of each column of the design
    n_unpenalised: int
    n_penalties: int


def coefficients_of(terms: Sequence[Term], spec: Specification) -> Coefficients:
    """The layout of some terms' coefficients: intercepts, each term's linear part, and then the penalised ones."""
    shapes = tuple([(term.width, term.n_unpenalised, term.switches) for term in terms])
    return _coefficients(shapes, spec.n_regimes, spec.n_intercepts)


@functools.lru_cache(maxsize=64)
def _coefficients(shapes: tuple[tuple[int, int, bool], ...], n_regimes: int, n_intercepts: int) -> Coefficients:
    regimes = (0, 1) if n_regimes == 2 else (-1,)
    unpenalised = [(0, side, -1) for side in (regimes if n_intercepts == 2 else (-1,))]
    penalised = []
    n_groups = 0
    start = 1
    for width, n_unpenalised, switches in shapes:
        for side in regimes if switches else (-1,):
            unpenalised += [(column, side, -1) for column in range(start, start + n_unpenalised)]
            penalised += [(column, side, n_groups) for column in range(start + n_unpenalised, start + width)]
            n_groups += width > n_unpenalised
        start += width
    layout = split_kernels.Layout(*np.array([*unpenalised, *penalised, (start, -1, -1)]).T.copy())
    places = np.empty((2, start), dtype=np.int64)
    for regime in (0, 1):
        used = (layout.side[:-1] != 1 - regime).nonzero()[0]
        places[regime, layout.source[used]] = used
    return Coefficients(layout, places, len(unpenalised), n_groups)


def split_design(columns: Array, layout: split_kernels.Layout, above: Array) -> Array:
    """The design with a column for each coefficient."""
    return columns.take(layout.source[:-1], axis=1) * (layout.side[:-1] != 1 - above[:, None])


class Units(NamedTuple):
    """What a Gaussian response was standardised by, once its offset was taken off; and what the weights were."""

    centre: float = 0.0
    spread: float = 1.0
    weight: float = 1.0


def standardised(data: Data) -> tuple[Array, Array, Units]:
    """A Gaussian response and its weights, free of units."""
    y = data.y - data.offset
    centre = float(y.sum()) / len(y)
    centred = y - centre
    units = Units(centre, math.sqrt(centred.dot(centred) / len(y)), float(data.weights.sum()) / len(y))
    return centred / units.spread, data.weights / units.weight, units


def _in_units(coef: Array, layout: split_kernels.Layout, units: Units) -> Array:
    return coef * units.spread + units.centre * (layout.source[:-1] == 0)


def make_solution(
    gram: Array, ridge: Array, coef: Array, rss: float, layout: split_kernels.Layout, n_rows: int, units: Units | None
) -> Solution:
    """A fit in the units of y, from its standardised one. Without `units`, the scale is known to be 1."""
    inverse = np.linalg.inv(gram + np.diag(ridge))
    influence = inverse.dot(gram)
    edf = influence.diagonal().copy()
    df = max(n_rows - edf.sum(), _LEAST_DF)
    scale = 1.0 if units is None else rss / df * units.spread**2
    units = units or Units()
    return Solution(
        coef=_in_units(coef, layout, units),
        covariance=(inverse + inverse.T) / 2 * scale,
        gram=gram,
        edf=edf,
        test_df=2 * edf - (influence * influence.T).sum(axis=1),
        df=df,
        scale=scale * units.weight,
        penalised_rss=rss + ridge.dot(coef * coef),
    )


def criterion_for(spec: Specification, n_rows: int, n_unpenalised: int) -> Criterion:
    """Normal errors' variance is profiled out. Any other scale is a parameter of the likelihood, so it is known."""
    is_reml = spec.criterion == "reml"
    return Criterion(float(n_rows), float(n_unpenalised), spec.gamma, is_reml, not spec.has_additive_errors)


class PenalisedProblem:
    """Penalised least squares whose errors have a known `precision`. `columns` is the design and then the response."""

    def __init__(
        self,
        spec: Specification,
        coefficients: Coefficients,
        columns: Array,
        precision: Precision,
        spent_df: float = 0.0,
    ) -> None:
        self.n_rows = len(columns)
        self.gamma = spec.gamma
        self.is_reml = spec.criterion == "reml"
        layout, _, self.n_unpenalised, self.n_penalties = coefficients
        n_switching = int(layout.source[layout.side == 1].max(initial=-1)) + 1  # a shared intercept is among them
        if precision.is_diagonal:
            data = precision.filtered(columns)
            total = data.T.dot(data)
            self.coupling = None
        else:
            right = precision.times(columns)
            total = columns.T @ right
            data, self.coupling = precision.for_kernels(columns[:, :n_switching], right)
        # GCV must count the degrees of freedom of the random effects that the precision holds.
        criterion = criterion_for(spec, self.n_rows, self.n_unpenalised)
        if not (self.is_reml or criterion.is_scale_known):
            criterion = criterion._replace(n_rows=self.n_rows - spec.gamma * spent_df)
        self.regression = split_kernels.Regression(
            as_padded(data), total, n_switching, layout, criterion, self.is_reml / self.n_rows, make_stop()
        )
        self.mean_weight = float(precision.root_weight.dot(precision.root_weight)) / self.n_rows

    @property
    def _smoothing_cost(self) -> float:
        """Roughly the operations of smoothing one split."""
        n_penalised = len(self.regression.layout.source) - self.n_unpenalised
        return 40 * (1 + self.n_penalties) * n_penalised**3 + self.n_rows

    def _call(self, operations: float, function: Callable[..., None], *arguments: object) -> None:
        own = self.regression, self.coupling, split_kernels.make_tally(self.regression)
        interruptibly(operations, function, *own, *arguments, stop=self.regression.stop, description="Search")

    def _smoothed(self, points: Array, lines: Array, floors: Array, best: float, slack: float) -> split_kernels.Batch:
        batch = split_kernels.Batch(lines, floors, np.full(len(lines), np.inf), np.ones((len(lines), self.n_penalties)))
        cost = np.count_nonzero(floors <= best + slack) * self._smoothing_cost
        minimiser = make_minimiser(len(self.regression.layout.source) - self.n_unpenalised, self.n_penalties)
        self._call(cost, split_kernels.smooth_lines, points, batch, minimiser, best, slack)
        return batch

    def floors(self, points: Array, splits: Splits) -> Array:
        """A lower bound on each line's objective."""
        found = np.empty(len(splits.lines))
        self._call(
            len(found) * len(self.regression.layout.source) ** 3, split_kernels.bounds, points, splits.walk, found
        )
        return found

    def temper(self, df_share: float, det_power: float) -> None:
        """Turn the objective into REML on a share of its degrees of freedom, with a power of its determinant."""
        n = float(self.n_rows)
        m = float(self.n_unpenalised)
        is_known = self.regression.criterion.is_scale_known
        gamma = self.gamma / df_share if is_known else n / (m + df_share * max(n / self.gamma - m, 1.0))
        criterion = Criterion(n, m, gamma, True, is_known)
        self.regression = self.regression._replace(criterion=criterion, det_weight=det_power / n)

    def smooth_split(self, above: Array) -> tuple[float, Array]:
        """The objective and the penalties of one split."""
        points = np.column_stack([above, np.zeros(self.n_rows)])
        batch = self._smoothed(points, np.array([[1.0, 0.0, 0.5]]), np.zeros(1), np.inf, 0.0)
        return float(batch.values[0]), batch.penalties[0]

    def search(
        self, points: Array, splits: Splits, slack: float = ROUNDING, progress: Progress = "auto", best: float = np.inf
    ) -> Scored:
        """The lines whose objective may be within `slack` of the best, or of a `best` that is known already.

        Lines are smoothed in the order of their lower bounds, until a bound rules out the rest.
        """
        floors = self.floors(points, splits)
        order = np.arange(len(floors))
        if slack < np.inf:  # only the lines that are still in question are worth sorting
            order = (floors <= max(best + slack, floors.min())).nonzero()[0]
            order = order[floors[order].argsort(kind="stable")]
        found: list[tuple[Array, Array, Array]] = []
        with progress_bar(len(order), "Lines", progress if len(order) > _LINES_PER_CALL else False) as bar:
            for start in range(0, len(order), _LINES_PER_CALL):
                chosen = order[start : start + _LINES_PER_CALL]
                if start and floors[chosen[0]] > best + slack:
                    break
                batch = self._smoothed(points, splits.lines.take(chosen, axis=0), floors[chosen], best, slack)
                best = min(best, batch.values.min())
                found.append((chosen, batch.values, batch.penalties))
                bar.update(len(chosen))
        lines, values, penalties = found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
        kept = (values <= best + slack).nonzero()[0]
        return Scored(lines[kept], values[kept], penalties.take(kept, axis=0), floors)

    def solve_lines(self, points: Array, lines: Array, penalties: Array, units: Units) -> LineFits:
        """`solve` for many lines, without what only a summary needs."""
        layout = self.regression.layout
        shape = len(lines), len(layout.source) - 1
        ridges = np.ascontiguousarray(np.column_stack([penalties, np.zeros(len(lines))])[:, layout.group[:-1]])
        out = split_kernels.Solves(
            np.empty(shape), np.empty((*shape, shape[1])), np.empty(len(lines)), np.empty(len(lines))
        )
        arguments = (
            self.regression,
            split_kernels.make_tally(self.regression),
            points,
            lines,
            ridges,
            bordered(shape[1]),
            out,
        )
        interruptibly(len(lines) * shape[1] ** 2 * (shape[1] + self.n_rows), split_kernels.solve_lines, *arguments)
        df = self.n_rows - out.edf
        scale = np.maximum(out.rss, SMALLEST_RSS * self.n_rows) / df * units.spread**2
        return LineFits(
            _in_units(out.coef, layout, units), out.inverse * scale[:, None, None], scale * units.weight, df
        )

    def solve(self, above: Array, penalties: Array, units: Units) -> Solution:
        """The fit of one split at given penalties, where the precision is diagonal."""
        layout = self.regression.layout
        X = split_design(self.regression.data, layout, above)
        y = self.regression.data[:, layout.source[-1]]
        ridge = np.concatenate([penalties, (0.0,)])[layout.group[:-1]]
        gram = X.T.dot(X)
        coef = np.linalg.solve(gram + np.diag(ridge), y.dot(X))
        residuals = y - X.dot(coef)
        rss = max(float(residuals.dot(residuals)), SMALLEST_RSS * self.n_rows)
        return make_solution(gram, ridge, coef, rss, layout, self.n_rows, units)

    def linear_fit(self) -> tuple[Array, float]:
        """The coefficients of a linear fit with no regimes, and its residual variance for a row of average weight."""
        layout = self.regression.layout
        total = self.regression.total
        used = np.bincount(layout.source[: self.n_unpenalised]).nonzero()[0]
        coef = np.zeros(len(total) - 1)
        coef[used] = np.linalg.solve(total.take(used, axis=0).take(used, axis=1), total[used, -1])
        rss = max(total[-1, -1] - coef.dot(total[:-1, -1]), 0.0)
        return coef, rss / (self.n_rows - len(used)) / self.mean_weight
