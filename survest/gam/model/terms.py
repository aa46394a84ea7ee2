"""The kinds of term that a GAM can have."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from survest._core.saving.storage import record
from survest._core.types import Array
from survest.gam.model.bases import Basis, line_from_zero, make_basis
from survest.gam.model.surface_basis import SurfaceBasis
from survest.gam.model.term import Argument, Curve, Slope, Term

Role = Literal["density", "smooth", "linear", "interaction"]


@record("gam.smooth")
class Smooth(Term):
    """A spline of one argument. With only its first column, it is a straight line."""

    name: str
    role: Role  # what asked for it
    argument: Argument
    basis: Basis
    switches: bool = False

    @property
    def reads(self) -> tuple[int, ...]:
        return self.argument.columns

    @property
    def width(self) -> int:
        return self.basis.width

    @property
    def n_unpenalised(self) -> int:
        return 1

    def write(self, values: Array, out: Array, start: int) -> None:
        self.basis.write(self.argument.at(values), out, start)

    @property
    def has_ridge_penalty(self) -> bool:
        return True

    @property
    def label(self) -> str:
        return self.name if self.is_linear else f"s({self.name})"

    @property
    def slopes(self) -> list[Slope]:
        return [Slope(self.name, self.basis.centre, self.basis.spread)] if self.is_linear else []

    @property
    def extended_curve(self) -> Curve | None:
        return Curve(self.argument, self.basis) if self.switches else None

    def curve_in(self, column: int) -> Curve | None:
        return Curve(self.argument, self.basis) if column in self.reads else None

    def enlarged(self, values: Array, least: Callable[[int], int], kind: str) -> Term:
        """A line that the user asked for stays a line."""
        k = 2 if self.is_linear else max(self.width + 1, *map(least, self.reads))
        return smooth_of(self.name, self.role, self.argument, values, k, kind)

    def from_zero(self) -> Term:
        return replace(self, basis=line_from_zero(self.basis.spread)) if self.is_linear else self

    def straightened(self) -> "Smooth":
        """The term with only its linear column."""
        return replace(self, basis=self.basis.take([0]))


def smooth_of(name: str, role: Role, argument: Argument, values: Array, k: int, kind: str) -> Smooth:
    """A smooth of k functions, or of as many as its argument has values."""
    x = argument.at(values)
    distinct = np.unique(x)
    return Smooth(name, role, argument, make_basis(x, distinct, min(k, len(distinct)), kind))


@record("gam.surface")
class Surface(Term):
    """An isotropic spline of two columns, such as the longitude and the latitude."""

    name: str
    pair: tuple[int, ...]
    basis: SurfaceBasis
    switches: bool = False

    @property
    def reads(self) -> tuple[int, ...]:
        return self.pair

    @property
    def surface(self) -> tuple[int, ...]:
        return self.pair

    @property
    def width(self) -> int:
        return self.basis.width

    @property
    def n_unpenalised(self) -> int:
        return 2

    def write(self, values: Array, out: Array, start: int) -> None:
        out[:, start : start + self.width] = self.basis.columns(values[:, self.pair])

    @property
    def label(self) -> str:
        return f"s({self.name})"


@record("gam.level_smooth")
class LevelSmooth(Term):
    """A smooth in the rows of one level of a factor. A level that was not fitted gets this one's `share` of it."""

    name: str  # of the level
    smooth: Term
    column: int
    level: int
    n_levels: int
    share: float  # of the training rows
    switches: bool = False

    @property
    def reads(self) -> tuple[int, ...]:
        return *self.smooth.reads, self.column

    @property
    def surface(self) -> tuple[int, ...]:
        return self.smooth.surface

    @property
    def by(self) -> int | None:
        return self.column

    @property
    def width(self) -> int:
        return self.smooth.width

    @property
    def n_unpenalised(self) -> int:
        return self.smooth.n_unpenalised

    def applies_to(self, values: Array) -> Array:
        return values[:, self.column] == self.level

    def write(self, values: Array, out: Array, start: int) -> None:
        self.smooth.write(values, out, start)
        shares = self.applies_to(values) + self.share * (values[:, self.column] == self.n_levels)
        out[:, start : start + self.width] *= shares[:, None]

    @property
    def label(self) -> str:
        return f"{self.smooth.label}:{self.name}"

    @property
    def slopes(self) -> list[Slope]:
        return [each._replace(name=self.label) for each in self.smooth.slopes]

    def grid(self, values: Array, column: int) -> Array:
        return np.unique(values[:, column]) if column == self.column else super().grid(values, column)

    def enlarged(self, values: Array, least: Callable[[int], int], kind: str) -> Term:
        return self if self.is_linear else replace(self, smooth=self.smooth.enlarged(values, least, kind))


@record("gam.product")
class Product(Term):
    """A basis of the density times one of a covariate, column by column: a varying coefficient, or a tensor."""

    name: str
    density: int
    density_basis: Basis
    covariate: int
    covariate_basis: Basis
    roughness: Array | None  # a tensor's row of diagonal entries for each penalty
    switches: bool = False

    @property
    def reads(self) -> tuple[int, ...]:
        return self.density, self.covariate

    @property
    def width(self) -> int:
        return self.density_basis.width

    @property
    def n_unpenalised(self) -> int:
        return 1

    def write(self, values: Array, out: Array, start: int) -> None:
        self.density_basis.write(values[:, self.density], out, start)
        out[:, start : start + self.width] *= self.multipliers(values)

    @property
    def penalties(self) -> Array:
        return super().penalties if self.roughness is None else self.roughness[:, 1:]

    def curve_in(self, column: int) -> Curve | None:
        return Curve(Argument((column,)), self.density_basis) if column == self.density else None

    def multipliers(self, values: Array) -> Array:
        return self.covariate_basis.columns(values[:, self.covariate])


@record("gam.factor_term")
class FactorTerm(Term):
    """An unpenalised effect for each level of a column."""

    name: str
    column: int
    table: Array  # a row of the design for each level, and a last one for the levels' average
    levels: tuple[str, ...]  # the name of each coefficient
    switches: bool = False

    @property
    def reads(self) -> tuple[int, ...]:
        return (self.column,)

    @property
    def width(self) -> int:
        return self.table.shape[1]

    @property
    def n_unpenalised(self) -> int:
        return self.width

    def write(self, values: Array, out: Array, start: int) -> None:
        out[:, start : start + self.width] = self.table[values[:, self.column].astype(int)]

    @property
    def slopes(self) -> list[Slope]:
        """Each is a difference from the baseline level."""
        return [Slope(name, -float(own.min()), 1.0) for name, own in zip(self.levels, self.table.T, strict=True)]

    def from_zero(self) -> Term:
        return replace(self, table=self.table - self.table.min(axis=0))

    def grid(self, values: Array, column: int) -> Array:
        return np.unique(values[:, column])


@record("gam.random_effect")
class RandomEffect(Term):
    """An intercept for each level of a column, with a ridge penalty. A level that was not fitted gets 0."""

    name: str
    column: int
    n_levels: int
    switches: bool = False

    @property
    def reads(self) -> tuple[int, ...]:
        return (self.column,)

    @property
    def width(self) -> int:
        return self.n_levels

    @property
    def n_unpenalised(self) -> int:
        return 0

    def write(self, values: Array, out: Array, start: int) -> None:
        out[:, start : start + self.width] = values[:, [self.column]] == np.arange(self.width)

    @property
    def is_random(self) -> bool:
        return True

    @property
    def label(self) -> str:
        return f"random({self.name})"

    def grid(self, values: Array, column: int) -> Array:
        return np.unique(values[:, column])
