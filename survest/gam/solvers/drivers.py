"""The two solvers, each of which fits one set of terms at a given split or at the best one.

`Solver` serves a Gaussian model with independent errors. Its search is an exact branch and bound, by `least_squares`.
`GeneralSolver` serves other families, and random effects, AR(1) errors and tensors. It screens the lines by least
squares, and refits the close ones by `general_model`.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from survest._core.parallel import progress_bar, watched
from survest._core.types import Array, Progress
from survest.gam.model.specification import Data, Specification
from survest.gam.model.term import Term, design
from survest.gam.solvers import least_squares
from survest.gam.solvers.far_lines import FarLines
from survest.gam.solvers.general_model import GeneralModel, Nuisance, Optimum, no_nuisance
from survest.gam.solvers.least_squares import LineFits, PenalisedProblem, Scored, Solution, Units
from survest.gam.solvers.precision import Precision
from survest.gam.splits.plane import Plane

# A line is refitted in full if its screened -2 log-likelihood is within this of the best, plus as much again for each
# parameter that the screen holds, plus the error that is expected of the screen, and twice the most that it has been
# seen to underrate a line.
_MARGIN = 2.0
# On a longer table, lines beyond that margin are checked by `FarLines`; the margin was set on short ones. Past so many
# lines, which two covariates of every row make, that would take ten times as long as the search.
_SHORT_TABLE = 200
_MOST_CHECKED_LINES = 50_000
_MOST_SCREENS = 6
# Other descents start with every log penalty shifted so far from its middle: rough and linear, where the screen holds
# any parameter; and more, where it can look along none.
_SHIFTS = (-4.0, np.inf)
_UNSCREENED_SHIFTS = (-5.0, -2.0, 3.0)
# With so many rows, a family's own parameters hardly depend on the smoothing.
_LONG_TABLE = 1000
_ROWS_PER_COEFFICIENT = 10
# Each widens a screen by half or more, so the last takes in every line that has a fit.
_MOST_WIDENINGS = 100


class Solved(NamedTuple):
    """The fit of one split."""

    objective: float
    solution: Solution
    nuisance: Nuisance


class Searched(NamedTuple):
    """The fit of the best split."""

    number: int
    solved: Solved
    floors: Array  # a lower bound on each split's objective


class Solver:
    """Exact fits by penalised least squares."""

    @staticmethod
    def serves(spec: Specification, terms: Sequence[Term]) -> bool:
        """Whether this solver can fit a model: it needs independent normal errors and only ridge penalties."""
        return spec.is_plain and all(term.has_ridge_penalty for term in terms)

    def __init__(self, spec: Specification, data: Data, terms: Sequence[Term]) -> None:
        self.spec = spec
        self.n_rows = len(data.y)
        self.coefficients = least_squares.coefficients_of(terms, spec)
        self.layout, self.places, self.n_unpenalised, self.n_penalties = self.coefficients
        self.units = Units()
        self.weights = data.weights
        self._prepare(data, terms)

    def _prepare(self, data: Data, terms: Sequence[Term]) -> None:
        y, weights, self.units = least_squares.standardised(data)
        columns = np.concatenate([design(terms, data.values), y[:, None]], axis=1)
        self.problem = PenalisedProblem(self.spec, self.coefficients, columns, Precision(np.sqrt(weights)))

    def _solved(self, above: Array, objective: float, penalties: Array) -> Solved:
        return Solved(objective, self.problem.solve(above, penalties, self.units), no_nuisance())

    def at(self, above: Array) -> Solved | None:
        """The fit of one split, if it has one."""
        objective, penalties = self.problem.smooth_split(above)
        return self._solved(above, objective, penalties) if np.isfinite(objective) else None

    def search(self, plane: Plane, to_beat: float = np.inf) -> Searched | None:
        """The best split, if any has a fit. The search may give up if its score cannot be below `to_beat`."""
        known = np.inf if self.spec.criterion == "reml" else to_beat / self.n_rows
        scored = self.problem.search(plane.points, plane.splits, best=known)
        if not np.isfinite(scored.objectives).any():
            return None
        best = scored.objectives.argmin()
        number = int(scored.lines[best])
        return Searched(
            number, self._solved(plane.above(number), scored.objectives[best], scored.penalties[best]), scored.floors
        )

    def around(self, above: Array, nuisance: Nuisance) -> PenalisedProblem:
        """The least-squares problem that holds near a fitted split."""
        return self.problem

    def refit(self, plane: Plane, numbers: Array, penalties: Array, nuisance: Nuisance) -> tuple[LineFits, Array]:
        """Some splits' fits at penalties from `around`, with the rest as in `nuisance`; and which have a fit."""
        fits = self.problem.solve_lines(plane.points, plane.splits.lines[numbers], penalties, self.units)
        return fits, np.ones(len(numbers), dtype=bool)

    def objectives(self, plane: Plane, above: Array, nuisance: Nuisance, progress: Progress) -> Array:
        """The objective of every split, each with its own smoothing parameters."""
        return self.problem.search(plane.points, plane.splits, np.inf, progress).objectives

    @property
    def is_scale_known(self) -> bool:
        """Whether the criterion takes the scale as given, and does not profile it out."""
        return not self.spec.has_additive_errors

    @property
    def has_residual_df(self) -> bool:
        """Whether REML has rows left, once `gamma` has discounted them, to estimate the errors' variance from."""
        is_estimated = self.spec.criterion == "reml" and self.spec.family.has_scale
        return not is_estimated or self.n_rows / self.spec.gamma > self.n_unpenalised

    def criterion(self, objective: Array) -> Array:
        """GCV or UBRE, or the negative restricted log-likelihood, in the units of y."""
        n = self.n_rows
        is_reml = self.spec.criterion == "reml"
        if self.is_scale_known:
            return n * objective / 2 if is_reml else objective - 1
        if not is_reml:
            return n * np.exp(objective) * self.units.spread**2 * self.units.weight
        df = n / self.spec.gamma - self.n_unpenalised
        log_weight = np.log(self.weights / self.weights.mean()).sum()
        return (n * objective + df * (1 + np.log(2 * np.pi * self.units.spread**2 / df)) - log_weight) / 2

    def selection_score(self, solved: Solved) -> float:
        """A score on the scale of -2 log-likelihood that can compare different sets of terms.

        Restricted likelihoods with different unpenalised terms are not comparable, so under REML each unpenalised
        coefficient is given a unit-information prior: one that holds as much information as one row.
        """
        solution = solved.solution
        per_row = solution.penalised_rss
        if self.is_scale_known:
            per_row = self.n_rows / solution.gram.diagonal()[: self.spec.n_intercepts].sum()
        return self.n_rows * solved.objective + (self.spec.criterion == "reml") * self.n_unpenalised * np.log(per_row)


