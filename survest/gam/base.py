"""What the three GAM estimators share."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from survest._core.estimator import Estimator, information_criteria
from survest._core.inputs.arguments import (
    check_choice,
    check_count,
    check_flag,
    check_limit,
    check_number,
    make_rng,
    tail_of,
)
from survest._core.inputs.counting import check_count_error, error_in_words, read_count_error
from survest._core.inputs.covariates import Factor
from survest._core.inputs.frames import column_name
from survest._core.inputs.role_checks import Role, warn_of_default_smooths, warn_of_defaults
from survest._core.notices import warn
from survest._core.projection import Projection, check_paths, make_projection, read_schedule
from survest._core.saving.storage import Attributes
from survest._core.scores import Scales
from survest._core.stats.residuals import residual_frame
from survest._core.time.new_rows import required_years, series_of, warn_if_several_series, years_of
from survest._core.time.timeline import NEEDS_YEARS, Timeline
from survest._core.types import Array, Column, Columns, Seed, Table
from survest._core.words import counted, phrase
from survest.exceptions import DataWarning
from survest.gam import upgrade
from survest.gam.bootstrap import density_test
from survest.gam.bootstrap.density_test import DensityTest
from survest.gam.dynamics.paths import project
from survest.gam.fitting.counted import fit_counted
from survest.gam.fitting.fit import fit_gam
from survest.gam.model.bases import BASES
from survest.gam.model.generations import find_cohorts
from survest.gam.model.response.families import FAMILIES, find_family
from survest.gam.model.roles import ROLES, Layout, Roles, RowRoles, find_roles, find_row_roles, lay_out
from survest.gam.model.specification import (
    COHORTS,
    Data,
    LineSearch,
    Specification,
    check_counted_density,
    is_keyword,
    is_reml,
    read_data,
)
from survest.gam.results import diagnostics, effects, fit_warnings, summary
from survest.gam.results.maps import SurfaceMap, surface_maps
from survest.gam.results.prediction import Forecast, held_out_rows, mean_response, read_rows, read_values
from survest.gam.splits.absorption import with_absorbed_intercepts

MAX_ROWS = 200_000


class BaseGAM(Estimator):
    """Penalised regression of log survival on smooths of density and the environment."""

    _max_rows = MAX_ROWS
    _term_arguments: tuple[str, ...] = ("density", "smooth", "linear", "weights", "offset", "density_sd")
    _group_arguments = ("random",)
    _series_argument = "series"
    _data: Data  # as fitted: with `density_sd`, the rows were rewritten
    _counted: Data | None = None  # and these are then the rows as they came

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
    ) -> None:
        self.density = density
        self.smooth = smooth
        self.linear = linear
        self.k = k
        self.basis = basis
        self.criterion = criterion
        self.gamma = gamma
        self.random = random
        self.weights = weights
        self.offset = offset
        self.family = family
        self.ar1 = ar1
        self.year = year
        self.series = series
        self.use_residuals = use_residuals
        self.density_sd = density_sd
        self.cohorts = cohorts

    @property
    def predicts_log_survival(self) -> bool:
        """Whether the family is Gaussian, so that the GAM can be a stage of a `StageChain`."""
        return any(name == self.family and family.has_additive_errors for name, family in FAMILIES.items())

    def fit(self, X: Table, y: Table) -> Self:
        """Choose the terms and the smoothing, and fit the model.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The log abundance, the covariates, and any other columns that the arguments name.
        y : array-like of shape (n_rows,)
            Log survival; or the share that survived, a count or an amount, as `family` says.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_table(X, y)

    def predict(self, X: Table) -> Array:
        """The mean of `y`: log survival, a surviving share or a count. A new level's random effect is taken as 0.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_rows,)
            The predictions, on the scale of `y`.
        """
        return super().predict(X)

    def predict_se(self, X: Table) -> Array:
        """The standard error of `predict`, as mgcv's ``se.fit``.

        It takes the smoothing and the line as known, and each curve as its basis. `predict_interval` does not.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_rows,)
            The standard errors, on the scale of `y`.
        """
        return self._forecast(self._frame(X)).standard_error()

    def predict_surface(self, columns: Sequence[Column] | None = None) -> pd.Series:
        """Predict on a 100 x 100 grid over two columns' training ranges, with the others at their medians.

        Parameters
        ----------
        columns : two columns, optional
            By default, those of a surface; or the density and the last covariate of the threshold, or else of the
            model.

        Returns
        -------
        Series
            The predictions, indexed by the two columns' values.
        """
        self._check_fitted()
        grid, values = effects.surface_grid(self._spec, self._data, self._fit, columns)
        offset = np.full(len(values), np.median(self._data.offset))
        if self._spec.offset in grid.names:
            offset = grid.get_level_values(grid.names.index(self._spec.offset)).to_numpy()
        return pd.Series(mean_response(self._spec, self._fit, values, offset), index=grid, name=self._table.target_name)

    def partial_effects(self, X: Table, regime: int | None = None) -> pd.DataFrame:
        """Each term's share of the prediction, centred over the training rows. Densities are taken as true.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.
        regime : {0, 1}, optional
            For a `ThresholdGAM`, use this regime's curve for every row instead of the row's own.

        Returns
        -------
        DataFrame
            A "baseline" column and one for each term. Rows sum to the best line's linear predictor, less any offset.
        """
        frame = self._frame(X)
        if regime not in (None, *range(self._spec.n_regimes)):
            raise ValueError(f"regime must be None or one of {list(range(self._spec.n_regimes))}; got {regime!r}.")
        values = read_values(self._spec, self._data, self._fit, frame)
        regimes = self._fit.line.regime(values) if regime is None else np.full(len(values), regime, dtype=int)
        return pd.DataFrame(self._fit.effects(values, regimes), index=frame.index, columns=["baseline", *self.terms_])

    def effect_curve(self, column: Column = None, level: float = 0.95) -> pd.DataFrame:
        """The effect of one column, at 100 values over each regime's own rows.

        A density's effect includes the intercept, and any interactions with their covariates at their medians. A
        threshold model's is that of its best line. A factor has a row for each level.

        Parameters
        ----------
        column : column, optional
            Any that has a term. By default, the density.
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            Indexed by the column's values: `regime`, the `effect` on the scale of the link, and its interval `lower` to
            `upper`. A smooth with a `by` has a curve for each `level` of that.
        """
        self._check_fitted()
        return effects.Effect(self._spec, self._data, self._fit, column).curve(tail_of(level))

    def partial_residuals(self, column: Column = None) -> pd.DataFrame:
        """The training rows around `effect_curve`, with the other terms taken out.

        Parameters
        ----------
        column : column, optional
            Any that has a term. By default, the density.

        Returns
        -------
        DataFrame
            Each training row's `regime`, `value` of the column, and `partial_residual`; and its `level` of any `by`.
        """
        self._check_fitted()
        return effects.Effect(self._spec, self._data, self._fit, column).partial_residuals(self._table.index)

    def training_data(self) -> tuple[pd.DataFrame, pd.Series]:
        """Copies of the data that were fitted.

        Returns
        -------
        tuple of DataFrame and Series
            The columns of `X` that the model was offered, and `y`.
        """
        self._check_fitted()
        spec = self._spec
        columns: dict[Column, Any] = {}
        for j, (label, values) in enumerate(zip(spec.labels, self._as_counted.values.T, strict=True)):
            columns.setdefault(
                label,
                pd.Categorical.from_codes(values.astype(int), spec.factors[j].levels) if j in spec.factors else values,
            )
        return self._labelled(columns, self._as_counted.y)

    def residual_table(self) -> pd.DataFrame:
        """The training rows' residuals.

        Standardised residuals allow for weights and AR(1) errors. In families other than the Gaussian they are
        randomised quantile residuals (Dunn and Smyth 1996), which are normal if the model is true, however small the
        counts. Their seed is fixed.

        Returns
        -------
        DataFrame
            Each row's `fitted` value, `residual`, `standardised` residual and that one's `normal_quantile`; and its
            `year`, if the table has years. Those other families also have a `deviance` residual.
        """
        self._check_fitted()
        columns = diagnostics.residual_columns(self._spec, self._data, self._fit, self.residuals_)
        fitted = self._as_counted.y - self.residuals_
        table = residual_frame(fitted, self.residuals_, columns["standardised"], self._table.index, self._table.years)
        return table.assign(**columns)

    def concurvity(self) -> pd.DataFrame:
        """For each term, the share of it that the others could stand in for, from 0 to 1, as in mgcv.

        Above about 0.8, the term's own effect is poorly known, though predictions may be sound.

        Returns
        -------
        DataFrame
            A row for each term. `worst` is over every shape that it could take, and `observed` is for the fitted one.
        """
        self._check_fitted()
        return diagnostics.concurvity(self._spec, self._data, self._fit)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates, conditional on the terms, the smoothing and the line that were chosen.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A row for each parametric coefficient, smooth and other parameter. The columns are `estimate`, `se`,
            `lower`, `upper`, `edf` and `p_value`. A smooth has only the last two, and its p-value is approximate.
        """
        self._check_fitted()
        return summary.summary_table(self._spec, self._fit, tail_of(level))

    def density_dependence_test(self, n_boot: int = 999, random_state: Seed = None) -> DensityTest:
        """Test whether log survival falls with density, by more than observation error would make it seem to.

        An error in a count is in both the density and `y`, so it looks like density dependence. The test allows for
        `density_sd`, and says how large an error would undo its finding. If the `cohorts` are linked, the null is a
        random walk. The test is one-sided. In a threshold model it is about the slope within the regimes, which may
        differ in abundance and in survival, and every resample repeats the search for the line.

        Parameters
        ----------
        n_boot : int, default=999
            The number of resamples. The smallest possible p-value is 1 / (n_boot + 1).
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        DensityTest
            The `pvalue`, and the `critical_sd` of the counts at which it would pass 0.05. For a threshold model,
            `by_regime` has each regime's own slope, with its interval.

        Notes
        -----
        The test is of the overall slope, given the model's other terms. With several stocks it is the slope within
        them, unless each has one density throughout.

        For separate cohorts, resamples draw fresh observation and process errors around the same true densities. For
        linked cohorts, a row's end is the start of a row up to eight steps later, less any harvest. The link may be
        loose, as with a changing catch, several ages or long-lived adults. The random walk then uses the shares of
        broods and of surviving adults that the data show, and survival is AR(1). ``cohorts="auto"`` takes under 5% of
        tables of independent rows for linked. It warns of a guess, and of a finding that would not hold if the rows
        were linked.

        In a threshold model the null may step in survival at one line, and in abundance at another. Each stock has its
        own step. A line that reads the density is itself density dependence, so the null has no step there. Each
        resample searches at most 1,000 lines, and fewer past 4,000 rows.
        """
        self._check_fitted()
        check_counted_density("density_dependence_test", len(self._spec.density), self._spec.family)
        n_boot = check_count("n_boot", n_boot, 19)
        check_limit(len(self._data.y), density_test.MAX_ROWS, "rows for density_dependence_test")
        check_limit(n_boot * len(self._data.y), density_test.MAX_DRAWS, "rows x resamples")
        fitted = self._spec, self._as_counted, self._fit, self._table.timeline
        is_linked = self.timeline_.cohorts == "linked"
        return density_test.density_test(*fitted, n_boot, make_rng(random_state), is_linked=is_linked)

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

        A binomial model draws the survivors of exp(log abundance) individuals. One with a log link draws the next
        abundance, and needs the log abundance as its offset. Where the offset or the trials show the density
        to be log abundance centred or scaled, the paths are of log abundance itself. With `use_residuals`, AR(1) errors
        go on from the series' last one.

        Parameters
        ----------
        X : table of shape (n_steps, n_columns)
            Successive steps. The (first) density column is read in the first row only.
        n_paths : int, default=1000
            The number of simulated paths.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.
        parameter_uncertainty : bool, default=True
            Draw each path's line, coefficients and residual variance. Otherwise use the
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
        n_paths = check_paths(n_paths, len(frame) + len(self._fit.solution.coef))
        timeline = self._table.timeline
        years = years_of(timeline, frame, is_optional=not self._spec.ar1)
        schedule = read_schedule(years, frame.index, timeline.step)
        warn_if_several_series(timeline, frame, "Simulate each one's rows by themselves.")
        if timeline.is_ordered and schedule.years is not None and schedule.step != timeline.step:
            warn(
                DataWarning,
                "other_step",
                "These rows are {step} apart, and the fitted ones were {fitted_step}. Each row is one fitted step, "
                "whatever its year. Space the rows as the fitted ones were.",
                step=counted(schedule.step, "year"),
                fitted_step=timeline.step,
            )
        paths = project(
            self._spec,
            self._data,
            self._fit,
            frame,
            counted=self._as_counted,
            residuals=self.residuals_,
            years=schedule.years,
            series=self._series_of(frame[:1])[0] if self._spec.uses_residuals else -1,
            start=start,
            n_paths=n_paths,
            is_uncertain=parameter_uncertainty,
            rng=rng,
        )
        return make_projection(paths, frame.index, "log abundance", years=years, end_years=schedule.end_years)

    def _read(self, frame: pd.DataFrame, y: Array) -> None:
        self._spec = self._specify(frame)
        self._data = read_data(self._spec, frame, y, self._table.timeline)
        self._warn_of_roles(frame, y)

    def _learn(self, data: Data, labels: pd.Index, timeline: Timeline) -> None:
        self._spec = with_absorbed_intercepts(self._spec, data)
        if data.density_sd is None:
            self._data, self._fit = data, fit_gam(self._spec, data)
        else:
            self._data, self._fit = fit_counted(self._spec, data, timeline)
        self._counted = None if data.density_sd is None else data
        fit_warnings.warn_of_fit(self._spec, self._data, self._fit, labels, timeline)

    @property
    def _unscaled_arguments(self) -> tuple[str, ...]:  # type: ignore[override]
        """A scaled density changes no prediction, unless it has an error, whose SD is of the natural log."""
        always = "weights", "offset", "density_sd"
        return always if self.density_sd in (None, 0) else ("density", *always)

    @property
    def _as_counted(self) -> Data:
        return self._data if self._counted is None else self._counted

    def _start_error(self, frame: pd.DataFrame) -> Array:
        return read_count_error(frame, self._spec.density_sd)

    def _as_if_exact(self) -> Self:
        if self._fit.counting is None:
            return self
        exact = copy.copy(self)
        mixture = replace(self._fit.mixture, scale=self._fit.mixture.scale * self._fit.real_share)
        fit = replace(self._fit, mixture=mixture, counting=None)
        exact.__dict__.update(_spec=replace(self._spec, density_sd=None), _fit=fit)
        return exact

    @property
    def _scales(self) -> Scales:
        """GCV is a deviance, so it depends on all that the deviance does."""
        spec, nuisance, weights = self._spec, self._fit.nuisance, self._as_counted.weights
        gcv = spec.family_name, weights.tobytes(), spec.gamma, nuisance.rho, self._fit.family(spec).shape
        return Scales(spec.family.kind_of_likelihood(self._data.y, weights), gcv, is_skewed=spec.family.is_skewed)

    def _weights_column(self) -> Column:
        return self.weights

    @property
    def _followed_years(self) -> Array | None:
        return self._data.years if self._spec.ar1 else None

    @property
    def _follows_series(self) -> bool:
        return np.array_equal(self._data.series, self._table.timeline.series_or_zeros())

    @property
    def _takes_the_rest(self) -> bool:
        return is_keyword(self.smooth, "rest", "auto")

    def _find_cohorts(self) -> str | None:
        regimes = self._fit.environmental_regime(self._spec, self._data.values)
        return find_cohorts(self._spec, self._as_counted, self._table.timeline.without_repeats(), regimes)

    def _fold_factors(self) -> list[Factor] | None:
        spec = self._spec
        return None if spec.ar1 and not self._has_settled_years else list(spec.factors.values())

    def _score_rows(self, held_out: Data, labels: pd.Index) -> tuple[Array, Array]:
        fitted = self._spec, self._data, self._fit
        forecast = Forecast(*fitted, held_out_rows(*fitted, held_out, labels))
        return forecast.mean(), forecast.log_density(held_out.y)

    def _specify(self, frame: pd.DataFrame) -> Specification:
        error = check_count_error(frame, "density_sd", self.density_sd)
        named = {"weights": self.weights, "offset": self.offset, "year": self.year, "series": self.series}
        rows = find_row_roles(frame, **named, density_sd=self.density_sd if isinstance(error, str) else None)
        layout = self._with_switches(frame, lay_out(frame, self._find_roles(frame, rows), self.k))
        places = layout.places
        family = find_family(self.family)
        criterion = check_choice("criterion", self.criterion, ("gcv", "reml"))
        if check_flag("ar1", self.ar1) and not family.has_additive_errors:
            raise ValueError(
                f"ar1=True needs family='gaussian': a {family.title} model has no error term to correlate. "
                + family.instead_of_ar1
            )
        if check_flag("use_residuals", self.use_residuals) and not self.ar1:
            raise ValueError(NEEDS_YEARS)
        if error is not None:
            check_counted_density("density_sd", len(places["density"]), family)
        return Specification(
            labels=layout.labels,
            target_name=self._table.target_name,
            density=places["density"],
            smooth=places["smooth"],
            linear=places["linear"],
            interactions=places["interactions"],
            sizes=layout.sizes,
            basis=check_choice("basis", self.basis, BASES),
            criterion="reml" if is_reml(criterion, self.ar1, family) else criterion,
            gamma=check_number("gamma", self.gamma, 1),
            selects_smooths=is_keyword(self.smooth, "auto"),
            interaction_form=self._interaction_form(),
            search=self._line_search(frame, layout),
            factors=layout.factors,
            switch=places.get("switch", []),
            random=places["random"],
            family_name=self.family,
            ar1=bool(self.ar1),
            weights=rows.weights,
            offset=rows.offset,
            year=rows.year,
            series=rows.series,
            uses_residuals=bool(self.use_residuals),
            density_sd=error,
            cohorts=check_choice("cohorts", self.cohorts, COHORTS),
            compound=layout.compound,
        )

    def _find_roles(self, frame: pd.DataFrame, rows: RowRoles) -> Roles:
        return find_roles(frame, rows, self.density, self.smooth, self.linear, self.random)

    def _with_switches(self, frame: pd.DataFrame, layout: Layout) -> Layout:
        return layout

    def _positional_roles(self) -> list[Role]:
        return [
            Role(
                "density",
                self.density,
                0,
                self._roles()["density"],
                r"^x$|^(ln|log)[_ (]?[ns]\b|abund|dens|spawn|ssb|biomass|stock_?size|egg|larv",
            )
        ]

    def _warn_of_roles(self, frame: pd.DataFrame, y: Array) -> None:
        roles = self._roles()
        warn_of_defaults(frame, self._positional_roles(), self._spec.labels)
        if is_keyword(self.smooth, "rest", "auto"):
            swept = [label for label in roles["smooth"] if label not in roles["threshold"]]
            warn_of_default_smooths(frame, swept, y, self._spec.labels)

    def _roles(self) -> dict[str, list[Column]]:
        spec = self._spec
        threshold = [] if spec.search is None else spec.search.columns
        terms = spec.density, spec.smooth, spec.linear, spec.interactions, threshold, spec.random
        found = {role: [spec.labels[j] for j in columns] for role, columns in zip(ROLES, terms, strict=True)}
        found["switch"] = [spec.labels[j] for j in spec.switch]
        for term in spec.compound:
            by = "" if term.by is None else f", by={column_name(spec.labels[term.by])}"
            for role in ("smooth", "switch")[: 1 + term.switches]:
                found[role].append(f"s({','.join(column_name(spec.labels[j]) for j in term.columns)}{by})")
        return found | {
            "weights": [spec.weights],
            "offset": [spec.offset],
            "year": [spec.year],
            "series": [spec.series],
            "density_sd": [spec.density_sd if isinstance(spec.density_sd, str) else None],
        }

    def _interaction_form(self) -> str:
        return "smooth"

    def _line_search(self, frame: pd.DataFrame, layout: Layout) -> LineSearch | None:
        return None

    def _publish(self) -> None:
        fit = self._fit
        rows = fit.rows(self._data)
        found = diagnostics.score_fit(self._spec, self._data, fit, rows)
        self.terms_ = [term.label for term in fit.terms]
        self.residuals_ = diagnostics.response_residuals(self._spec, self._data, fit, rows)
        self.scale_ = fit.dispersion
        self.edf_ = found.edf
        self.gcv_ = found.gcv
        for name in self._spec.family.published_scores:
            setattr(self, f"{name}_", getattr(found, name))
        self.loglik_ = found.loglik
        self.aic_, self.aicc_ = information_criteria(found.loglik, found.n_parameters, len(self._data.y))
        names, contrasts = summary.parametric_contrasts(fit.terms, fit.places)
        others = summary.other_parameters(self._spec, fit)
        self.params_ = pd.Series(
            np.append(contrasts @ fit.solution.coef, list(others.values())), index=[*names, *others]
        )

    def _upgraded(self, attributes: Attributes, number: int) -> Attributes:
        return {"use_residuals": False, "density_sd": None, "cohorts": "auto"} | super()._upgraded(attributes, number)

    def _fit_from_format_1(self, old: Attributes) -> Attributes:
        return upgrade.from_format_1(old)

    def _facts(self) -> str:
        family = self._spec.family
        scores = {name: getattr(self, f"{name}_") for name in ("gcv", "edf", "scale", *family.published_scores)}
        chosen = "REML" if self._spec.criterion == "reml" else family.score_name
        facts = f"{family.scores_in_words(scores)}. Smoothed by {chosen}."
        levels = {term.by for term in self._spec.compound if term.by is not None}
        for j in sorted(levels.difference(self._spec.linear, self._spec.random)):
            facts += (
                f"\nThe levels of {column_name(self._spec.labels[j])} share an intercept, since it is not in linear."
            )
        if not self._spec.has_additive_errors or len(self._spec.density) != 1:
            return facts
        error = self._spec.density_sd
        taken = "as exact" if error is None else f"to have {error_in_words(error)}"
        remedy = phrase("test_density", "run density_dependence_test()")
        return (
            f"{facts}\nDensity's p-value takes counts {taken}, and rows as separate cohorts. Before you claim density "
            f"dependence, {remedy}."
        )

    def _forecast(self, frame: pd.DataFrame) -> Forecast:
        fitted = self._spec, self._data, self._fit
        rows = read_rows(*fitted, frame)
        if self._spec.uses_residuals:
            rows = rows._replace(years=required_years(self._table.timeline, frame), series=self._series_of(frame))
        return Forecast(*fitted, rows)

    def _series_of(self, frame: pd.DataFrame) -> Array:
        """Each new row's number among the fitted series, or -1."""
        return series_of(self._table.timeline, frame) if self._follows_series else np.zeros(len(frame), dtype=int)

    def _predict(self, frame: pd.DataFrame) -> Array:
        return self._forecast(frame).mean()

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        return self._forecast(frame).interval(tail, with_noise)

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        return self._forecast(frame).log_density(y)

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        return self._forecast(frame).sample(n_samples, rng)


def maps_of(model: BaseGAM, columns: Sequence[Column] | None = None) -> list[SurfaceMap]:
    """A fitted model's surfaces over two columns, for drawing."""
    return surface_maps(model._spec, model._data, model._fit, columns)  # noqa: SLF001


def columns_to_draw(model: BaseGAM) -> tuple[list[Column], list[list[Column]]]:
    """The columns of a fitted model that have a curve or a factor of their own, and the pairs that have a surface."""
    labels, terms = model._spec.labels, model._fit.terms  # noqa: SLF001
    own = {term.reads[0] for term in terms if len(term.reads) == 1 + (term.by is not None)}
    pairs = dict.fromkeys(term.surface for term in terms if term.surface)
    return list(dict.fromkeys(labels[j] for j in sorted(own))), [[labels[j] for j in pair] for pair in pairs]
