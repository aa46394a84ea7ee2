"""Building the terms that a specification asks for on some rows, and the sets of them to choose among."""

import itertools
import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from survest._core.inputs.arguments import check_limit
from survest._core.inputs.frames import column_name
from survest._core.inputs.values import check_enough_rows, check_independent
from survest._core.notices import warn
from survest._core.time.arithmetic import is_constant_within
from survest._core.types import Array
from survest._core.words import argument, quoted
from survest.exceptions import DataError, IdentifiabilityWarning
from survest.gam.model.bases import Basis, line_from_zero, make_basis
from survest.gam.model.specification import Specification, levels_at_limit
from survest.gam.model.surface_basis import as_places, make_surface_basis
from survest.gam.model.term import Argument, Term
from survest.gam.model.terms import FactorTerm, LevelSmooth, Product, RandomEffect, Role, Smooth, Surface

MAX_COEFFICIENTS = 500
MAX_RANDOM_LEVELS = 1000
MAX_DESIGN_VALUES = 50_000_000
MAX_TERM_SETS = 1024
_ON_ONE_LINE = 1e-7  # how far two columns' correlation is then from 1


class _Plan(NamedTuple):
    """A term that has the size that was asked for, and no basis yet."""

    name: str
    role: Role | Literal["factor", "surface"]
    argument: Argument
    k: int
    switches: bool = False
    times: int | None = None  # for a varying coefficient or a tensor, the density that goes with the argument
    by: int | None = None

    def inputs(self, values: Array) -> Array:
        """Its argument in each row. A surface's is a place, as a complex number."""
        return as_places(values[:, self.argument.columns]) if self.role == "surface" else self.argument.at(values)


def _plans(spec: Specification, values: Array) -> list[_Plan]:
    names = [column_name(label) for label in spec.labels]
    plans = [_Plan(names[j], "density", Argument((j,)), spec.sizes[j]) for j in spec.density]
    plans += [_Plan(names[j], "smooth", Argument((j,)), spec.sizes[j]) for j in spec.smooth]
    for j in spec.linear:
        is_factor = j in spec.factors
        plans.append(
            _Plan(
                names[j],
                "factor" if is_factor else "linear",
                Argument((j,)),
                len(np.unique(values[:, j])) if is_factor else 2,
            )
        )
    plans = [plan._replace(switches=plan.argument.columns[0] in spec.switch) for plan in plans]
    for term in spec.compound:
        name = ",".join(names[j] for j in term.columns)
        role: Literal["smooth", "surface"] = "surface" if len(term.columns) == 2 else "smooth"
        plans.append(_Plan(name, role, Argument(term.columns), term.k, term.switches, by=term.by))
    for i, j in itertools.product(spec.density, spec.interactions):
        if spec.interaction_form in ("varying", "tensor"):
            name = f"s({names[j]}):{names[i]}" if spec.interaction_form == "varying" else f"ti({names[i]},{names[j]})"
            plans.append(_Plan(name, "interaction", Argument((j,)), spec.sizes[j], times=i))
            continue
        pair = values[:, (i, j)]
        product = Argument((i, j), pair.min(axis=0), pair.std(axis=0, ddof=1))
        k = 2 if spec.interaction_form == "linear" else spec.sizes[j]
        plans.append(_Plan(f"{names[i]}*{names[j]}", "interaction", product, k))
    return sorted(plans, key=lambda plan: not plan.switches)


