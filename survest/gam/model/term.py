"""What the rest of a GAM asks of a term, and the design that some terms make. The kinds of term are in `terms`.

A term's columns are centred over the training rows. Those that are not penalised, its null space, come first, and
every penalty is diagonal in the others.

To add a kind of term:

1. Subclass `Term` in `terms.py`, as a `record` with the fields `name` and `switches`. The record's name, such as
   "gam.smooth", goes into pickles, so it can never change. Write `reads`, `width`, `n_unpenalised` and `write`.
2. Override any other member whose default does not suit. By default a term has one ridge penalty and one test in
   `summary`, is drawn at 100 points, and is extrapolated by its own basis. A projection refuses a term that reads the
   density, unless it has `curve_in`.
3. Let the user ask for it. `roles.py` turns an argument into columns, and `BaseGAM._specify` puts those in the
   `Specification`, where a new field needs a default.
4. In `term_builder.py`, plan it in `_plans`, and build it in `build_terms` from the training rows alone. Add its null
   space to `unpenalised` there, which refuses collinear terms. A threshold search needs ridge penalties, so rotate and
   scale the basis until its penalty is one.
5. Test it against a peer. `Bowl`, in `tests/test_extension_points.py`, is a whole term of two columns.
"""

import abc
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from survest._core.saving.storage import record
from survest._core.types import Array
from survest.gam.model.bases import Basis

N_GRID_POINTS = 100


@record("gam.argument")
class Argument:
    """What a curve is a function of: a column, or the paper's product of two that are shifted and scaled."""

    columns: tuple[int, ...]
    shift: Array | None = None
    spread: Array | None = None

    def at(self, values: Array) -> Array:
        """The argument's value in each row of `values`, the model's columns."""
        if self.shift is None:
            return values[:, self.columns[0]]
        return np.prod((values[:, self.columns] - self.shift) / self.spread, axis=1)


class Curve(NamedTuple):
    """A term's columns as a basis of one argument, which kernels can evaluate anywhere."""

    argument: Argument
    basis: Basis

    def standardised(self, values: Array) -> Array:
        """The argument in each row, in the units of the basis."""
        return (self.argument.at(values) - self.basis.centre) / self.basis.spread


class Slope(NamedTuple):
    """A column of the design that is (x - origin) / unit, for an x whose slope is reported under this name."""

    name: str
    origin: float
    unit: float


class Term(abc.ABC):
    """One additive part of the linear predictor. `values` are always rows of the model's columns."""

    if TYPE_CHECKING:  # each kind stores these as fields

        @property
        def name(self) -> str: ...

        @property
        def switches(self) -> bool:
            """Whether a threshold model has it once for each regime."""

    @property
    @abc.abstractmethod
    def reads(self) -> tuple[int, ...]:
        """The model's columns that it is a function of."""

    @property
    @abc.abstractmethod
    def width(self) -> int:
        """The number of its columns in the design."""

    @property
    @abc.abstractmethod
    def n_unpenalised(self) -> int:
        """The dimension of its null space."""

    @abc.abstractmethod
    def write(self, values: Array, out: Array, start: int) -> None:
        """Write its columns into those of `out`, from column `start` on."""

    def columns(self, values: Array) -> Array:
        """Its columns of the design."""
        out = np.empty((len(values), self.width))
        self.write(values, out, 0)
        return out

    @property
    def is_linear(self) -> bool:
        """Whether it has no penalised columns."""
        return self.width == self.n_unpenalised

    @property
    def penalties(self) -> Array:
        """A row for each of its penalties, of the diagonal entry for each penalised column."""
        return np.ones((0 if self.is_linear else 1, self.width - self.n_unpenalised))

    @property
    def has_ridge_penalty(self) -> bool:
        """Whether its only penalty, if any, is the sum of the squares of its penalised coefficients."""
        penalties = self.penalties
        return len(penalties) <= 1 and bool((penalties == 1).all())

    @property
    def is_random(self) -> bool:
        """Whether its coefficients are draws from a normal distribution. Such terms come last."""
        return False

    @property
    def label(self) -> str:
        """Its name in results."""
        return self.name

    @property
    def slopes(self) -> list[Slope]:
        """One for each column, if a summary reports its coefficients; none, if it reports the term as a whole."""
        return []

    @property
    def extended_curve(self) -> Curve | None:
        """What `extrapolation` straightens beyond a regime's own rows. None leaves the term to its basis."""
        return None

    def curve_in(self, column: int) -> Curve | None:
        """What a projection evaluates as `column` changes, before `multipliers`. None if the term does not read it."""
        if column in self.reads:
            raise NotImplementedError(f"{self.label} reads the density, so a projection needs its `curve_in`.")
        return None

    def multipliers(self, values: Array) -> Array:
        """What the columns of `curve_in` are multiplied by in each row."""
        return np.ones((len(values), self.width))

    def grid(self, values: Array, column: int) -> Array:
        """The values of a column at which its effect is drawn, given the rows that it is drawn for."""
        return np.linspace(values[:, column].min(), values[:, column].max(), N_GRID_POINTS)

    @property
    def surface(self) -> tuple[int, ...]:
        """The two columns over which it can be mapped, or none."""
        return ()

    @property
    def by(self) -> int | None:
        """The column of the factor, if it is one level's term."""
        return None

    def applies_to(self, values: Array) -> Array:
        """Which rows have it."""
        return np.ones(len(values), dtype=bool)

    def from_zero(self) -> "Term":
        """The term where its copies share an intercept. One that reports `slopes` is then 0 where its covariate is."""
        return self

    def enlarged(self, values: Array, least: Callable[[int], int], kind: str) -> "Term":
        """The term in a test's null, where a smooth of column j needs `least(j)` functions of this `kind` of basis."""
        return self


def fixed_terms(terms: Sequence[Term]) -> list[Term]:
    """The terms but the random effects."""
    return [term for term in terms if not term.is_random]


def random_terms(terms: Sequence[Term]) -> list[Term]:
    """The random effects."""
    return [term for term in terms if term.is_random]


def term_slices(terms: Sequence[Term]) -> list[slice]:
    """Each term's columns in the design."""
    slices = []
    start = 1
    for term in terms:
        slices.append(slice(start, start + term.width))
        start += term.width
    return slices


def design(terms: Sequence[Term], values: Array) -> Array:
    """The design matrix: the intercept, and then each term's columns."""
    out = np.empty((len(values), 1 + sum([term.width for term in terms])))
    out[:, 0] = 1.0
    start = 1
    for term in terms:
        term.write(values, out, start)
        start += term.width
    return out
