"""One set of terms on one table: the criterion of any split, and the fit that goes with it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from survest._core.parallel import progress_bar
from survest._core.storage import record
from survest._core.types import Array, Progress
from survest._core.waiting import interruptibly, make_stop
from survest.gam import search
from survest.gam.smoothing import SMALLEST_RSS, Criterion
from survest.gam.specification import Data, Specification
from survest.gam.splits import Splits
from survest.gam.terms import Term, design, term_slices

_LINES_PER_CALL = 2000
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


class Scored(NamedTuple):
    """Lines, as positions among the splits, each with its objective and its row of penalties."""

    lines: Array
    objectives: Array
    penalties: Array
    floors: Array  # under the objective of every line, kept or not


def coefficient_layout(terms: Sequence[Term], n_regimes: int) -> search.Layout:
    """The order of the coefficients: intercepts, each term's straight line, and then the penalised columns."""
    regimes = (0, 1) if n_regimes == 2 else (-1,)
    straight = [(0, side, -1) for side in regimes]
    wiggly = []
    n_groups = 0
    for term, columns in zip(terms, term_slices(terms), strict=True):
        for side in regimes if term.switches else (-1,):
            first_wiggly = columns.start + term.n_straight
            straight += [(column, side, -1) for column in range(columns.start, first_wiggly)]
            wiggly += [(column, side, n_groups) for column in range(first_wiggly, columns.stop)]
            n_groups += not term.is_straight
    response = (1 + sum(term.width for term in terms), -1, -1)
    return search.Layout(*np.array([*straight, *wiggly, response]).T.copy())


class PenalisedProblem:
    """Penalised least squares for `terms`. With two regimes, the intercept and density terms switch."""

    def __init__(self, spec: Specification, data: Data, terms: Sequence[Term]) -> None:
        self.n_rows = len(data.y)
        self.gamma = spec.gamma
        self.is_reml = spec.criterion == "reml"
        self.centre = data.y.mean()
        self.spread = data.y.std()
        columns = np.column_stack([design(terms, data.values), (data.y - self.centre) / self.spread])
        layout = coefficient_layout(terms, spec.n_regimes)
        self.n_straight = int(np.sum(layout.group[:-1] < 0))
        self.n_penalties = int(layout.group.max() + 1)
        self.regression = search.Regression(
            data=columns,
            total=columns.T @ columns,
            n_switching=int(np.sum(layout.side == 1)),
            layout=layout,
            criterion=Criterion(float(self.n_rows), float(self.n_straight), spec.gamma, self.is_reml),
            det_weight=self.is_reml / self.n_rows,
            stop=make_stop(),
        )
        # For each regime, the coefficient of each column of the design.
        self.places = np.empty((2, columns.shape[1] - 1), dtype=np.int64)
        for regime in (0, 1):
            used = np.flatnonzero(layout.side[:-1] != 1 - regime)
            self.places[regime, layout.source[used]] = used

    @property
    def _smoothing_cost(self) -> float:
        """Roughly the operations of smoothing one split."""
        n_wiggly = len(self.regression.layout.source) - self.n_straight
        return 40 * (1 + self.n_penalties) * n_wiggly**3 + self.n_rows

    def _call(self, operations: float, function: Callable[..., Array], *arguments: object) -> Array:
        return interruptibly(
            operations, function, self.regression, *arguments, stop=self.regression.stop, description="Search"
        )

    def temper(self, df_share: float, det_power: float) -> None:
        """Turn the objective into REML on a share of its degrees of freedom, with a power of its determinant."""
        n = float(self.n_rows)
        m = float(self.n_straight)
        gamma = n / (m + df_share * max(n / self.gamma - m, 1.0))
        self.regression = self.regression._replace(criterion=Criterion(n, m, gamma, True), det_weight=det_power / n)

    def smooth_split(self, above: Array) -> tuple[float, Array]:
        """The objective and the penalties of one split."""
        points = np.column_stack([above, np.zeros(self.n_rows)])
        line = np.array([[1.0, 0.0, 0.5]])
        penalties = np.ones((1, self.n_penalties))
        values = self._call(
            self._smoothing_cost, search.smooth_lines, points, line, np.zeros(1), np.inf, 0.0, penalties
        )
        return float(values[0]), penalties[0]

    def search(self, points: Array, splits: Splits, slack: float = ROUNDING, progress: Progress = "auto") -> Scored:
        """The lines whose objective may be within `slack` of the best.

        Lines are smoothed in the order of their lower bounds, until a bound rules out the rest.
        """
        floors = self._call(
            len(splits.lines) * len(self.regression.layout.source) ** 3, search.bounds, points, splits.walk
        )
        order = np.argsort(floors, kind="stable") if slack < np.inf else np.arange(len(floors))
        best = np.inf
        found = []
        with progress_bar(len(order), "Lines", progress if len(order) > _LINES_PER_CALL else False) as bar:
            for start in range(0, len(order), _LINES_PER_CALL):
                batch = order[start : start + _LINES_PER_CALL]
                if floors[batch[0]] > best + slack:
                    break
                penalties = np.ones((len(batch), self.n_penalties))
                cost = np.sum(floors[batch] <= best + slack) * self._smoothing_cost
                values = self._call(
                    cost, search.smooth_lines, points, splits.lines[batch], floors[batch], best, slack, penalties
                )
                best = min(best, values.min())
                found.append((batch, values, penalties))
                bar.update(len(batch))
        lines, values, penalties = (np.concatenate(part) for part in zip(*found, strict=True))
        kept = values <= best + slack
        return Scored(lines[kept], values[kept], penalties[kept], floors)

    def criterion(self, objective: Array) -> Array:
        """GCV, or the negative restricted log-likelihood, in the units of y."""
        if not self.is_reml:
            return self.n_rows * np.exp(objective) * self.spread**2
        df = self.n_rows / self.gamma - self.n_straight
        return (self.n_rows * objective + df * (1 + np.log(2 * np.pi * self.spread**2 / df))) / 2

    def solve(self, above: Array, penalties: Array) -> Solution:
        """The fit of one split at given penalties."""
        layout = self.regression.layout
        source = layout.source[:-1]
        X = self.regression.data[:, source] * (layout.side[:-1] != 1 - above[:, None])
        y = self.regression.data[:, -1]
        ridge = np.append(penalties, 0.0)[layout.group[:-1]]
        gram = X.T @ X
        inverse = np.linalg.inv(gram + np.diag(ridge))
        coef = inverse @ (X.T @ y)
        influence = inverse @ gram
        rss = max(float(np.sum((y - X @ coef) ** 2)), SMALLEST_RSS * self.n_rows)
        edf = influence.diagonal().copy()
        df = self.n_rows - influence.trace()
        scale = rss / df * self.spread**2
        return Solution(
            coef=coef * self.spread + self.centre * (source == 0),
            covariance=(inverse + inverse.T) / 2 * scale,
            gram=gram,
            edf=edf,
            test_df=2 * edf - np.sum(influence * influence.T, axis=1),
            df=df,
            scale=scale,
            penalised_rss=rss + ridge @ coef**2,
        )

    def deviance(self, objective: float, solution: Solution) -> float:
        """A score on the scale of -2 log-likelihood that can compare different sets of terms.

        Restricted likelihoods of different straight terms are not comparable, so under REML each
        straight coefficient is given a unit-information prior.
        """
        return self.n_rows * objective + self.is_reml * self.n_straight * np.log(solution.penalised_rss)
