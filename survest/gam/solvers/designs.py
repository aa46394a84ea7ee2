"""A split's design X, with the few products that the general solver takes of it."""

from typing import Protocol

import numpy as np

from survest._core.types import Array
from survest.gam.solvers.least_squares import Coefficients, split_design

# Below this many rows x columns², the regimes' separate products take longer to put together than they save.
_LARGEST_WHOLE = 1_000_000


class Design(Protocol):
    """A design matrix, with a column for each coefficient."""

    def as_array(self) -> Array:
        """X."""

    def times(self, coef: Array) -> Array:
        """X times a vector, or times a matrix."""

    def summed(self, weights: Array) -> Array:
        """Xᵀ times a vector."""

    def gram(self, weights: Array, are_signed: bool = False) -> Array:
        """XᵀWX, for diagonal weights that are positive unless they `are_signed`."""

    def leverage(self, middle: Array) -> Array:
        """The diagonal of X middle Xᵀ."""


class WholeDesign:
    """X as one array."""

    def __init__(self, X: Array) -> None:
        self.X = X

    def as_array(self) -> Array:
        return self.X

    def times(self, coef: Array) -> Array:
        return self.X.dot(coef)

    def summed(self, weights: Array) -> Array:
        return weights.dot(self.X)

    def gram(self, weights: Array, are_signed: bool = False) -> Array:
        if are_signed:
            return (self.X.T * weights).dot(self.X)
        rooted = self.X * np.sqrt(weights)[:, None]  # a product with itself takes half the work
        return rooted.T.dot(rooted)

    def leverage(self, middle: Array) -> Array:
        return np.vecdot(self.X.dot(middle), self.X)


class DesignByRegime:
    """X as each regime's own rows and coefficients, without the zeros that are half of each switching column."""

    def __init__(self, columns: Array, places: Array, above: Array) -> None:
        self.shape = len(columns), int(places.max()) + 1
        sides = [np.flatnonzero(above == regime) for regime in (0, 1)]
        self.parts = [
            (rows, own, WholeDesign(columns[rows])) for rows, own in zip(sides, places, strict=True) if len(rows)
        ]

    def as_array(self) -> Array:
        X = np.zeros(self.shape)
        for rows, own, part in self.parts:
            X[np.ix_(rows, own)] = part.as_array()
        return X

    def times(self, coef: Array) -> Array:
        out = np.empty((self.shape[0], *coef.shape[1:]))
        for rows, own, part in self.parts:
            out[rows] = part.times(coef[own])
        return out

    def summed(self, weights: Array) -> Array:
        out = np.zeros(self.shape[1])
        for rows, own, part in self.parts:
            out[own] += part.summed(weights[rows])
        return out

    def gram(self, weights: Array, are_signed: bool = False) -> Array:
        out = np.zeros((self.shape[1], self.shape[1]))
        for rows, own, part in self.parts:
            out[own[:, None], own] += part.gram(weights[rows], are_signed)
        return out

    def leverage(self, middle: Array) -> Array:
        out = np.empty(self.shape[0])
        for rows, own, part in self.parts:
            out[rows] = part.leverage(middle[own[:, None], own])
        return out


def design_of(columns: Array, coefficients: Coefficients, above: Array) -> Design:
    """The design of the split that has some rows `above` its line. `columns` are the terms' own."""
    if columns.size * columns.shape[1] > _LARGEST_WHOLE:
        return DesignByRegime(columns, coefficients.places, above)
    return WholeDesign(split_design(columns, coefficients.layout, above))
