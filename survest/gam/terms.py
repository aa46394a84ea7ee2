"""A GAM's terms, and the design that they make."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from survest._core.arguments import check_limit
from survest._core.notices import warn
from survest._core.storage import record
from survest._core.tables import column_name
from survest._core.types import Array
from survest._core.values import check_enough_rows, check_independent
from survest.exceptions import IdentifiabilityWarning
from survest.gam.bases import Basis, level_basis, make_basis
from survest.gam.specification import Specification

MAX_COEFFICIENTS = 200
MAX_TERM_SETS = 1024

Role = Literal["density", "smooth", "linear", "factor", "interaction"]


@record("gam.argument")
class Argument:
    """What a term is a function of: a column, or the paper's product of two that are shifted and scaled."""

    columns: tuple[int, ...]
    shift: Array | None = None
    spread: Array | None = None

    def at(self, values: Array) -> Array:
        """Its value in each row of the model's columns."""
        if self.shift is None:
            return values[:, self.columns[0]]
        return np.prod((values[:, self.columns] - self.shift) / self.spread, axis=1)


@record("gam.term")
class Term:
    """A smooth, a straight line or a factor."""

    name: str
    role: Role
    argument: Argument
    basis: Basis
    levels: tuple[str, ...] = ()  # for a factor, the name of each column's coefficient

    @property
    def width(self) -> int:
        """The number of its columns in the design, which is k - 1."""
        return self.basis.values.shape[1]

    @property
    def n_straight(self) -> int:
        """The number of its columns that are not penalised. They come first."""
        return self.width if self.role == "factor" else 1

    @property
    def is_straight(self) -> bool:
        """Whether it has no penalised columns."""
        return self.width == self.n_straight

    @property
    def switches(self) -> bool:
        """Whether a threshold model has it once for each regime."""
        return self.role == "density"

    @property
    def label(self) -> str:
        """'s(x)' for a smooth and 'x' for a line."""
        return self.name if self.is_straight else f"s({self.name})"


class _Plan(NamedTuple):
    """A term that has the size that was asked for, and no basis yet."""

    name: str
    role: Role
    argument: Argument
    k: int


def _plans(spec: Specification, values: Array) -> list[_Plan]:
    names = [column_name(label) for label in spec.labels]
    plans = [_Plan(names[j], "density", Argument((j,)), spec.sizes[j]) for j in spec.density]
    plans += [_Plan(names[j], "smooth", Argument((j,)), spec.sizes[j]) for j in spec.smooth]
    for j in spec.linear:
        is_factor = spec.factor(j) is not None
        plans.append(
            _Plan(
                names[j],
                "factor" if is_factor else "linear",
                Argument((j,)),
                len(np.unique(values[:, j])) if is_factor else 2,
            )
        )
    for i, j in itertools.product(spec.density, spec.interactions):
        pair = values[:, (i, j)]
        product = Argument((i, j), pair.min(axis=0), pair.std(axis=0, ddof=1))
        k = 2 if spec.interaction_form == "linear" else spec.sizes[j]
        plans.append(_Plan(f"{names[i]}*{names[j]}", "interaction", product, k))
    return plans