def _supported_sizes(spec: Specification, plans: list[_Plan], n_distinct: list[int], n_rows: int) -> list[int]:
    """Each term's k, made smaller where the data cannot support it."""
    copies = [spec.n_regimes if plan.switches else 1 for plan in plans]
    for j, plan in enumerate(plans):
        if plan.times is not None and spec.interaction_form == "tensor":
            copies[j] = spec.sizes[plan.times] - 1
        elif plan.by is not None:
            copies[j] *= len(spec.factors[plan.by].levels)

    def n_coefficients(sizes: list[int]) -> int:
        return spec.n_intercepts + sum([count * (size - 1) for count, size in zip(copies, sizes, strict=True)])

    smallest = [{"factor": plan.k, "surface": 3}.get(plan.role, 2) for plan in plans]
    check_enough_rows(n_rows, n_coefficients(smallest) + 2)
    sizes = [min(plan.k, count) for plan, count in zip(plans, n_distinct, strict=True)]
    for plan, size in zip(plans, sizes, strict=True):
        if size < plan.k and plan.role == "surface":
            template = (
                "s({column}) has only {count} distinct places, too few for {k:k=}, so it gets {count:k=}. Lower its k."
            )
            warn(IdentifiabilityWarning, "few_distinct_values", template, column=plan.name, count=size, k=plan.k)
        elif size < plan.k:
            instead = "a straight line" if size <= 2 else argument("k", size)
            warn(
                IdentifiabilityWarning,
                "few_distinct_values",
                "{column!r} has only {count} distinct values, too few for {k:k=}, so it gets {instead}. Lower its k, "
                "or list it in linear.",
                column=plan.name,
                count=size,
                k=plan.k,
                instead=instead,
            )
    wanted = n_coefficients(sizes)
    check_limit(wanted, MAX_COEFFICIENTS, "coefficients", "Lower k or use fewer covariates.")
    if wanted >= n_rows:
        for _ in range(max(sizes)):  # each pass lowers the largest k, and the smallest sizes were seen to fit
            if n_coefficients(sizes) < n_rows:
                break
            largest = max(size for size, least in zip(sizes, smallest, strict=True) if size > least) - 1
            sizes = [max(min(size, largest), least) for size, least in zip(sizes, smallest, strict=True)]
        warn(
            IdentifiabilityWarning,
            "basis_lowered",
            "Too few rows ({n_rows}) for {wanted} coefficients, so k was lowered to {k} (2 is a straight line). Lower "
            "k or use fewer covariates.",
            n_rows=n_rows,
            wanted=wanted,
            k=largest,
        )
    return sizes


def build_terms(spec: Specification, values: Array, y: Array) -> list[Term]:
    """Every term that the model is offered, built on these rows: first those that switch, and last random ones."""
    plans = _plans(spec, values)
    inputs = [plan.inputs(values) for plan in plans]
    for plan in (plan for plan in plans if plan.role == "surface"):
        _check_spread(spec, plan, values)
    _check_not_a_trait(spec, values)
    distinct = [np.unique(x) for x in inputs]
    sizes = _supported_sizes(spec, plans, [len(each) for each in distinct], len(values))
    terms: list[Term] = []
    unpenalised: dict[str, Array] = {}
    for plan, k, x, points in zip(plans, sizes, inputs, distinct, strict=True):
        term: Term
        if plan.role == "factor":
            term = _factor_term(spec, plan, values, y)
        elif plan.times is not None:
            term = _product_term(spec, plan, plan.times, values, k)
        elif plan.role == "surface":
            pair = plan.argument.columns
            term = Surface(plan.name, pair, make_surface_basis(values[:, pair], points, k), plan.switches)
        else:
            term = Smooth(plan.name, plan.role, plan.argument, make_basis(x, points, k, spec.basis), plan.switches)
        if plan.by is not None or (plan.switches and spec.n_intercepts < spec.n_regimes):
            term = term.from_zero()
        for each in [term] if plan.by is None else _by_level(spec, term, plan.by, values):
            terms.append(each)
            unpenalised |= {plan.name: x} if isinstance(each, Smooth) else _null_space(each, values)
    check_independent(np.array(list(unpenalised.values())).reshape(-1, len(values)).T, list(unpenalised))
    n_levels = sum(len(spec.factors[j].levels) for j in spec.random)
    check_limit(n_levels, MAX_RANDOM_LEVELS, "levels of random effects")
    width = n_levels + sum(term.width * (1 + term.switches) for term in terms)
    check_limit(len(values) * width, MAX_DESIGN_VALUES, "rows x coefficients")
    return terms + [RandomEffect(column_name(spec.labels[j]), j, len(spec.factors[j].levels)) for j in spec.random]


def _null_space(term: Term, values: Array) -> dict[str, Array]:
    """A term's unpenalised columns, by the names that an error gives them."""
    names = [each.name for each in term.slopes] or [term.label, f"{term.label}, in its second column"]
    return dict(zip(names, term.columns(values)[:, : term.n_unpenalised].T, strict=False))


def _check_spread(spec: Specification, plan: _Plan, values: Array) -> None:
    first, second = (spec.labels[j] for j in plan.argument.columns)
    if 1 - abs(np.corrcoef(values[:, plan.argument.columns].T)[0, 1]) < _ON_ONE_LINE:
        raise DataError(
            f"The places of s({plan.name}) all lie on one line, so {first!r} and {second!r} say the same, and there is "
            f"no surface to fit. Use s({first!r}) in its place."
        )


