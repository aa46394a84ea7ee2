"""What the three GAM estimators share."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from survest._core.arguments import check_choice, check_level, check_limit, check_number, make_rng
from survest._core.estimator import Estimator, information_criteria, row_blocks
from survest._core.notices import warn
from survest._core.projection import Projection, check_paths, make_projection
from survest._core.tables import check_distinct_roles, find_columns
from survest._core.types import Array, Column, Columns, Seed, State, Table
from survest._core.values import canonical_order, check_varies, matrix, numbers, warn_if_not_log
from survest.exceptions import FitError, IdentifiabilityWarning
from survest.gam import dynamics, predictive, report
from survest.gam.bases import BASES
from survest.gam.penalised import PenalisedProblem
from survest.gam.terms import basis_sizes, build_terms, design, plan_term, term_label, term_slices

MAX_ROWS = 200_000
MAX_TERM_SETS = 1024

Roles = dict[str, list[Column]]


class Candidate(NamedTuple):
    """The best fit of one set of terms."""

    deviance: float
    terms: list[State]
    problem: PenalisedProblem
    fit: State
    threshold: list[int]
    line: Array
    n_lines: int = 1
    split: int = 0

    def rank(self) -> float:
        """The deviance, with ties (a smooth shrunk to its line) going to the smaller model."""
        return self.deviance + 1e-6 * len(self.fit["coef"])


def is_keyword(value: Any, *keywords: str) -> bool:
    """Whether a column argument is one of the given words."""
    return isinstance(value, str) and value in keywords


class BaseGAM(Estimator):
    """Penalised regression of log survival on smooths of density and the environment."""

    _max_rows = MAX_ROWS
    _n_regimes = 1

    def __init__(
        self,
        *,
        density: Columns = 0,
        smooth: Columns = "rest",
        linear: Columns = (),
        k: Any = 4,
        basis: str = "tp",
        criterion: str = "gcv",
        gamma: float = 1.0,
    ) -> None:
        self.density = density
        self.smooth = smooth
        self.linear = linear
        self.k = k
        self.basis = basis
        self.criterion = criterion
        self.gamma = gamma

    def fit(self, X: Table, y: Table) -> Self:
        """Fit to covariates `X`, of shape (n_rows, n_columns), and log survival `y`."""
        frame, target = self._start_fit(X, y)
        self._check_arguments()
        roles = self._find_roles(frame)
        labels = list(dict.fromkeys(itertools.chain.from_iterable(roles.values())))
        values = matrix(frame, labels)
        check_varies(np.column_stack([values, target]), [*labels, self._target_name])
        for label in roles["density"]:
            warn_if_not_log(values[:, labels.index(label)], label, "log abundance")
        if roles["density"]:
            warn_if_not_log(target, self._target_name, "log survival")
        order = canonical_order(target, values)
        self._training: State = {"values": values[order], "y": target[order], "order": order}
        self._options: State = {"criterion": self.criterion, "gamma": float(self.gamma), "basis": self.basis}
        inputs = {role: [labels.index(label) for label in named] for role, named in roles.items()}
        plans = self._plan_terms(inputs, basis_sizes(self.k, frame, labels), labels)
        terms = build_terms(plans, self._training["values"], self.basis, self._n_regimes)
        best = min(self._candidates(self._term_sets(terms), inputs), key=Candidate.rank, default=None)
        if best is None:
            raise FitError(self._why_no_fit())
        self._keep(best, labels, inputs["density"])
        self._describe(best, values, target)
        return self

    def predict_se(self, X: Table) -> Array:
        """The standard error of `predict`, as mgcv's ``se.fit``, of shape (n_rows,)."""

        def spread(means: Array, sds: Array, rows: slice) -> Array:
            weight = self._mixture["weight"]
            return np.sqrt((sds**2 + (means - (means @ weight)[:, None]) ** 2) @ weight)

        return self._over_blocks(self._frame(X), False, spread)

    def partial_effects(self, X: Table, regime: int | None = None) -> pd.DataFrame:
        """Each term's share of the prediction, centred over the training rows.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
        regime : {0, 1}, optional
            For a `ThresholdGAM`, use this regime's curve for every row instead of the row's own.

        Returns
        -------
        DataFrame
            A "baseline" column and one for each term. Rows sum to the prediction (of the best line).
        """
        frame = self._frame(X)
        if regime not in (None, *range(self._n_regimes)):
            raise ValueError(f"regime must be None or one of {list(range(self._n_regimes))}; got {regime!r}.")
        return self._effects(self._values(frame), regime).set_axis(frame.index)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Parametric terms with intervals, and each smooth's `edf` and approximate `p_value`.

        All of it is conditional on the terms, the smoothing and the line that were chosen.
        """
        self._check_fitted()
        return report.summary_table(self._model["terms"], self._model["places"], self._fit, check_level(level))

    def simulate(
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        start: float | None = None,
    ) -> Projection:
        """Step log abundance forward by predicted log survival plus a resampled residual.

        Parameters
        ----------
        X : table of shape (n_steps, n_columns)
            Successive steps. The (first) density column is read in the first row only.
        n_paths : int, default=1000
        random_state : int, Generator or RandomState, optional
        parameter_uncertainty : bool, default=True
            Draw each path's coefficients and residual variance from their posterior. Otherwise use the
            estimates, and the residuals as they are.
        start : float, optional
            The starting log abundance, in place of the first row's. With no density it defaults to 0.

        Returns
        -------
        Projection
            Log abundance after each row's step.
        """
        frame = self._frame(X)
        rng = make_rng(random_state)
        n_paths = check_paths(n_paths, len(frame) + len(self._fit["coef"]))
        column = self._model["abundance"]
        drivers = np.zeros((len(frame), len(self._model["labels"])))
        for j in self._model["used"]:
            if j != column:
                drivers[:, j] = numbers(frame, self._model["labels"][j])
        if start is None:
            start = 0.0 if column is None else numbers(frame.iloc[:1], self._model["labels"][column])[0]
        start = check_number("start", start)
        chosen = rng.choice(len(self._mixture["weight"]), n_paths, p=self._mixture["weight"])
        coef = self._mixture["coef"][chosen]
        noise: Array = rng.choice(self._training["residuals"], (n_paths, len(frame)))
        if parameter_uncertainty:
            coef, sd = predictive.draw_coefficients(self._mixture, chosen, rng)
            noise *= (sd / max(np.sqrt(np.mean(self.residuals_**2)), 1e-300))[:, None]
        paths = dynamics.project(self._model, drivers, start, coef, self._mixture["lines"][chosen], noise)
        return make_projection(paths, frame.index, "log abundance")

    def _check_arguments(self) -> None:
        check_choice("basis", self.basis, BASES)
        check_choice("criterion", self.criterion, ("gcv", "reml"))
        check_number("gamma", self.gamma, 1)

    def _find_roles(self, frame: pd.DataFrame) -> Roles:
        density = find_columns(frame, self.density, "density")
        linear = find_columns(frame, self.linear, "linear")
        if is_keyword(self.smooth, "rest", "auto"):
            smooth = [label for label in self._labels if label not in density + linear]
        else:
            smooth = find_columns(frame, self.smooth, "smooth")
        check_distinct_roles(density=density, smooth=smooth, linear=linear)
        return {"density": density, "smooth": smooth, "linear": linear}

    def _plan_terms(self, inputs: dict[str, list[int]], sizes: list[int], labels: list[Column]) -> list[State]:
        return [
            plan_term(role, (j,), 2 if role == "linear" else sizes[j], labels, self._training["values"])
            for role in ("density", "smooth", "linear")
            for j in inputs[role]
        ]

    def _forms(self, term: State) -> list[State | None]:
        """The forms that selection may give a term, simplest first; None leaves it out."""
        return [None, term] if term["role"] == "smooth" and is_keyword(self.smooth, "auto") else [term]

    def _term_sets(self, terms: list[State]) -> list[list[State]]:
        forms = [self._forms(term) for term in terms]
        count = np.prod([len(options) for options in forms], dtype=object)
        check_limit(count, MAX_TERM_SETS, "sets of terms to select from", "Offer fewer covariates.")
        return [[term for term in chosen if term is not None] for chosen in itertools.product(*forms)]

    def _problem(self, terms: list[State]) -> PenalisedProblem:
        values = self._training["values"]
        y = self._training["y"]
        options = self._options
        return PenalisedProblem(terms, values, y, self._n_regimes, options["criterion"], options["gamma"])

    def _candidates(self, term_sets: list[list[State]], inputs: dict[str, list[int]]) -> Iterator[Candidate]:
        return self._candidates_at(term_sets, [], np.zeros(1))

    def _candidates_at(self, term_sets: list[list[State]], threshold: list[int], line: Array) -> Iterator[Candidate]:
        """Fit each set of terms with the line held fixed."""
        above = predictive.regimes(self._training["values"][:, threshold], line[None])[:, 0]
        for terms in term_sets:
            problem = self._problem(terms)
            objective, penalties = problem.smooth_split(above)
            if np.isfinite(objective):
                fit = problem.solve(above, penalties)
                yield Candidate(problem.deviance(objective, fit), terms, problem, fit, threshold, line)

    def _why_no_fit(self) -> str:
        return f"gamma={self.gamma} leaves no residual degrees of freedom. Lower it or use fewer terms."

    def _keep(self, best: Candidate, labels: list[Column], density: list[int]) -> None:
        used = {j for term in best.terms for j in term["inputs"]}.union(best.threshold)
        self._model: State = {
            "labels": labels,
            "used": sorted(used),
            "abundance": density[0] if density else None,
            "threshold": best.threshold,
            "terms": best.terms,
            "places": best.problem.places,
            "line": best.line,
        }
        self._fit = best.fit
        self._mixture = predictive.make_mixture([best.fit], best.line[None], np.ones(1))

    def _n_line_parameters(self) -> int:
        return 0

    def _describe(self, best: Candidate, values: Array, y: Array) -> None:
        n_rows = len(y)
        df = best.fit["df"]
        self.terms_ = [term_label(term) for term in best.terms]
        self.residuals_ = y - self._mean(values)
        self._training["residuals"] = self.residuals_[self._training["order"]]
        self.scale_ = float(best.fit["scale"])
        self.edf_ = float(n_rows - df)
        self.gcv_ = float(n_rows * self.scale_ * df / (n_rows - self._options["gamma"] * self.edf_) ** 2)
        self.loglik_ = float(-n_rows / 2 * (np.log(2 * np.pi * self.scale_ * df / n_rows) + 1))
        self.aic_, self.aicc_ = information_criteria(self.loglik_, self.edf_ + 1 + self._n_line_parameters(), n_rows)
        if df < 3:
            warn(
                IdentifiabilityWarning,
                f"The fit uses {self.edf_:.1f} degrees of freedom of {n_rows} rows, so it nearly interpolates "
                "them. Use fewer terms, a smaller k, or criterion='reml'.",
            )
        names, contrasts = report.parametric_contrasts(best.terms, best.problem.places)
        self.params_ = pd.Series(contrasts @ best.fit["coef"], index=names)

    def _predicts_log_survival(self) -> bool:
        return True

    def _facts(self) -> str:
        return f"GCV {self.gcv_:.5g}, edf {self.edf_:.2f}, residual variance {self.scale_:.4g}."

    def _values(self, frame: pd.DataFrame) -> Array:
        """The model's columns. Those of terms that selection dropped are not read."""
        labels = self._model["labels"]
        used = self._model["used"]
        values = np.zeros((len(frame), len(labels)))
        values[:, used] = matrix(frame, [labels[j] for j in used])
        return values

    def _training_values(self) -> Array:
        """The model's columns in the training rows' own order."""
        return self._training["values"][np.argsort(self._training["order"])]

    def _effects(self, values: Array, regime: int | None) -> pd.DataFrame:
        terms = self._model["terms"]
        line = self._model["line"]
        own = predictive.regimes(values[:, self._model["threshold"]], line[None])[:, 0].astype(int)
        parts = design(terms, values) * self._fit["coef"][self._model["places"][own if regime is None else regime]]
        effects = np.add.reduceat(parts, [0, *(columns.start for columns in term_slices(terms))], axis=1)
        return pd.DataFrame(effects, columns=["baseline", *self.terms_])

    def _blocks(self, values: Array) -> Iterator[tuple[slice, tuple[State, Array, Array, Array]]]:
        for rows in row_blocks(len(values), len(self._mixture["weight"]) + len(self._fit["coef"])):
            above = predictive.regimes(values[rows, self._model["threshold"]], self._mixture["lines"])
            yield (
                rows,
                (self._mixture, self._model["places"], design(self._model["terms"], values[rows]), above),
            )

    def _mean(self, values: Array) -> Array:
        weight = self._mixture["weight"]
        return np.concatenate([predictive.component_means(*block) @ weight for _, block in self._blocks(values)])

    def _over_blocks(
        self, frame: pd.DataFrame, with_noise: bool, function: Callable[[Array, Array, slice], Array]
    ) -> Array:
        """Apply `function` to the components' means and SDs, a block of rows at a time."""
        results = []
        for rows, block in self._blocks(self._values(frame)):
            variances = predictive.component_variances(*block) + with_noise * self._mixture["scale"]
            results.append(function(predictive.component_means(*block), np.sqrt(variances), rows))
        return np.concatenate(results)

    def _predict(self, frame: pd.DataFrame) -> Array:
        return self._mean(self._values(frame))

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        return self._over_blocks(frame, with_noise, lambda m, s, _: predictive.interval(self._mixture, m, s, tail))

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        return self._over_blocks(frame, True, lambda m, s, rows: predictive.log_density(self._mixture, m, s, y[rows]))

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        return self._over_blocks(frame, True, lambda m, s, _: predictive.sample(self._mixture, m, s, n_samples, rng))
