"""The threshold formulation."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survest._core.arguments import (
    check_choice,
    check_count,
    check_flag,
    check_level,
    check_limit,
    check_number,
    check_numbers,
    make_rng,
)
from survest._core.estimator import row_blocks
from survest._core.notices import warn
from survest._core.tables import as_target, column_name, find_columns
from survest._core.types import Array, Column, Columns, Progress, Seed, State, Table
from survest._core.values import distinct_years, matrix
from survest.exceptions import IdentifiabilityWarning
from survest.gam import bootstrap, predictive, splits, support
from survest.gam.base import BaseGAM, Candidate, Roles
from survest.gam.bases import basis_columns, make_basis
from survest.gam.terms import DEFAULT_K, design, term_slices

MAX_THRESHOLD_COVARIATES = 12
MAX_RESAMPLES = 1_000_000
MAX_TEST_ROWS = 20_000


class ThresholdGAM(BaseGAM):
    """A GAM whose density dependence switches where the environment crosses a line.

    Equation 3 of Ciannelli et al. (2004): y = b₁ + f₁(X) + Σ g(E) + ε where αE ≤ r, with b₂ and f₂ in place
    of b₁ and f₁ elsewhere. The line is the best of all that leave enough rows on each side.

    Parameters
    ----------
    density, smooth, linear, k, basis, criterion, gamma
        As for `AdditiveGAM`, whose attributes it also has.
    threshold : column or list of columns, default=(1, 2)
        The one or two covariates that set the regime; any number with `select_threshold`.
    min_fraction : float, default=0.2
        The least share of the rows in each regime.
    candidates : "all", "pairs" or int, default="all"
        Every split that a line can make; the paper's lines through two observations; or every split along
        this many evenly spaced directions.
    line : tuple, optional
        Fixes the line, as (a1, a2, r) or (a1, r) in the data's units.
    average : bool, default=False
        Weight predictions, intervals and simulations over lines. The attributes, `summary` and
        `partial_effects` still describe the best line.
    select_threshold : bool, default=False
        Search which one or two of the `threshold` columns set the regime.

    Attributes
    ----------
    threshold_columns_ : list
        The covariates of the line.
    threshold_coef_ : ndarray of shape (1,) or (2,)
    threshold_ : float
        The line of widest margin, in the data's units. Regime 0 is ``E @ threshold_coef_ <= threshold_``.
    regime_ : ndarray of shape (n_rows,)
    n_candidates_ : int
        The number of admissible splits of `threshold_columns_`.

    Examples
    --------
    >>> from statsmodels.datasets import nile
    >>> flow = nile.load_pandas().data
    >>> model = ThresholdGAM(density=None, smooth=(), threshold="year").fit(flow, flow["volume"])
    >>> round(model.threshold_, 1)
    1898.5
    """

    _n_regimes = 2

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
        threshold: Columns = (1, 2),
        min_fraction: float = 0.2,
        candidates: str | int = "all",
        line: Sequence[float] | None = None,
        average: bool = False,
        select_threshold: bool = False,
    ) -> None:
        super().__init__(
            density=density, smooth=smooth, linear=linear, k=k, basis=basis, criterion=criterion, gamma=gamma
        )
        self.threshold = threshold
        self.min_fraction = min_fraction
        self.candidates = candidates
        self.line = line
        self.average = average
        self.select_threshold = select_threshold

    def predict_regime(self, X: Table) -> Array:
        """The regime of each row under the best line: 0 or 1, of shape (n_rows,)."""
        covariates = matrix(self._frame(X), self.threshold_columns_)
        return predictive.regimes(covariates, self._model["line"][None])[:, 0].astype(int)

    def predict_regime_proba(self, X: Table, progress: Progress = "auto") -> Array:
        """The probability of each regime, weighted over lines, of shape (n_rows, 2).

        Each line's sides are named so as to agree best with `regime_`. The probabilities assume that there
        is a threshold; `threshold_test` asks whether there is.
        """
        covariates = matrix(self._frame(X), self.threshold_columns_)
        mixture = self._mixture if self._options["is_averaged"] else self._averaged(progress)
        training = self._training_values()[:, self._model["threshold"]]
        disagreements = sum(
            np.sum(predictive.regimes(training[rows], mixture["lines"]) != self.regime_[rows, None], axis=0)
            for rows in row_blocks(len(training), len(mixture["weight"]))
        )
        swapped = np.asarray(disagreements) > len(training) / 2
        upper = np.concatenate(
            [
                (predictive.regimes(covariates[rows], mixture["lines"]) != swapped) @ mixture["weight"]
                for rows in row_blocks(len(covariates), len(swapped))
            ]
        ).clip(0, 1)
        return np.column_stack([1 - upper, upper])

    def threshold_profile(self, progress: Progress = "auto") -> pd.DataFrame:
        """Every admissible line with its criterion, best first.

        Returns
        -------
        DataFrame
            `a1`, (`a2`,) and `r` in the data's units; `angle` (degrees) and `offset` of the line's normal,
            with covariates standardised; and `criterion`, the GCV or the negative restricted
            log-likelihood. That is inf where a regime's own line cannot be estimated.
        """
        points, found, scaling = self._fitted_search()
        problem = self._problem(self._model["terms"])
        lines, objective, _ = problem.search(points, found, np.inf, progress)
        table = _line_table(found.lines[lines], *scaling).assign(criterion=problem.criterion(objective))
        return table.sort_values("criterion", kind="stable", ignore_index=True)

    def threshold_confidence_set(self, level: float = 0.95, progress: Progress = "auto") -> pd.DataFrame:
        """The lines that cannot be ruled out, best supported first.

        It is the smallest set of splits that holds `level` of the weight, with the fitted line added if it
        is not among them. Columns are those of `threshold_profile`, with `weight` for `criterion`.
        """
        coverage = 1 - 2 * check_level(level)
        points, found, scaling = self._fitted_search()
        weighed = support.weigh_lines(self._problem(self._model["terms"]), points, found, progress)
        count = np.searchsorted(np.cumsum(weighed.weight), coverage) + 1
        weights = pd.Series(weighed.weight, index=weighed.lines)
        members = weights.reindex(pd.unique(np.append(weighed.lines[:count], self._model["split"])), fill_value=0.0)
        return _line_table(found.lines[members.index], *scaling).assign(weight=members.to_numpy())

    def threshold_test(
        self,
        n_boot: int = 999,
        random_state: Seed = None,
        *,
        resampling: str = "residual",
        year: Table = None,
        progress: Progress = "auto",
    ) -> bootstrap.ThresholdTest:
        """Test "no threshold", repeating the search over every line in each resample.

        Both models hold a smooth of every threshold covariate and every term that `fit` was offered. With
        `select_threshold`, the choice of covariates is repeated too.

        Parameters
        ----------
        n_boot : int, default=999
        random_state : int, Generator or RandomState, optional
        resampling : {"residual", "wild", "ar1"}, default="residual"
            "wild" keeps each row's own error variance, and "ar1" the errors' autocorrelation.
        year : array-like of shape (n_rows,), optional
            For "ar1", the year of each training row. By default the rows are successive years.
        progress : bool or "auto", default="auto"

        Returns
        -------
        ThresholdTest
        """
        self._check_fitted()
        check_choice("resampling", resampling, bootstrap.RESAMPLING)
        check_limit(check_count("n_boot", n_boot), MAX_RESAMPLES, "resamples")
        values = self._training["values"]
        order = self._training["order"]
        check_limit(len(values), MAX_TEST_ROWS, "rows for threshold_test")
        if year is not None and resampling != "ar1":
            raise ValueError("year is used only with resampling='ar1'.")
        terms = self._options["offered"]
        columns = design(terms, values)
        density = [s for term, s in zip(terms, term_slices(terms), strict=True) if term["role"] == "density"]
        straight = [0, *(s.start for s in density)]
        wiggly = [j for s in density for j in range(s.start + 1, s.stop)]
        searches = [self._search(threshold)[:2] for threshold in self._options["choices"]]
        return bootstrap.bootstrap_test(
            self._null_design(),
            (columns[:, straight + wiggly], len(straight)),
            self._training["y"],
            searches,
            times=order if year is None else self._years(year)[order],
            n_boot=int(n_boot),
            resampling=resampling,
            rng=make_rng(random_state),
            progress=progress,
        )

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_number("min_fraction", self.min_fraction, 0, 0.5)
        if isinstance(self.candidates, str):
            check_choice("candidates", self.candidates, ("all", "pairs"))
        else:
            check_count("candidates", self.candidates)
        searches = check_flag("average", self.average) | check_flag("select_threshold", self.select_threshold)
        if searches and self.line is not None:
            raise ValueError("A fixed line cannot be combined with average or select_threshold.")

    def _find_roles(self, frame: pd.DataFrame) -> Roles:
        threshold = find_columns(frame, self.threshold, "threshold")
        if not threshold or (len(threshold) > 2 and not self.select_threshold):
            raise ValueError(
                f"threshold must name one or two columns; got {len(threshold)}. To search among several, pass "
                "select_threshold=True."
            )
        check_limit(len(threshold), MAX_THRESHOLD_COVARIATES, "threshold covariates")
        if self.line is None:
            splits.check_search_size(len(frame), len(threshold), self.candidates)
        return {**super()._find_roles(frame), "threshold": threshold}

    def _candidates(self, term_sets: list[list[State]], inputs: dict[str, list[int]]) -> Iterator[Candidate]:
        offered = inputs["threshold"]
        sizes = (1, 2) if self.select_threshold else (len(offered),)
        self._options |= {
            "choices": [list(chosen) for size in sizes for chosen in itertools.combinations(offered, size)],
            "candidates": self.candidates if isinstance(self.candidates, str) else int(self.candidates),
            "min_fraction": float(self.min_fraction),
            "line": None if self.line is None else self._fixed_line(len(offered)),
            "is_averaged": bool(self.average),
            "offered": term_sets[-1],
        }
        if self.line is not None:
            yield from self._candidates_at(term_sets, offered, self._options["line"])
            return
        for threshold in self._options["choices"]:
            points, found, scaling = self._search(threshold)
            for terms in term_sets if len(found.lines) else ():
                problem = self._problem(terms)
                lines, objectives, penalties = problem.search(points, found)
                best = objectives.argmin()
                if not np.isfinite(objectives[best]):
                    continue
                line = found.lines[lines[best]]
                fit = problem.solve(splits.is_above(points, line), penalties[best])
                # A search over more lines finds a better one by chance, so it pays for their number.
                deviance = problem.deviance(objectives[best], fit) + 2 * np.log(len(found.lines))
                line = splits.in_data_units(line[None], *scaling)[0]
                count = len(found.lines)
                split = int(lines[best])
                yield Candidate(deviance, terms, problem, fit, threshold, line, count, split)

    def _fixed_line(self, n_covariates: int) -> Array:
        line = check_numbers("line", self.line)
        if len(line) != n_covariates + 1 or not line[:-1].any():
            form = "(a1, r)" if n_covariates == 1 else "(a1, a2, r)"
            raise ValueError(f"line must be {form}, with a coefficient that is not 0; got {self.line!r}.")
        return line

    def _search(self, threshold: list[int]) -> tuple[Array, splits.Splits, tuple[Array, Array]]:
        """The training rows as points, the lines to try, and the points' centre and spread."""
        covariates = self._training["values"][:, threshold]
        options = self._options
        if options["line"] is not None:
            above = predictive.regimes(covariates, options["line"][None]).astype(float)
            points, centre, spread = splits.standardise(above)
            return points, splits.find_splits(points, 1, "all", 0.0), (centre, spread)
        points, centre, spread = splits.standardise(covariates)
        found = splits.find_splits(points, len(threshold), options["candidates"], options["min_fraction"])
        return points, found, (centre, spread)

    def _fitted_search(self) -> tuple[Array, splits.Splits, tuple[Array, Array]]:
        self._check_fitted()
        if self._options["line"] is not None:
            raise ValueError("This model's line is fixed, so it has no others to weigh. Fit it with line=None.")
        return self._search(self._model["threshold"])

    def _why_no_fit(self) -> str:
        lines = "The fixed line does not leave" if self.line is not None else "No line leaves"
        return (
            f"{lines} enough rows (min_fraction={self.min_fraction}) and distinct densities in both regimes to "
            f"fit the model with gamma={self.gamma}. Check for ties in the threshold columns, or use fewer terms."
        )

    def _keep(self, best: Candidate, labels: list[Column], density: list[int]) -> None:
        covariates = self._training["values"][:, best.threshold]
        if self.line is None and len(best.threshold) == 2 and not isinstance(self.candidates, str):
            best = best._replace(line=splits.widened(covariates, best.line))
        super()._keep(best, labels, density)
        self._model["split"] = best.split
        self.threshold_columns_ = [labels[j] for j in best.threshold]
        self.threshold_coef_ = best.line[:-1].copy()
        self.threshold_ = float(best.line[-1])
        self.n_candidates_ = best.n_lines
        above = predictive.regimes(self._training_values()[:, best.threshold], best.line[None])[:, 0]
        self.regime_ = above.astype(int)
        smaller = int(min(above.sum(), (~above).sum()))
        if smaller < self.min_fraction * len(above) - 1e-9:
            warn(
                IdentifiabilityWarning,
                f"The fixed line leaves only {smaller} of {len(above)} rows in one regime, below "
                f"min_fraction={self.min_fraction}, so that regime's curve is poorly known.",
            )
        if self.average:
            self._mixture = self._averaged("auto")

    def _averaged(self, progress: Progress) -> State:
        if self._options["line"] is not None:
            return self._mixture
        points, found, scaling = self._search(self._model["threshold"])
        problem = self._problem(self._model["terms"])
        weighed = support.thinned(support.weigh_lines(problem, points, found, progress))
        lines = found.lines[weighed.lines]
        fits = [
            problem.solve(splits.is_above(points, line), penalties)
            for line, penalties in zip(lines, weighed.penalties, strict=True)
        ]
        return predictive.make_mixture(fits, splits.in_data_units(lines, *scaling), weighed.weight)

    def _null_design(self) -> Array:
        """Every term offered, and a smooth of each threshold covariate, on bases that grow with the rows."""
        values = self._training["values"]
        # With more rows, curvature that a small basis misses would be taken for a threshold.
        least = min(10, max(DEFAULT_K, 3 + len(values) // 25))
        sizes = {t["inputs"][0]: t["k"] if t["k"] == 2 else max(t["k"], least) for t in self._options["offered"]}
        for j in set(itertools.chain.from_iterable(self._options["choices"])):
            sizes[j] = max(sizes.get(j, 0), least)
        blocks = [np.ones((len(values), 1))]
        for j, k in sizes.items():
            distinct = np.unique(values[:, j])
            basis = make_basis(values[:, j], distinct, min(k, len(distinct)), self._options["basis"])
            blocks.append(basis_columns(basis, values[:, j]))
        return np.hstack(blocks)

    def _years(self, year: Table) -> Array:
        rows = pd.DataFrame(index=self._index)
        return distinct_years(as_target(year, rows, rows, "year").to_frame("year"), "year")

    def _n_line_parameters(self) -> int:
        return len(self.threshold_coef_) if self.line is None else 0

    def _facts(self) -> str:
        pairs = zip(self.threshold_coef_, self.threshold_columns_, strict=True)
        side = " ".join(f"{float(coef):+} * {column_name(label)}" for coef, label in pairs).lstrip("+")
        sizes = np.bincount(self.regime_)
        return (
            f"{super()._facts()}\nRegime 0 ({sizes[0]} rows; regime 1 has {sizes[1]}): {side} <= "
            f"{self.threshold_}\nThat line is the best of {self.n_candidates_} splits."
        )


def _line_table(lines: Array, centre: Array, spread: Array) -> pd.DataFrame:
    table = pd.DataFrame(splits.in_data_units(lines, centre, spread), columns=[*["a1", "a2"][: len(centre)], "r"])
    return table.assign(angle=np.degrees(np.arctan2(lines[:, 1], lines[:, 0])), offset=lines[:, 2])