class GeneralSolver(Solver):
    """The fits of a model that `GeneralModel` must estimate.

    Every line is screened by least squares, with the weights, the likelihood's parameters and the random effects'
    variances held at those of the best fit so far. The lines that the screen cannot rule out are refitted in full, each
    from that fit, until the best stands.
    """

    def _prepare(self, data: Data, terms: Sequence[Term]) -> None:
        self.model = GeneralModel(self.spec, data, terms)
        self.units = self.model.likelihood.units or Units()
        self.n_penalties = self.model.n_penalties
        # The parameters that a screen estimates come first. It cannot take a tensor's.
        self.n_screened = self.model.n_smooths * all(term.has_ridge_penalty for term in terms)
        self.n_held = len(self.model.first_parameters()) - self.n_screened
        # Whether what a screen holds can trade off against the smoothing, and so hide a minimum from it.
        is_long = self.n_rows > _LONG_TABLE + _ROWS_PER_COEFFICIENT * len(self.layout.source) and not self.spec.ar1
        self.is_entangled = self.n_held > is_long * len(self.model.likelihood.parameters)

    def _global_minimum(self, found: Optimum, starts: Iterable[Array]) -> Optimum:
        """The lowest of the criterion's local minima. Each smooth's penalty is screened, and the others are scanned."""
        model = self.model
        others = map(model.first_parameters, _SHIFTS if self.is_entangled and model.n_penalties else ())
        return model.scanned(model.lowest_of(found, [*starts, *others]), self.n_screened)

    def _finished(self, optimum: Optimum) -> Solved:
        return Solved(optimum.objective, *self.model.finished(optimum.parameters))

    def at(self, above: Array) -> Solved | None:
        model = self.model
        if not model.use(above):
            return None
        found = model.descend(model.first_parameters())
        if self.n_screened:
            problem = model.screen(found.parameters, model.predictor(found.parameters))
            starts = [model.with_smoothing(found.parameters, problem.smooth_split(above)[1])]
        else:
            starts = [model.first_parameters(shift) for shift in _UNSCREENED_SHIFTS if model.n_smooths]
        return self._finished(self._global_minimum(found, starts))

    def search(self, plane: Plane, to_beat: float = np.inf) -> Searched | None:
        model = self.model
        if self.n_screened < model.n_smooths:
            raise NotImplementedError("A search for the line needs every term to have a ridge penalty, or none.")
        lines = range(len(plane.splits.lines))
        middle = next((number for number in np.roll(lines, len(lines) // 2) if model.use(plane.above(number))), None)
        if middle is None:
            return None
        refitted = self._first_anchor(plane, int(middle))
        (best,) = refitted
        eta = None
        for _ in range(_MOST_SCREENS):
            anchor = best
            model.use(plane.above(anchor), eta)
            eta = model.predictor(refitted[anchor].parameters)
            scored = self._refit_near(plane, anchor, eta, refitted)
            best = min(refitted, key=lambda number: refitted[number].objective)
            if best == anchor:
                break
        model.use(plane.above(best), eta)
        found = refitted[best]
        starts = [model.with_smoothing(found.parameters, each) for each in scored.penalties[scored.lines == best]]
        optimum = self._global_minimum(found, starts + [model.first_parameters()] * self.is_entangled)
        return Searched(best, self._finished(optimum), scored.floors)

    def _first_anchor(self, plane: Plane, any_line: int) -> dict[int, Optimum]:
        """The line that is best by a screen from a rough fit of `any_line`, which is in use; with its full fit."""
        model = self.model
        parameters = model.first_parameters()
        if self.n_held:
            parameters = model.descend(parameters, -np.inf).parameters
        eta = model.predictor(parameters, is_rough=True)
        scored = model.screen(parameters, eta).search(plane.points, plane.splits)
        for k in scored.objectives.argsort(kind="stable")[:1]:
            if np.isfinite(scored.objectives[k]) and model.use(plane.above(scored.lines[k]), eta):
                return {int(scored.lines[k]): model.descend(model.with_smoothing(parameters, scored.penalties[k]))}
        model.use(plane.above(any_line))
        return {any_line: model.descend(parameters)}

    def _refit_near(self, plane: Plane, anchor: int, eta: Array, refitted: dict[int, Optimum]) -> Scored:
        """Screen the lines from the `anchor` and its linear predictor, and refit those that may be best."""
        model = self.model
        lowest, parameters = refitted[anchor]
        problem = model.screen(parameters, eta)
        margin = (_MARGIN * (1 + self.n_held) + model.screen_error(parameters, eta)) / self.n_rows
        is_checked = self.n_rows > _SHORT_TABLE and len(plane.splits.lines) <= _MOST_CHECKED_LINES
        far = FarLines(model, plane, eta, model.skew(parameters, eta) if is_checked else 0.0)
        tried: set[int] = set()
        slack = 2 * margin + far.largest_error
        # Differences between the true and the screened objective: the anchor's, and the least so far.
        usual = least = lowest - problem.smooth_split(plane.above(anchor))[0]
        far.note(anchor, usual)
        needed = np.inf  # the highest screened objective that may be the best
        for _ in range(_MOST_WIDENINGS):
            scored = problem.search(plane.points, plane.splits, slack)
            order = scored.objectives.argsort(kind="stable")
            order = order[np.isfinite(scored.objectives[order])]
            with progress_bar(None, "Refits") as bar:
                for k in order:
                    number, screened = int(scored.lines[k]), scored.objectives[k]
                    if screened > needed + far.largest_error:
                        break
                    start = model.with_smoothing(parameters, scored.penalties[k])
                    if number in refitted:  # an earlier screen may have led it to another minimum
                        is_open = is_checked and screened + usual < lowest < refitted[number].objective
                    else:
                        is_open = screened <= needed or far.may_win(number, screened, start, lowest + margin)
                    if is_open and number not in tried and model.use(plane.above(number), eta):
                        found = model.descend(start, lowest)
                        refitted[number] = min(refitted.get(number, found), found, key=lambda each: each.objective)
                        tried.add(number)
                        bar.update()
                    if number in refitted and refitted[number].objective < np.inf:
                        lowest = min(lowest, refitted[number].objective)
                        difference = refitted[number].objective - screened
                        if not np.isfinite(usual):  # the screen cannot fit an anchor that separates the responses
                            usual = least = difference
                        least = min(least, difference) if screened <= needed else least
                        needed = lowest - usual + margin + 2 * (usual - least)
            if not (len(order) and scored.objectives[order[0]] + slack < needed + far.largest_error < np.inf):
                break
            slack = 1.5 * (needed + far.largest_error - scored.objectives[order[0]])
        return scored

    def around(self, above: Array, nuisance: Nuisance) -> PenalisedProblem:
        self.model.use(above)
        parameters = self.model.parameters_of(nuisance)
        return self.model.screen(parameters, self.model.predictor(parameters))

    def refit(self, plane: Plane, numbers: Array, penalties: Array, nuisance: Nuisance) -> tuple[LineFits, Array]:
        parameters = self.model.parameters_of(nuisance)
        solutions = []
        has_fit = np.zeros(len(numbers), dtype=bool)
        for k in watched(range(len(numbers)), "Lines"):
            has_fit[k] = self.model.use(plane.above(numbers[k]))
            if has_fit[k]:
                solutions.append(self.model.finished(self.model.with_smoothing(parameters, penalties[k]))[0])
        return least_squares.stacked(solutions), has_fit

    def objectives(self, plane: Plane, above: Array, nuisance: Nuisance, progress: Progress) -> Array:
        scored = self.around(above, nuisance).search(plane.points, plane.splits, np.inf, progress)
        parameters = self.model.parameters_of(nuisance)
        found = np.full(len(scored.lines), np.inf)
        with progress_bar(len(found), "Lines", progress) as bar:
            for number, penalties in zip(scored.lines, scored.penalties, strict=True):
                if self.model.use(plane.above(number)):
                    optimum = self.model.descend(self.model.with_smoothing(parameters, penalties))
                    found[number] = self.model.scanned(optimum, self.n_screened).objective
                bar.update()
        return found


def make_solver(spec: Specification, data: Data, terms: Sequence[Term]) -> Solver:
    """The solver that a specification needs."""
    return (Solver if Solver.serves(spec, terms) else GeneralSolver)(spec, data, terms)
