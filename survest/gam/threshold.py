"""The threshold formulation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survest._core.display import with_assumption
from survest._core.inputs.arguments import (
    check_choice,
    check_count,
    check_flag,
    check_limit,
    check_number,
    check_numbers,
    make_rng,
    tail_of,
)
from survest._core.inputs.frames import as_target, column_name, find_columns, is_false
from survest._core.inputs.role_checks import Role
from survest._core.inputs.values import matrix, refuse_repeated_years, whole_numbers
from survest._core.notices import Notice, give
from survest._core.saving.storage import Attributes
from survest._core.scores import Scales
from survest._core.time.finding import with_series_chosen
from survest._core.time.timeline import NAMED, Timeline
from survest._core.types import Array, Column, Columns, Progress, Seed, Table
from survest._core.words import counted, phrase
from survest.exceptions import ReliabilityWarning
from survest.gam.base import BaseGAM
from survest.gam.bootstrap.resampling import AS_MODELLED, RESAMPLING, ThresholdTest, bootstrap_test
from survest.gam.bootstrap.surveys import Survey, as_survey, has_yearly_threshold
from survest.gam.bootstrap.threshold_warnings import calibration_warning
from survest.gam.fitting import line_weights
from survest.gam.fitting.fit import fit_gam
from survest.gam.fitting.mixture import Mixture
from survest.gam.model.roles import Layout, Roles, RowRoles, with_switches
from survest.gam.model.specification import Data, LineSearch, Specification
from survest.gam.results.diagnostics import response_residuals
from survest.gam.results.prediction import read_rows
from survest.gam.results.rounding import rounded_line
from survest.gam.solvers.drivers import Solver, make_solver
from survest.gam.splits.candidates import check_search_size
from survest.gam.splits.plane import Plane, make_plane, regimes

MAX_THRESHOLD_COVARIATES = 12
MAX_RESAMPLES = 1_000_000
_COUNTS_ROWS = (
    "This set counts rows, and not years. It is too small if a year's rows share more than the model's own terms and "
    "random effects allow for."
)


class ThresholdGAM(BaseGAM):
    """A GAM whose density dependence switches where the environment crosses a line.

    Equation 3 of Ciannelli et al. (2004): y = b₁ + f₁(X) + Σ g(E) + ε where αE ≤ r, with b₂ and f₂ in place
    of b₁ and f₁ elsewhere. The line is the best of all that leave enough rows on each side.

    Parameters
    ----------
    density, smooth, linear, k, basis, criterion, gamma, random, weights, offset, family, ar1, year, series
        As for `AdditiveGAM`, whose attributes it also has.
    use_residuals, density_sd, cohorts
        As for `AdditiveGAM`.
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
    extrapolation : {"straight", "basis"}, default="straight"
        How a regime's curve is extrapolated outside its own rows. "straight" continues it with the slope of a linear
        fit to all rows, and interpolates linearly across a gap of over a third of their range. "basis" keeps the
        spline, as mgcv does, which can run away there.
    switch : "density" or list of columns, default="density"
        The columns of `density`, `smooth` or `linear` whose terms differ by regime; or those terms, such as
        ``s("lon", "lat")``.
    switch_intercept : bool, default=True
        Whether each regime has its own intercept. They share it anyway if a factor takes it up, as the year's does
        under a threshold with one value a year. Lines and factors that switch then meet at 0, or at the first level.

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

    Notes
    -----
    The search visits every split once, and skips only those that a lower bound rules out. Rows with identical
    covariates are never separated, and a split needs a margin above 1e-13 of the covariates' size. The paper's "pairs"
    leave the sides of two observations open. They, and an odd number of directions, can find another line if the
    covariates are swapped or change sign. The line that is reported has the widest margin, with the covariates scaled
    by their SDs. `aic_` counts its parameters.

    With random effects, AR(1) errors or any family but the Gaussian, every split is first scored approximately, and
    those near the best are fitted in full. On 14 to 60 rows of sparse or very skewed counts or amounts, this misses the
    best split about once in 80 tables, usually by under 4 in -2 log-likelihood. It misses more often if a split
    separates the responses. `threshold_profile` fits every split, so its first row is the check.

    Averages, confidence sets and regime probabilities share one set of weights. A split's weight is the share of all
    lines that make it, times its REML likelihood. That likelihood is tempered to 0.6 of its degrees of freedom, and
    lacks the determinant, which favours badly determined regimes. These choices were tuned by simulation. With
    `select_threshold`, each choice of covariates pays 2 ln(its number of splits), and the weights are over the chosen
    covariates' lines only. Averaging keeps at most 1,000 lines.

    Where a factor of the year absorbs the regimes' intercepts, only the shape of each regime's map is known. Its height
    follows from centring it over all the rows, as in mgcv.

    A random effect cannot be in `switch`. A fixed `line` cannot go with `average` or `select_threshold`. With
    `density_sd`, the two sides of a line are calibrated apart if survival or abundance clearly steps there.

    References
    ----------
    Ciannelli, Chan, Bailey and Stenseth (2004). Nonadditive effects of the environment on the survival of a large
    marine fish population. Ecology.

    Examples
    --------
    >>> from statsmodels.datasets import nile
    >>> flow = nile.load_pandas().data
    >>> model = ThresholdGAM(density=None, smooth=(), threshold="year").fit(flow, flow["volume"])
    >>> round(model.threshold_, 1)
    1898.5
    """

    _term_arguments = (*BaseGAM._term_arguments, "threshold")  # noqa: SLF001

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
        extrapolation: str = "straight",
        switch: Columns = "density",
        random: Columns = (),
        weights: Column = None,
        offset: Column = None,
        family: str = "gaussian",
        ar1: bool = False,
        year: Column = None,
        series: Column = None,
        use_residuals: bool = False,
        density_sd: float | str | None = None,
        cohorts: str = "auto",
        switch_intercept: bool = True,
    ) -> None:
        super().__init__(
            density=density,
            smooth=smooth,
            linear=linear,
            k=k,
            basis=basis,
            criterion=criterion,
            gamma=gamma,
            random=random,
            weights=weights,
            offset=offset,
            family=family,
            ar1=ar1,
            year=year,
            series=series,
            use_residuals=use_residuals,
            density_sd=density_sd,
            cohorts=cohorts,
        )
        self.threshold = threshold
        self.min_fraction = min_fraction
        self.candidates = candidates
        self.line = line
        self.average = average
        self.select_threshold = select_threshold
        self.extrapolation = extrapolation
        self.switch = switch
        self.switch_intercept = switch_intercept

    def predict_regime(self, X: Table) -> Array:
        """The regime of each row under the best line.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_rows,)
            0 where ``E @ threshold_coef_ <= threshold_``, and otherwise 1.
        """
        covariates = self._line_covariates(self._frame(X))
        return regimes(covariates, self._fit.line.equation[None])[:, 0].astype(int)

    def predict_regime_proba(self, X: Table, progress: Progress = "auto") -> Array:
        """The probability of each regime, weighted over lines.

        Each line's sides are named so as to agree best with `regime_`. The probabilities assume that there is a
        threshold; `threshold_test` asks whether there is.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.
        progress : bool or "auto", default="auto"
            Whether to show a progress bar. "auto" shows one for a long job, in a terminal or a notebook.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The probabilities of regimes 0 and 1.
        """
        covariates = self._line_covariates(self._frame(X))
        mixture: Mixture | line_weights.Rivals = self._fit.mixture
        if not self._search.is_averaged and self._search.fixed_line is None:
            solver, plane, above = self._searched()
            if survey := self._survey():
                weighed = survey.weigh_lines(plane, self._fit.line.columns)
                mixture = line_weights.Rivals(plane.in_data_units(weighed.lines), weighed.weight)
            else:
                mixture = line_weights.average_over_lines(solver, plane, above, self._fit.nuisance, progress)
        training = self._data.values[:, self._fit.line.columns]
        upper = line_weights.chance_above(mixture, training, self.regime_, covariates)
        return np.column_stack([1 - upper, upper])

    def threshold_profile(self, progress: Progress = "auto") -> pd.DataFrame:
        """Every admissible line with its criterion, best first.

        Parameters
        ----------
        progress : bool or "auto", default="auto"
            Whether to show a progress bar. "auto" shows one for a long job, in a terminal or a notebook.

        Returns
        -------
        DataFrame
            `a1`, (`a2`,) and `r` in the data's units; `angle` (degrees) and `offset` of the line's normal,
            with covariates standardised; and `criterion`, the GCV, the UBRE or the negative restricted
            log-likelihood. That is inf where a regime's own intercept and slope cannot be estimated.
        """
        solver, plane, above = self._searched()
        objectives = solver.objectives(plane, above, self._fit.nuisance, progress)
        table = plane.table(np.arange(len(objectives))).assign(criterion=solver.criterion(objectives))
        return table.sort_values("criterion", kind="stable", ignore_index=True)

    def threshold_confidence_set(self, level: float = 0.95, progress: Progress = "auto") -> pd.DataFrame:
        """The lines that cannot be ruled out, best supported first.

        It is the smallest set of splits that holds `level` of the weight, with the fitted line added if it is not among
        them. In a survey the units are the years, as in `threshold_test`. Where years have several rows, a
        footnote says what the units are.

        Parameters
        ----------
        level : float, default=0.95
            The share of the weight that the set holds.
        progress : bool or "auto", default="auto"
            Whether to show a progress bar. "auto" shows one for a long job, in a terminal or a notebook.

        Returns
        -------
        DataFrame
            The columns of `threshold_profile`, with `weight` in place of `criterion`.
        """
        coverage = 1 - 2 * tail_of(level)
        solver, plane, above = self._searched()
        if survey := self._survey():
            weighed = survey.weigh_lines(plane, self._fit.line.columns)
        else:
            weighed = line_weights.weigh_lines(solver.around(above, self._fit.nuisance), plane, progress)
        count = np.searchsorted(np.cumsum(weighed.weight), coverage) + 1
        weights = pd.Series(weighed.weight, index=weighed.lines)
        members = weights.reindex(pd.unique(np.append(weighed.lines[:count], self._fit.line.number)), fill_value=0.0)
        table = plane.table(members.index.to_numpy()).assign(weight=members.to_numpy())
        if survey:
            return with_assumption(table, f"The units are the {len(survey.years)} years, as in threshold_test.")
        return with_assumption(table, _COUNTS_ROWS) if self._table.timeline.shares_years else table

    def residuals_by_distance(self) -> pd.DataFrame:
        """What a GAM of density alone leaves unexplained, against distance from the line.

        The line was chosen to fit these rows, so a trend among them describes the threshold and does not test it.

        Returns
        -------
        DataFrame
            Each training row's `distance`, `regime` and `residual`. The distance is in standard deviations of the
            covariates, and is positive in regime 1.
        """
        self._check_fitted()
        plain = replace(self._spec, smooth=[], compound=[], linear=[], switch=[], search=None, selects_smooths=False)
        covariates = self._data.values[:, self._fit.line.columns]
        length = np.linalg.norm(self.threshold_coef_ * covariates.std(axis=0, ddof=1))
        fit = fit_gam(plain, self._data)
        columns = {
            "distance": (covariates @ self.threshold_coef_ - self.threshold_) / length,
            "regime": self.regime_,
            "residual": response_residuals(plain, self._data, fit, fit.rows(self._data)),
        }
        return pd.DataFrame(columns, index=self._table.index)

    def threshold_test(
        self,
        n_boot: int = 999,
        random_state: Seed = None,
        *,
        resampling: str = "auto",
        year: Table = None,
        progress: Progress = "auto",
    ) -> ThresholdTest:
        """Test "no threshold", repeating the search over every line in each resample.

        Both models hold a smooth of every threshold covariate and every term that `fit` was offered. With
        `select_threshold`, the choice of covariates is repeated too.

        A survey, whose threshold's covariates have one value a year, has the years as its units. The test then asks
        whether the terms that switch differ between the regimes by more than they do among years at random.

        Parameters
        ----------
        n_boot : int, default=999
            The number of resamples. The smallest possible p-value is 1 / (n_boot + 1).
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.
        resampling : {"auto", "residual", "wild", "ar1", "year"}, default="auto"
            "auto" keeps whatever dependence the table can have: through time, among the stocks of a year, and within
            a stock. It takes the years and the stocks of `timeline_`, whether or not the model uses them. "year" is
            the same, but insists on years, and "ar1" takes the rows as successive years if there are none.
            "residual" takes the errors as independent and alike, and "wild" as independent.
        year : array-like of shape (n_rows,) or False, optional
            The year of each training row, or False for none, in place of those of `timeline_`.
        progress : bool or "auto", default="auto"
            Whether to show a progress bar. "auto" shows one for a long job, in a terminal or a notebook.

        Returns
        -------
        ThresholdTest
            The statistic, its p-value, and the dependence that was kept.

        Notes
        -----
        Both models hold unpenalised smooths, on bases that grow with the rows, so a smooth effect is not taken for a
        threshold. The alternative adds a change of intercept and slope, and a penalised change of curvature.

        The errors' variances and correlations are estimated by REML under the null. Rows that share their threshold
        covariates get an effect of their group. With ten or more years or stocks of several rows each, a resample flips
        the signs of whole years or stocks. Otherwise it draws residuals, and keeps any trend in their variance. Each
        resample is then adjusted to show as much autocorrelation as the data do, at lags 1 and 2. ``resampling="ar1"``
        is refused for a model with ``ar1=True``, whose errors the test allows for already.

        The survey's test is used when each threshold covariate has one value a year, and a term that switches varies
        within the years. It is not used if only the density or the intercept switches. Nor is it used for a model with
        two intercepts and no map or `by`, if that has a density or a threshold in time. It needs ten years, and more
        for several covariates.

        Past 50 million rows x groups, tied rows get no effect of their own, but are still resampled whole.
        """
        self._check_fitted()
        check_choice("resampling", resampling, RESAMPLING)
        check_limit(check_count("n_boot", n_boot), MAX_RESAMPLES, "resamples")
        if year is not None and not is_false(year) and resampling in AS_MODELLED:
            raise ValueError("year is used only with resampling='auto', 'ar1' or 'year'.")
        if resampling == "ar1" and self._spec.ar1:
            raise ValueError(
                "The model has AR(1) errors already, and the test allows for them. Use resampling='residual'."
            )
        test = bootstrap_test(
            self._spec,
            self._search,
            self._data,
            self._fit,
            self._test_timeline(year, resampling),
            n_boot=int(n_boot),
            resampling=resampling,
            rng=make_rng(random_state),
            progress=progress,
        )
        fitted = self._spec, self._as_counted, self._data, self._fit
        if not test.doubt and (note := calibration_warning(*fitted, np.asarray(self.regime_), test.statistic)):
            give(Notice(ReliabilityWarning, note))
            return replace(test, doubt=str(note))
        return test

    def _find_roles(self, frame: pd.DataFrame, rows: RowRoles) -> Roles:
        threshold = find_columns(frame, self.threshold, "threshold")
        if not threshold or (len(threshold) > 2 and not self.select_threshold):
            raise ValueError(
                f"threshold must name one or two columns; got {len(threshold)}. To search among several, pass "
                "select_threshold=True."
            )
        check_limit(len(threshold), MAX_THRESHOLD_COVARIATES, "threshold covariates")
        return super()._find_roles(frame, rows)._replace(threshold=threshold)

    def _specify(self, frame: pd.DataFrame) -> Specification:
        spec = replace(
            super()._specify(frame), switches_intercept=check_flag("switch_intercept", self.switch_intercept)
        )
        if not (spec.switches_intercept or spec.has_switching_terms):
            raise ValueError("With switch_intercept=False, nothing would differ by regime. Name a term in switch.")
        return spec

    def _with_switches(self, frame: pd.DataFrame, layout: Layout) -> Layout:
        return with_switches(frame, layout, self.switch)

    def _line_search(self, frame: pd.DataFrame, layout: Layout) -> LineSearch:
        columns = layout.places["threshold"]
        candidates: str | int
        if isinstance(self.candidates, str):
            candidates = check_choice("candidates", self.candidates, ("all", "pairs"))
        else:
            candidates = check_count("candidates", self.candidates)
        is_averaged = check_flag("average", self.average)
        selects_columns = check_flag("select_threshold", self.select_threshold)
        if self.line is None:
            check_search_size(frame, [layout.labels[j] for j in columns], candidates)
        elif is_averaged or selects_columns:
            raise ValueError("A fixed line cannot be combined with average or select_threshold.")
        return LineSearch(
            columns=columns,
            selects_columns=selects_columns,
            candidates=candidates,
            min_fraction=check_number("min_fraction", self.min_fraction, 0, 0.5),
            fixed_line=None if self.line is None else self._fixed_line(len(columns)),
            is_averaged=is_averaged,
            extrapolation=check_choice("extrapolation", self.extrapolation, ("straight", "basis")),
        )

    def _fixed_line(self, n_covariates: int) -> Array:
        line = check_numbers("line", self.line)
        if len(line) != n_covariates + 1 or not line[:-1].any():
            form = "(a1, r)" if n_covariates == 1 else "(a1, a2, r)"
            raise ValueError(f"line must be {form}, with a coefficient that is not 0; got {self.line!r}.")
        return line

    def _line_covariates(self, frame: pd.DataFrame) -> Array:
        """The threshold's covariates. A density with observation error is replaced by its true value's expectation."""
        if self._fit.counting is not None and self._spec.density[0] in self._fit.line.columns:
            return read_rows(self._spec, self._data, self._fit, frame).values[:, self._fit.line.columns]
        return matrix(frame, self.threshold_columns_)

    @property
    def _search(self) -> LineSearch:
        assert self._spec.search is not None
        return self._spec.search

    def _searched(self) -> tuple[Solver, Plane, Array]:
        """The fitted terms' solver, the lines that were tried, and the best one's sides."""
        self._check_fitted()
        if self._search.fixed_line is not None:
            raise ValueError("This model's line is fixed, so it has no others to weigh. Fit it with line=None.")
        data = self._data.take(self._fit.order)
        plane = make_plane(self._search, data.values[:, self._fit.line.columns])
        return make_solver(self._spec, data, self._fit.terms), plane, self._fit.line.regime(data.values)

    def _dated_rows(self) -> tuple[Data, Array | None]:
        """The rows that have a year, and their years."""
        timeline = self._table.timeline
        dated = self._fit.order[~timeline.is_undated[self._fit.order]]
        return self._data.take(dated), timeline.take(dated).years

    def _survey(self) -> Survey | None:
        """The rows that have a year, if they form a survey."""
        data, years = self._dated_rows()
        return as_survey(self._spec, data, self._fit.offered, years)

    @property
    def _scales(self) -> Scales:
        return super()._scales._replace(counts_years_as_rows=has_yearly_threshold(self._spec, *self._dated_rows()))

    def _test_timeline(self, year: Table, resampling: str) -> Timeline:
        """The fit's timeline, with any years that the test was given, or that it takes from the order of the rows."""
        timeline = self._table.timeline
        if is_false(year):
            timeline = replace(timeline, years=None, year_source=NAMED)
        elif year is not None:
            if np.ndim(year) == 0:
                raise ValueError(f"year must hold the year of each training row, as in year=X['year']; got {year!r}.")
            rows = pd.DataFrame(index=self._table.index)
            years = whole_numbers(as_target(year, rows, rows, "year").to_frame("year"), "year")
            timeline = with_series_chosen(replace(timeline, years=years, year_source=NAMED), self._roles()["random"])
            if resampling == "ar1":
                refuse_repeated_years(years, timeline.series_numbers, rows.index, "year", "stock", "")
            replace(timeline, year_label="year", series_names=None).warn_of_years(rows.index)
        elif self._spec.ar1:
            timeline = replace(timeline, years=self._data.years, series_numbers=self._data.series)
        if timeline.years is None and resampling == "year":
            raise ValueError("resampling='year' needs the year of each training row: pass year=.")
        if timeline.years is None and resampling == "ar1":
            return replace(timeline, years=timeline.in_row_order())
        return timeline if resampling in AS_MODELLED else timeline.without_repeats()

    def _positional_roles(self) -> list[Role]:
        return [*super()._positional_roles(), Role("threshold", self.threshold, (1, 2), self._roles()["threshold"], "")]

    def _publish(self) -> None:
        line = self._fit.line
        self.threshold_columns_ = [self._spec.labels[j] for j in line.columns]
        self.threshold_coef_ = line.equation[:-1].copy()
        self.threshold_ = float(line.equation[-1])
        self.n_candidates_ = line.n_splits
        self.regime_ = line.regime(self._data.values)
        super()._publish()

    def _upgraded(self, attributes: Attributes, number: int) -> Attributes:
        return {"switch_intercept": True} | super()._upgraded(attributes, number)

    def _facts(self) -> str:
        line = rounded_line(
            self.threshold_coef_, self.threshold_, self._data.values[:, self._fit.line.columns], self.regime_
        )
        pairs = zip(line.coef, self.threshold_columns_, strict=True)
        side = " ".join(f"{float(coef):+} * {column_name(label)}" for coef, label in pairs).lstrip("+")
        sizes = np.bincount(self.regime_)
        facts = (
            f"{super()._facts()}\nRegime 0 ({sizes[0]} rows; regime 1 has {sizes[1]}): {side} <= "
            f"{line.limit}\nThat line is the best of {self.n_candidates_} splits."
        )
        if (j := self._spec.absorbing) is not None and self._spec.switches_intercept:
            name = column_name(self._spec.labels[j])
            facts += f"\nThe intercept is shared by the regimes, since the factor {name} absorbs any difference."
        elif not self._spec.switches_intercept:
            facts += "\nThe intercept is shared by the regimes."
        if survey := self._survey():
            n_above = int(self._fit.line.regime(survey.values).sum())
            facts += f"\nRegime 0 has {counted(len(survey.years) - n_above, 'year')}, and regime 1 has {n_above}."
        if survey or (self._spec.compound and self._table.timeline.shares_years):
            facts += (
                "\nThe p-values below count rows, and any split of the years fits them far better than none. Before "
                f"you claim a threshold, {phrase('test_threshold', 'run threshold_test()')}."
            )
        return facts


def years_of_survey(model: ThresholdGAM) -> int | None:
    """How many units a fitted model's test has, if they are years and not rows."""
    survey = model._survey()  # noqa: SLF001
    return None if survey is None else len(survey.years)
