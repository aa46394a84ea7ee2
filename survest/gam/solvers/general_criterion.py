"""The general solver's criterion, with its derivatives by implicit differentiation (Wood 2011).

Its parameters are the log of each penalty λⱼ in S = Σ λⱼ Sⱼ, and then the likelihood's own. With C = (XᵀWX + S)⁻¹, it
is a function of a sum of squares and of a complexity, as in `criterion`:

                    squares             complexity
    GCV, UBRE       deviance            edf = p - tr(CS)
    REML            deviance + βᵀSβ     ln|XᵀWX + S| - ln|S|₊

The coefficients move by dβⱼ = -C λⱼSⱼ β. The gradient is exact, and allows for the weights W following them. The
Hessian leaves out the products of one parameter's change in W with another's change, each of which would cost as much
as a step of IRLS. It is exact with normal errors.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from survest._core.types import Array
from survest.gam.solvers.criterion import Criterion, gcv_per_row, reml_total, ubre_total
from survest.gam.solvers.designs import Design
from survest.gam.solvers.general_newton import Quadratic
from survest.gam.solvers.likelihoods import Change, Inner, Likelihood, Values

# Past this many coefficients, an inverse is worth taking by its symmetry.
_LARGEST_SMALL = 24


class Partials(NamedTuple):
    """The criterion, and its first and second derivatives in its sum of squares and in its complexity."""

    value: float
    by_squares: float
    by_complexity: float
    squares_twice: float = 0.0
    complexity_twice: float = 0.0


class _Parts(NamedTuple):
    """The derivatives of the sum of squares and of the complexity, with the IRLS weights W held fixed."""

    squares: Array
    squares_second: Array
    complexity: Array
    complexity_second: Array


def partials(criterion: Criterion, squares: float, complexity: float) -> Partials:
    """The criterion is n times the objective of `criterion`."""
    n, n_unpenalised, gamma, is_reml, is_scale_known = criterion
    if is_reml:
        value = reml_total(criterion, squares, complexity)
        df = n / gamma - n_unpenalised
        return (
            Partials(value, 1 / gamma, 1.0) if is_scale_known else Partials(value, df / squares, 1.0, -df / squares**2)
        )
    if is_scale_known:
        return Partials(ubre_total(squares, complexity, gamma), 1.0, 2 * gamma)
    df = max(n - gamma * complexity, 1e-6)
    rise = 2 * gamma * n / df
    return Partials(n * math.log(gcv_per_row(squares, df)), n / squares, rise, -n / squares**2, rise * gamma / df)


class GeneralCriterion:
    """`roughness` has a row for each penalty, of its diagonal entry for each coefficient."""

    def __init__(self, criterion: Criterion, roughness: Array, likelihood: Likelihood) -> None:
        self.criterion = criterion
        self.roughness = roughness
        self.likelihood = likelihood
        self.is_unpenalised = ~roughness.any(axis=0)
        self.identity = np.eye(roughness.shape[1])

    def _inverse(self, factor: Array) -> Array:
        if len(factor) <= _LARGEST_SMALL:
            return lapack.dpotrs(factor, self.identity, lower=True)[0]
        root = lapack.dtrtri(factor, lower=True)[0]
        return root.T.dot(root)

    def _partials(self, inner: Inner, ridge: Array, inverse: Array | None) -> Partials:
        if not self.criterion.is_reml:
            inverse = self._inverse(inner.factor) if inverse is None else inverse
            return partials(self.criterion, inner.deviance, len(ridge) - ridge.dot(inverse.diagonal()))
        log_det = np.log(inner.factor.diagonal() ** 2 / (ridge + self.is_unpenalised)).sum()
        squares = inner.deviance + ridge.dot(inner.coef * inner.coef)
        return partials(self.criterion, squares, log_det + inner.constant / self.criterion.gamma)

    def value(self, inner: Inner, ridge: Array) -> float:
        """The criterion of a fit. Its error is of the order of the fit's tolerance."""
        return self._partials(inner, ridge, None).value

    def expanded(self, X: Design, inner: Inner, penalties: Array, values: Values) -> Quadratic:
        """The criterion of a fit, with its gradient and Hessian."""
        each = penalties[:, None] * self.roughness  # each penalty's part of the ridge
        ridge = penalties.dot(self.roughness)
        inverse = self._inverse(inner.factor)
        value, by_squares, by_complexity, squares_twice, complexity_twice = self._partials(inner, ridge, inverse)
        is_reml = self.criterion.is_reml
        # The complexity's derivative in a row's weight is that row's diagonal entry of X @ middle @ Xᵀ.
        middle = inverse if is_reml else (inverse * ridge).dot(inverse)
        leverage = None if inner.information_change is None else X.leverage(middle)
        changes = self.likelihood.changes(inner, values, inverse, leverage)
        pulls = each * -inner.coef
        if changes:
            pulls = np.concatenate([pulls, [change.score for change in changes]])
        moves = pulls.dot(inverse)
        if is_reml:
            parts = self._reml_parts(inner, each, ridge, inverse, pulls.dot(moves.T), changes)
            by_coef = None
        else:
            by_coef = ridge * inner.coef * (-2 * by_squares)
            parts = _gcv_parts(inner, each, ridge, inverse, middle, moves)
        gradient = by_squares * parts.squares + by_complexity * parts.complexity
        hessian = by_squares * parts.squares_second + by_complexity * parts.complexity_second
        if squares_twice:
            hessian += squares_twice * parts.squares[:, None] * parts.squares
            hessian += complexity_twice * parts.complexity[:, None] * parts.complexity
        if leverage is not None and inner.information_change is not None and inner.moved is not None:
            by_eta = by_complexity * inner.information_change * leverage
            value += by_eta.dot(inner.moved)
            by_weights = X.summed(by_eta)
            gradient += moves.dot(by_weights)
            by_coef = by_weights if by_coef is None else by_coef + by_weights
        if by_coef is not None:
            hessian += _through_coefficients(X, inner, each, moves, by_coef, inverse.dot(by_coef), changes)
        # A penalty's t is the mean of its coefficients' edf, each weighted by how much of that edf is the penalty's.
        edf = 1 - ridge * inverse.diagonal()
        owned = edf / (ridge + self.is_unpenalised)
        shares = each.dot(owned * edf) / (np.abs(each.dot(owned)) + 1e-300)
        return Quadratic(value, gradient, hessian, shares)

    def _reml_parts(
        self, inner: Inner, each: Array, ridge: Array, inverse: Array, relaxed: Array, changes: list[Change]
    ) -> _Parts:
        """REML's derivatives. Refitting the coefficients lowers the sum of squares' Hessian by twice `relaxed`."""
        shares = each / (ridge + self.is_unpenalised)
        squares = own_squares = each.dot(inner.coef * inner.coef)
        complexity = own_complexity = each.dot(inverse.diagonal()) - shares.sum(axis=1)
        second = shares.dot(shares.T) - each.dot(inverse * inverse).dot(each.T)
        squares_second = -2 * relaxed
        if changes:
            gamma = self.criterion.gamma
            size = len(each)
            turned = np.array([inverse.dot(change.gram) for change in changes])
            deviance, constant = (np.transpose([change[k] for change in changes]) for k in range(2))
            squares, own_squares = (np.concatenate([squares, row]) for row in deviance)
            own_complexity = np.concatenate([complexity, constant[1] / gamma + [each.gram_second for each in changes]])
            complexity = np.concatenate([complexity, constant[0] / gamma + turned.trace(axis1=1, axis2=2)])
            among_penalties, second = second, np.empty(relaxed.shape)
            second[:size, :size] = among_penalties
            second[size:, :size] = -(turned * inverse).sum(axis=2).dot(each.T)
            second[:size, size:] = second[size:, :size].T
            second[size:, size:] = -np.einsum("jab,kba->jk", turned, turned)
            for j, change in enumerate(changes, size):
                for k, (of_squares, of_complexity) in enumerate(change.mixed, size):
                    squares_second[[j, k], [k, j]] += of_squares
                    second[[j, k], [k, j]] += of_complexity
        return _Parts(
            squares, _plus_diagonal(squares_second, own_squares), complexity, _plus_diagonal(second, own_complexity)
        )


