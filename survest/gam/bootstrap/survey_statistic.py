"""The statistic of a survey's threshold test: how much the years on each side of the best line have in common.

The model is fitted once, with no threshold. Each year's rows then give a score U and an information M for the terms
that switch, once that year's own level is taken out. Every year has a pattern of its own, of variance τ in each
coefficient, so a year of many hauls is still only one year:

    U ← (I + τ M)⁻¹ U,    M ← (I + τ M)⁻¹ M

If a set of years shares a further pattern, of variance κ, twice the log of its Bayes factor comes from their sums:

    B = Uᵀ (M + I / κ)⁻¹ U - ln|I + κ M|

The statistic is the largest of B(regime 0) + B(regime 1) - B(all years) over the lines. It is survest's own. Nothing in
U or M depends on which years are warm, so the test is valid however rough these approximations are.
"""

from dataclasses import replace

import numpy as np

from survest._core.blocks import row_blocks
from survest._core.inputs.surveys import rows_by_group
from survest._core.time.arithmetic import is_constant_within
from survest._core.types import Array
from survest.gam.model.specification import Data, LineSearch, Specification
from survest.gam.model.term import Term, design
from survest.gam.model.terms import RandomEffect
from survest.gam.solvers.general_model import GeneralModel
from survest.gam.splits.candidates import fewest_rows
from survest.gam.splits.plane import make_plane, regimes

# τ is chosen among these multiples of the sampling variance of what all the years together know best. κ is τ, or else
# the least that could be detected.
_VARIANCES = np.logspace(-1, 7, 65)
_LEAST_SHARED = 10.0


def patterns(terms: list[Term], values: Array, years: Array) -> list[Term]:
    """The terms that switch, and that vary among the rows of a year."""
    switching = (term for term in terms if term.switches)
    return [term for term in switching if not all(is_constant_within(values[:, j], years) for j in term.reads)]


def _null_residuals(spec: Specification, data: Data, terms: list[Term], years: Array) -> tuple[Array, Array]:
    """The working residuals with no threshold, and the roots of their weights. Every year has a level of its own."""
    if not any(is_constant_within(years, data.values[:, j]) for j in [*spec.fixed_factors, *spec.random]):
        terms = [*terms, RandomEffect("year", data.values.shape[1], int(years.max()) + 1)]
        data = replace(data, values=np.column_stack([data.values, years]))
    model = GeneralModel(replace(spec, search=None, criterion="reml", gamma=1.0), data, terms)
    model.use(np.zeros(len(years), dtype=bool))
    return model.working_residuals(model.descend(model.first_parameters()).parameters)


def _scores(columns: Array, residuals: Array, root_weight: Array, years: Array) -> tuple[Array, Array]:
    """Each year's U and M, before its own pattern is allowed for."""
    products = []
    for rows in rows_by_group(years):
        own = np.column_stack([columns[rows], residuals[rows]])
        own = (own - np.average(own, axis=0, weights=root_weight[rows] ** 2)) * root_weight[rows, None]
        products.append(own.T @ own)
    stacked = np.array(products)
    stacked /= max(stacked[:, -1, -1].sum() / (len(years) - len(stacked)), 1e-300)  # the errors' variance
    return stacked[:, :-1, -1], stacked[:, :-1, :-1]


def _sides(search: LineSearch, covariates: Array) -> Array:
    """Which rows of the `covariates` are above each line, however few those are. Its shape is (lines, rows)."""
    planes = [make_plane(replace(search, min_fraction=0.0), covariates[:, columns]) for columns in search.choices]
    return np.vstack([regimes(plane.points, plane.splits.lines).T for plane in planes])


class SurveyStatistic:
    """`years` are numbered from 0, and the threshold's covariates have one value in each."""

    def __init__(self, spec: Specification, search: LineSearch, data: Data, terms: list[Term], years: Array) -> None:
        columns = design(patterns(terms, data.values, years), data.values)[:, 1:]
        scores, informations = _scores(columns, *_null_residuals(spec, data, terms, years), years)
        sizes, directions = np.linalg.eigh(informations)
        sizes = np.maximum(sizes, 0)
        scores = np.einsum("yab,ya->yb", directions, scores)
        unit = 1 / max(np.linalg.eigvalsh(informations.sum(axis=0))[-1], 1e-300)
        own = max(unit * _VARIANCES, key=lambda tau: np.sum(scores**2 / (sizes + 1 / tau) - np.log1p(tau * sizes)))
        shared = max(own, unit * _LEAST_SHARED)
        # With U as a last row and column, one Cholesky factor gives both parts of B. These are in units of κ.
        self.size = columns.shape[1] + 1
        self.blocks = np.zeros((len(sizes), self.size, self.size))
        self.blocks[:, :-1, :-1] = (directions * (shared * sizes / (1 + own * sizes))[:, None]) @ directions.mT
        border = np.einsum("yab,yb->ya", directions, scores / (1 + own * sizes)) * np.sqrt(shared)
        self.blocks[:, -1, :-1] = self.blocks[:, :-1, -1] = border
        self.corner = 1 + float(np.sum(scores**2 / np.maximum(sizes, 1e-12 / unit)))  # more than any B's first part
        self.n_rows = np.bincount(years)
        self.fewest = 1 if search.fixed_line is not None else fewest_rows(search.min_fraction, len(years))
        self.sides = _sides(search, data.values[np.unique(years, return_index=True)[1]])
        self.pooled = self._evidence(np.ones((1, len(sizes))))[0]

    def _evidence(self, members: Array) -> Array:
        """B for each row of `members`, which is 1 for the years of a set."""
        sums = (members @ self.blocks.reshape(len(self.blocks), -1)).reshape(-1, self.size, self.size)
        diagonal = np.arange(self.size)
        sums[:, diagonal, diagonal] += np.append(np.ones(self.size - 1), self.corner)
        factor = np.linalg.cholesky(sums)
        return np.sum(factor[:, -1, :-1] ** 2, axis=1) - 2 * np.log(factor[:, diagonal[:-1], diagonal[:-1]]).sum(axis=1)

    def of_splits(self, above: Array) -> Array:
        """Twice the log Bayes factor of each split, from which years are `above` it, of shape (splits, years)."""
        found = np.empty(len(above))
        for lines in row_blocks(len(above), self.size**2):
            found[lines] = self._evidence(above[lines] * 1.0) + self._evidence(1.0 - above[lines])
        return found - self.pooled

    def __call__(self, order: Array) -> float:
        """The statistic, if each year had the covariates of the year that `order` names. It is -inf with no line."""
        above = self.sides[:, order]
        n_above = above @ self.n_rows
        is_admissible = np.minimum(n_above, self.n_rows.sum() - n_above) >= self.fewest
        return float(self.of_splits(above[is_admissible]).max(initial=-np.inf))