def _check_not_a_trait(spec: Specification, values: Array) -> None:
    for by, j in itertools.product(spec.fixed_factors, [*spec.density, *spec.smooth, *spec.linear]):
        if j not in spec.factors and is_constant_within(values[:, j], values[:, by]):
            raise DataError(
                f"{quoted(spec.labels[j])} has one value in each level of {quoted(spec.labels[by])}, so it is "
                "collinear with that factor. Leave one out, or put the factor in random."
            )


def _by_level(spec: Specification, smooth: Term, column: int, values: Array) -> list[Term]:
    """The smooth once for each level, on one basis."""
    factor = spec.factors[column]
    shares = np.bincount(values[:, column].astype(int), minlength=len(factor.levels)) / len(values)
    return [
        LevelSmooth(factor.name_of(k), smooth, column, k, len(shares), float(shares[k]), smooth.switches)
        for k in np.flatnonzero(shares).tolist()
    ]


def _margin(x: Array, k: int) -> tuple[Basis, Array]:
    """A tensor's margin, as mgcv's: a cubic regression spline whose values at the knots are orthonormal.

    Its columns are turned to make the penalty diagonal, and that diagonal comes with it. The first is linear.
    """
    distinct = np.unique(x)
    basis = make_basis(x, distinct, min(k, len(distinct)), "cr")
    penalty = np.diag(np.arange(basis.width) > 0).astype(float)
    roughness, turn = linalg.eigh(penalty, basis.values.T @ basis.values)
    # Where knots nearly coincide, the gentlest curves' roughness is lost in rounding, and could come out negative.
    roughness = np.maximum(roughness / max(roughness[-1], 1e-300), 1e-14)
    roughness[0] = 0.0
    return replace(basis, values=basis.values @ turn, slopes=basis.slopes @ turn), roughness


def _product_term(spec: Specification, plan: _Plan, density: int, values: Array, k: int) -> Product:
    """The density itself times a smooth of a covariate, or every product of two margins' columns."""
    column = plan.argument.columns[0]
    covariate = values[:, column]
    roughness = None
    if spec.interaction_form == "varying":
        ours = line_from_zero(float(values[:, density].std()))
        theirs = make_basis(covariate, np.unique(covariate), k, spec.basis)
    else:
        ours, our_roughness = _margin(values[:, density], spec.sizes[density])
        theirs, their_roughness = _margin(covariate, k)
        roughness = np.array(
            [np.repeat(our_roughness, len(their_roughness)), np.tile(their_roughness, len(our_roughness))]
        )
        roughness = roughness[roughness.any(axis=1)]
    first, second = np.indices((ours.width, theirs.width)).reshape(2, -1)
    return Product(plan.name, density, ours.take(first), column, theirs.take(second), roughness)


def _factor_term(spec: Specification, plan: _Plan, values: Array, y: Array) -> FactorTerm:
    """Indicators of the levels but the baseline. They are centred, so a level that is absent gets the rows' average.

    A level with an infinite effect is not in that average, and is not the baseline.
    """
    (column,) = plan.argument.columns
    factor = spec.factors[column]
    counts = np.bincount(values[:, column].astype(int), minlength=len(factor.levels))
    averaged = counts * ~levels_at_limit(spec, values, y, column)
    averaged = averaged if averaged.any() else counts
    others = np.setdiff1d(np.flatnonzero(counts), np.flatnonzero(averaged)[0])
    columns = (np.eye(len(counts)) - averaged / averaged.sum())[:, others] * (counts > 0)[:, None]
    names = tuple(map(factor.name_of, others))
    return FactorTerm(plan.name, column, np.vstack([columns, np.zeros(len(others))]), names, plan.switches)


def _forms(spec: Specification, term: Term) -> list[Term | None]:
    """The forms that selection may give a term, simplest first; None leaves it out."""
    if not isinstance(term, Smooth):
        return [term]
    if term.role == "interaction" and spec.interaction_form == "auto":
        return [None, term.straightened(), term]
    return [None, term] if term.role == "smooth" and spec.selects_smooths and not term.switches else [term]


def term_sets(spec: Specification, offered: list[Term]) -> list[list[Term]]:
    """The sets of terms that the criterion chooses among. A continuous model keeps at least one interaction."""
    forms = [_forms(spec, term) for term in offered]
    count = math.prod(map(len, forms))
    check_limit(count, MAX_TERM_SETS, "sets of terms to select from", "Offer fewer covariates.")
    sets = [[term for term in chosen if term is not None] for chosen in itertools.product(*forms)]
    return [
        terms
        for terms in sets
        if not spec.interactions or any(len(term.reads) > 1 and term.reads[0] in spec.density for term in terms)
    ]