def _gcv_parts(inner: Inner, each: Array, ridge: Array, inverse: Array, middle: Array, moves: Array) -> _Parts:
    """The deviance's Hessian lacks the part that `_through_coefficients` adds."""
    gap = inverse - middle
    complexity = -each.dot(gap.diagonal())
    second = _plus_diagonal(2 * each.dot(inverse * gap).dot(each.T), complexity)
    return _Parts(-2 * moves.dot(ridge * inner.coef), 2 * moves.dot(inner.gram).dot(moves.T), complexity, second)


def _through_coefficients(
    X: Design, inner: Inner, each: Array, moves: Array, by_coef: Array, back: Array, changes: list[Change]
) -> Array:
    """`by_coef`, the criterion's gradient in β, times the second derivatives of β. `back` is C times that gradient."""
    pushed = each * back
    own = moves.dot(by_coef)
    if changes:
        pushed = np.concatenate([pushed, [change.gram.dot(back) for change in changes]])
        own[len(each) :] = 0.0
    crossed = pushed.dot(moves.T)
    hessian = _plus_diagonal(-crossed - crossed.T, own)
    if inner.information_change is not None:
        rows = X.times(moves.T).T
        hessian -= (rows * (inner.information_change * X.times(back))).dot(rows.T)
    return hessian


def _plus_diagonal(matrix: Array, diagonal: Array) -> Array:
    matrix = np.ascontiguousarray(matrix)
    matrix.ravel()[:: len(diagonal) + 1] += diagonal
    return matrix
