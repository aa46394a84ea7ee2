"""Fitting a GAM to checked data: the terms, the smoothing parameters and the line that the criterion prefers.

As in Ciannelli et al. (2004), every set of terms is fitted at its best line. The winner has the lowest
`Solver.selection_score` + 2 ln(lines tried). That score is GCV, UBRE or REML on the scale of -2 log-likelihood. The
penalty for the number of lines is survest's own. It matters only when sets of threshold covariates are compared.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survest._core.inputs.arguments import check_limit
from survest._core.inputs.values import canonical_order, check_varies
from survest._core.notices import warn
from survest._core.parallel import watched
from survest._core.types import Array
from survest._core.words import argument, quoted
from survest.exceptions import FitError, IdentifiabilityWarning
from survest.gam.fitting.estimates import Fit, Line
from survest.gam.fitting.extrapolation import make_extension
from survest.gam.fitting.line_weights import average_over_lines, find_rivals
from survest.gam.fitting.mixture import make_mixture
from survest.gam.model.specification import Data, LineSearch, Specification, held_effects, unreplicated_effects
from survest.gam.model.term import Term, fixed_terms, random_terms
from survest.gam.model.term_builder import build_terms, term_sets
from survest.gam.solvers.drivers import Solved, Solver, make_solver
from survest.gam.solvers.least_squares import Solution, stacked
from survest.gam.splits import candidates
from survest.gam.splits.plane import Plane, make_plane

MAX_SEARCH_WORK = 200_000_000_000
_FEWEST_RESIDUAL_DF = 3
# What intervals pay, in degrees of freedom: for each smoothing parameter, and for the log of the number of lines or
# sets of terms that were tried. Chosen by the "costs" part of tests/benchmarks/gam/threshold_study.py.
SMOOTHING_COST = 1.0
SEARCH_COST = 1.5


class _Candidate(NamedTuple):
    """The best fit of one set of terms."""

    score: float
    terms: list[Term]
    solver: Solver
    solved: Solved
    line: Line
    plane: Plane | None = None
    floors: Array | None = None

    def rank(self) -> float:
        """The score, with ties (a smooth shrunk to its line) going to the smaller model."""
        return self.score + 1e-6 * len(self.solved.solution.coef)


def fit_gam(spec: Specification, data: Data) -> Fit:
    """The fit, which does not depend on the order of the rows."""
    check_varies(
        np.column_stack([data.values, spec.family.net_of_offset(data.y, data.offset)]),
        [*spec.labels, spec.target_name],
    )
    if spec.search is not None and spec.absorbing is not None and not spec.has_switching_terms:
        raise FitError(
            f"Each level of the factor {quoted(spec.labels[spec.absorbing])} lies wholly on one side of every line, so "
            "a regime's intercept cannot be told from that factor. Leave that term out, or make it a random effect; or "
            f"name a term that differs by regime, with {argument('switch')}."
        )
    order = canonical_order(data.y, data.values, data.weights, data.offset, data.years)
    data = data.take(order)
    offered = build_terms(spec, data.values, data.y)
    sets = term_sets(spec, offered)
    best = min(_candidates(spec, data, sets), key=_Candidate.rank, default=None)
    if best is None:
        raise FitError(_why_no_fit(spec, data))
    line = best.line if spec.search is None else _reported_line(spec.search, data.values, best.line)
    solver = best.solver
    _, solution, nuisance = best.solved
    above = line.regime(data.values)
    mixture = make_mixture(stacked([solution]), line.equation[None], np.ones(1))
    cost = SMOOTHING_COST * (solver.n_penalties - len(held_effects(spec, data)) + spec.ar1) + SEARCH_COST * math.log(
        len(sets) * line.n_splits
    )
    rivals = None
    if spec.search is not None and best.plane is not None and best.floors is not None:
        if spec.search.is_averaged:  # the mixture itself holds the line's uncertainty
            mixture = average_over_lines(solver, best.plane, above, nuisance, "auto")
            cost = SEARCH_COST * math.log(len(sets))
        else:
            rivals = find_rivals(best.plane, best.floors, line.number)
            rivals.lines[0] = line.equation
    extension = None
    if spec.search is not None and spec.search.extrapolation == "straight":
        coef, variance = solver.around(above, nuisance).linear_fit()
        spread = solver.units.spread
        lines = np.concatenate([line.equation[None], mixture.lines])
        extension = make_extension(
            best.terms, data.values, coef * spread, variance * spread**2, data.values[:, line.columns], lines
        )
    _warn_if_interpolating(spec, data, best.terms, solution)
    if spec.compound and best.floors is not None and (count := int(np.isinf(best.floors).sum())):
        warn(
            IdentifiabilityWarning,
            "splits_passed_over",
            "{count} of the {n_splits} splits were passed over, and one of them may be the true one. Each leaves a "
            "regime, or a level of a factor within it, with too few rows for a term that switches.",
            count=count,
            n_splits=line.n_splits,
        )
    return Fit(
        order,
        offered,
        best.terms,
        solver.places.copy(),
        line,
        solution,
        mixture,
        extension,
        float(cost),
        rivals,
        nuisance,
    )


def _warn_if_interpolating(spec: Specification, data: Data, terms: list[Term], solution: Solution) -> None:
    """An effect for each row of counts stands for their extra scatter, so its degrees of freedom do not count."""
    n_rows = len(data.y)
    has_row_effect = any(len(spec.factors[j].levels) == n_rows for j in spec.random) and not unreplicated_effects(
        spec, data
    )
    n_levels = sum(term.width for term in random_terms(terms))
    df = solution.df + (solution.edf[-n_levels:].sum() if has_row_effect else 0.0)
    if df < _FEWEST_RESIDUAL_DF:
        remedy = "Use fewer terms."
        if any(not term.is_linear for term in fixed_terms(terms)):
            remedy = "Use fewer terms or a smaller k" + (
                ", or {criterion='reml'}." if spec.criterion != "reml" else "."
            )
        warn(
            IdentifiabilityWarning,
            "nearly_interpolates",
            "The fit uses {df:.1f} degrees of freedom of {n_rows} rows, so it nearly interpolates them. " + remedy,
            df=n_rows - df,
            n_rows=n_rows,
        )


def _candidates(spec: Specification, data: Data, sets: list[list[Term]]) -> Iterator[_Candidate]:
    if spec.search is None:
        yield from _at_fixed_line(spec, data, sets, Line([], np.zeros(1), 0, 1))
    elif spec.search.fixed_line is not None:
        yield from _at_fixed_line(spec, data, sets, Line(spec.search.columns, spec.search.fixed_line, 0, 1))
    else:
        yield from _at_best_lines(spec, spec.search, data, sets)


def _at_fixed_line(spec: Specification, data: Data, sets: list[list[Term]], line: Line) -> Iterator[_Candidate]:
    above = line.regime(data.values)
    for terms in watched(sets, "Terms"):
        solver = make_solver(spec, data, terms)
        if solver.has_residual_df and (solved := solver.at(above)) is not None:
            yield _Candidate(solver.selection_score(solved), terms, solver, solved, line)


def _at_best_lines(spec: Specification, search: LineSearch, data: Data, sets: list[list[Term]]) -> Iterator[_Candidate]:
    """Small sets come first: they are quick, and the best so far rules out most lines of the others."""
    to_beat = np.inf
    for columns in watched(search.choices, "Thresholds"):
        plane = make_plane(search, data.values[:, columns])
        n_splits = len(plane.splits.lines)
        for terms in watched(sorted(sets, key=len) if n_splits else [], "Terms"):
            solver = make_solver(spec, data, terms)
            if spec.compound:
                work = n_splits * len(solver.layout.source) ** 3
                remedy = "Round the threshold's covariates, so that they make fewer splits, or lower k."
                check_limit(work, MAX_SEARCH_WORK, "splits x coefficients cubed, with a map or a by", remedy)
            # A search over more lines finds a better one by chance, so it pays for their number.
            price = 2 * math.log(n_splits)
            if solver.has_residual_df and (found := solver.search(plane, to_beat - price)) is not None:
                line = Line(columns, plane.in_data_units(np.array([found.number]))[0], found.number, n_splits)
                score = solver.selection_score(found.solved) + price
                candidate = _Candidate(score, terms, solver, found.solved, line, plane, found.floors)
                to_beat = min(to_beat, candidate.rank())
                yield candidate


def _reported_line(search: LineSearch, values: Array, line: Line) -> Line:
    """The line of widest margin, which a grid of directions does not hold; or the user's own, checked."""
    if search.fixed_line is None:
        is_on_grid = len(line.columns) == 2 and not isinstance(search.candidates, str)
        return (
            replace(line, equation=candidates.widened(values[:, line.columns], line.equation)) if is_on_grid else line
        )
    smaller = int(np.bincount(line.regime(values), minlength=2).min())
    if smaller < search.min_fraction * len(values) - 1e-9:
        warn(
            IdentifiabilityWarning,
            "small_regime",
            "The fixed line leaves only {count} of {n_rows} rows in one regime, below {min_fraction:min_fraction=}, "
            "so that regime's curve is poorly known.",
            count=smaller,
            n_rows=len(values),
            min_fraction=search.min_fraction,
        )
    return line


def _why_no_fit(spec: Specification, data: Data) -> str:
    if spec.search is None:
        return f"gamma={spec.gamma} leaves no residual degrees of freedom. Lower it or use fewer terms."
    for j in (term.by for term in spec.compound if term.switches and term.by is not None):
        counts = np.bincount(np.unique(data.values[:, [j, *spec.search.columns]], axis=0)[:, 0].astype(int))
        if (counts == 1).any():
            return (
                f"The level {spec.factors[j].name_of(int(np.argmax(counts == 1)))} is in one regime under every line, "
                "so its smooth cannot switch. Join it to another level, or drop its rows."
            )
    lines = "No line leaves" if spec.search.fixed_line is None else "The fixed line does not leave"
    return (
        f"{lines} enough rows ({argument('min_fraction', spec.search.min_fraction)}) and distinct values of each "
        f"switching term in both regimes to fit the model with {argument('gamma', spec.gamma)}. Check for ties in the "
        "threshold columns, and lower min_fraction or use fewer terms."
    )