def _supported_sizes(plans: list[_Plan], n_distinct: list[int], n_rows: int, n_regimes: int) -> Array:
    """Each term's k, made smaller where the data cannot support it."""
    copies = np.array([n_regimes if plan.role == "density" else 1 for plan in plans], dtype=int)
    smallest = np.array([plan.k if plan.role == "factor" else 2 for plan in plans], dtype=int)
    check_enough_rows(n_rows, n_regimes + copies @ (smallest - 1) + 2)
    sizes = np.minimum([plan.k for plan in plans], n_distinct).astype(int)
    for plan, size in zip(plans, sizes, strict=True):
        if size < plan.k:
            instead = "a straight line" if size <= 2 else f"k={size}"
            warn(
                IdentifiabilityWarning,
                f"{plan.name!r} has only {size} distinct values, too few for k={plan.k}, so it gets "
                f"{instead}. Lower its k, or list it in linear.",
            )
    wanted = int(n_regimes + copies @ (sizes - 1))
    check_limit(wanted, MAX_COEFFICIENTS, "coefficients", "Lower k or use fewer covariates.")
    if wanted >= n_rows:
        while n_regimes + copies @ (sizes - 1) >= n_rows:
            largest = sizes[sizes > smallest].max() - 1
            sizes = np.maximum(np.minimum(sizes, largest), smallest)
        warn(
            IdentifiabilityWarning,
            f"Too few rows ({n_rows}) for {wanted} coefficients, so k was lowered to {largest} "
            "(2 is a straight line). Lower k or use fewer covariates.",
        )
    return sizes


def build_terms(spec: Specification, values: Array) -> list[Term]:
    """Every term that the model is offered, with its basis built on these rows. Density terms come first."""
    plans = _plans(spec, values)
    inputs = [plan.argument.at(values) for plan in plans]
    distinct = [np.unique(x) for x in inputs]
    sizes = _supported_sizes(plans, [len(each) for each in distinct], len(values), spec.n_regimes)
    terms = []
    straight: dict[str, Array] = {}
    for plan, k, x, points in zip(plans, sizes, inputs, distinct, strict=True):
        if plan.role == "factor":
            terms.append(_factor_term(spec, plan, x, points))
            straight |= dict(zip(terms[-1].levels, terms[-1].basis.columns(x).T, strict=True))
        else:
            terms.append(Term(plan.name, plan.role, plan.argument, make_basis(x, points, int(k), spec.basis)))
            straight[plan.name] = x
    check_independent(np.reshape(list(straight.values()), (-1, len(values))).T, list(straight))
    return terms


def _factor_term(spec: Specification, plan: _Plan, codes: Array, present: Array) -> Term:
    """Indicators of the levels but the first. They are centred, so a level that is absent gets the rows' average."""
    factor = spec.factor(plan.argument.columns[0])
    assert factor is not None
    counts = np.bincount(codes.astype(int), minlength=len(factor.levels))
    others = present[1:].astype(int)
    columns = (np.eye(len(counts)) - counts / len(codes))[:, others] * (counts > 0)[:, None]
    return Term(plan.name, "factor", plan.argument, level_basis(columns), tuple(factor.names[k - 1] for k in others))


def _forms(spec: Specification, term: Term) -> list[Term | None]:
    """The forms that selection may give a term, simplest first; None leaves it out."""
    if term.role == "interaction" and spec.interaction_form == "auto":
        return [None, replace(term, basis=term.basis.straightened()), term]
    return [None, term] if term.role == "smooth" and spec.selects_smooths else [term]


def term_sets(spec: Specification, offered: list[Term]) -> list[list[Term]]:
    """The sets of terms that the criterion chooses among. A continuous model keeps at least one interaction."""
    forms = [_forms(spec, term) for term in offered]
    count = np.prod([len(options) for options in forms], dtype=object)
    check_limit(count, MAX_TERM_SETS, "sets of terms to select from", "Offer fewer covariates.")
    sets = [[term for term in chosen if term is not None] for chosen in itertools.product(*forms)]
    return [terms for terms in sets if not spec.interactions or any(term.role == "interaction" for term in terms)]


def term_slices(terms: Sequence[Term]) -> list[slice]:
    """Each term's columns in the design."""
    stops = itertools.accumulate((term.width for term in terms), initial=1)
    return [slice(start, stop) for start, stop in itertools.pairwise(stops)]


def design(terms: Sequence[Term], values: Array) -> Array:
    """The intercept, then each term's basis."""
    blocks = (term.basis.columns(term.argument.at(values)) for term in terms)
    return np.concatenate([np.ones((len(values), 1)), *blocks], axis=1)
