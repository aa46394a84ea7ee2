"""The age-structured state-space estimator, for a table of runs by calendar year."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from survest._bayes.estimator import BayesianEstimator, Observations
from survest._bayes.target import Target
from survest._core.display import with_assumption
from survest._core.inputs.arguments import check_count, check_limit, make_rng, tail_of
from survest._core.inputs.frames import column_name
from survest._core.inputs.role_checks import warn_if_out_of_range
from survest._core.inputs.values import refuse_no_log
from survest._core.projection import Projection, check_paths
from survest._core.time.finding import Naming
from survest._core.time.new_rows import required_years, years_of
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column, Columns, Seed, Table
from survest._core.words import argument
from survest.recruitment.dynamics.step import Life
from survest.recruitment.management import OneStockCurve
from survest.recruitment.results.curve_draws import CurveDraws
from survest.recruitment.runs import paths, prediction, summary
from survest.recruitment.runs.curve import curve_draws
from survest.recruitment.runs.data import MAX_YEARS, Data, read_data
from survest.recruitment.runs.fit import Fit, fit_runs, in_data_units, prior_parameters, reported
from survest.recruitment.runs.specification import CV, Specification, specify
from survest.recruitment.runs.table_warnings import warn_of_table


class AgeStructuredStockRecruit(BayesianEstimator, OneStockCurve):
    """A Ricker curve for a salmon stock, from its escapement, harvest and age samples by calendar year.

    This is the state-space model by which escapement goals are set (Fleischman et al. 2013). A brood's recruits follow
    the curve, and return at several ages in shares that vary from brood to brood. Every count has observation error,
    and any may be missing. `y` is the escapement.

    Parameters
    ----------
    year : column, default="year"
        The calendar year of the run. A blank row is the same as no row: the fit runs from the first year in which
        fish were seen to the last, and estimates any between.
    harvest : column, default="harvest"
        The fish that were caught, in the escapement's units. 0 is a closed fishery, and is exact. A year whose harvest
        is missing is taken to have been fished as the others were, unless the nearest known harvests are 0.
    ages : dict of age to column, optional
        The fish of each total age in the year's sample, scaled to its effective sample size, such as
        ``{4: "age4", 5: "age5"}``. By default, the columns that have such names. A year with no sample is blank or all
        0. A stock that returns at one age needs no column: ``{2: None}``.
    escapement_cv, harvest_cv : float or str, optional
        The CV of each count, as one number or the name of a column. By default it is 0.1. 0 is a census.
    indices : dict of column to CV, optional
        Other measures of escapement, each of which is q times it, such as ``{"weir": "weir_cv"}``. A CV of None is
        estimated.
    covariates : list of columns, default=()
        Each adds a linear term to ln(R/S) of the brood that was spawned in its row's year; or if it is text or
        categorical, a factor. α is then the value where they are all 0. A missing value is estimated.
    ar1 : bool, default=True
        Let the broods' errors be autocorrelated, by `rho`.
    variance : {"constant", "loglinear"}, default="constant"
        The variance of ln(R/S) around the curve. The second is exp(η0 + η1 S), of Minto et al. (2008).
    priors : dict of parameter name to frozen SciPy distribution, optional
        In the units of `params_`. That of "alpha" is for the covariates' means, and that of "maturity" is a Dirichlet.
        `eta0` takes none, as it follows from `sigma`.
    n_chains, n_draws, random_state
        As for `TypeIISurvivalRegressor`.

    Attributes
    ----------
    params_ : Series
        Posterior medians: `alpha`, `beta`, `rho`; `sigma`, the SD of the new part of a brood's error, at the mean
        escapement; each age's `maturity`, and its `maturity_spread` among broods; any coefficients; and each index's
        `q`, with the `sd` of its log if that was estimated.
    posterior_ : dict of name to ndarray of shape (n_chains, n_draws, ...)
        Those, with each year's `run`, `escapement` and `harvest_rate`, and each brood's `recruits`.
    runs_ : DataFrame
        By year: the true `run`, `escapement` and `harvest_rate`, each with its 95% interval `_lower` to `_upper`.
    broods_ : DataFrame
        By brood year: `spawners` and `recruits`, likewise. The last broods' older fish have yet to return, and are
        estimated from their siblings and the curve.

    Notes
    -----
    Each year's harvest rate has a Beta distribution. Counts are lognormal around the truth, with no bias, so an
    escapement or an index of 0 is refused. Age samples are multinomial, and percentages are read as samples of 100. The
    first broods have no spawners in the table, so they are lognormal around a mean of their own. A gap with nothing
    counted can last up to 20 years.

    The default priors are:

    - `alpha`: ln α ~ Normal(1, 2), at the covariates' means.
    - `beta`: half-normal, with an SD of 5 over the mean escapement.
    - `sigma`: half-normal(1). `rho`: uniform within ±0.99.
    - `eta1`: normal, with an SD of 2 over the mean escapement.
    - `maturity`: uniform. `maturity_spread`: uniform from 0.02 to 1. The Dirichlet's total is 1 / spread².
    - A covariate: Normal(0, 1) for each of its SDs.
    - An index: ln q ~ Normal(0, 10). An estimated `sd` is half-normal(1), above 0.01.

    In cross-validation, a held-out escapement is predicted from the other years and its own harvest, and never from its
    indices or ages. Where the escapement was first counted late, raise `LeaveFutureOut`'s `min_train_years` to take in
    that count.

    References
    ----------
    Fleischman, Catalano, Clark and Bernard (2013). An age-structured state-space stock-recruit model for Pacific salmon
    (Oncorhynchus spp.). Canadian Journal of Fisheries and Aquatic Sciences 70: 401-414.

    Examples
    --------
    >>> from survest.datasets import make_salmon_runs
    >>> X, y = make_salmon_runs(random_state=0)
    >>> model = AgeStructuredStockRecruit(escapement_cv="escapement_cv", random_state=0).fit(X, y)
    >>> model.forecast().columns.tolist()
    ['run', 'lower', 'upper']
    """

    _max_rows = MAX_YEARS
    _unscaled_arguments = ("harvest", "ages", "indices", "escapement_cv", "harvest_cv")
    _spec: Specification
    _data: Data
    _fit: Fit

    def __init__(
        self,
        *,
        year: Column = "year",
        harvest: Column = "harvest",
        ages: Mapping[int, Column] | None = None,
        escapement_cv: float | str | None = None,
        harvest_cv: float | str | None = None,
        indices: Mapping[Column, float | str | None] | None = None,
        covariates: Columns = (),
        ar1: bool = True,
        variance: str = "constant",
        priors: dict[str, Any] | None = None,
        n_chains: int = 4,
        n_draws: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.year = year
        self.harvest = harvest
        self.ages = ages
        self.escapement_cv = escapement_cv
        self.harvest_cv = harvest_cv
        self.indices = indices
        self.covariates = covariates
        self.ar1 = ar1
        self.variance = variance
        self.priors = priors
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.random_state = random_state

    def fit(self, X: Table, y: Table) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : table of shape (n_years, n_columns)
            A row for each calendar year of one stock, with its harvest, its age sample, and any indices and covariates.
        y : array-like of shape (n_years,)
            The escapement that was counted. It may have gaps.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_table(X, y)

    def predict(self, X: Table) -> Array:
        """The median of each row's true escapement.

        For a year that was fitted it is that of `runs_`, which has seen the year's own counts. For any other year it
        comes from the fitted broods and the row's harvest, which may be missing. Nothing else in the row is read, and
        no other row. `predict_interval`, `log_density` and `sample_y` are of the count, with the row's CV, or if it has
        none the median CV of the fitted years. So `score` on the training rows reflects the CVs, and not the curve.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, each with its year and its harvest.

        Returns
        -------
        ndarray of shape (n_rows,)
            The escapements.
        """
        return super().predict(X)

    def forecast(self, n_years: int = 1, level: float = 0.95) -> pd.DataFrame:
        """The runs of the years after the table, before any harvest.

        Each uses the siblings that have already returned, as well as the spawners and the curve.

        Parameters
        ----------
        n_years : int, default=1
            The number of runs. Past the youngest age they depend on escapements to come, for which harvest rates and
            covariates are taken to vary as in the fitted years; or the fishery to stay closed, if it was in the last.
            `simulate` lets you choose those.
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            By year: the median `run`, and its interval `lower` to `upper`.
        """
        self._check_fitted()
        data, tail = self._data, tail_of(level)
        check_limit(check_count("n_years", n_years), prediction.MAX_YEARS_AWAY, "years to forecast")
        places = len(data.years) + np.arange(n_years)
        forecaster = self._forecaster(places)
        runs = np.array([forecaster.runs(place) for place in places.tolist()])
        ends = np.quantile(runs, np.array([0.5, tail, 1 - tail]), axis=1, method="nearest").T
        years = pd.Index(data.years[0] + places * data.step, name="year")
        table = pd.DataFrame(ends, index=years, columns=["run", "lower", "upper"])
        if n_years <= data.ages[0]:
            return table
        assumed = "harvest rates are like those of the fitted years that had a fishery"
        if not data.is_fished[-1]:
            assumed = f"the fishery stays closed, as it was in {data.years[-1]}"
        return with_assumption(table, f"From {years[data.ages[0]]}, the runs assume that {assumed}.")

    def residual_table(self) -> pd.DataFrame:
        """The residuals of ln(R/S) around the curve, for the brood that was spawned in each training row's year.

        They are posterior medians. The standardised ones have the autocorrelation taken out. The last rows have none,
        since their broods have not begun to return.

        Returns
        -------
        DataFrame
            Each row's `fitted` value, `residual`, `standardised` residual, that one's `normal_quantile`, and `year`.
        """
        self._check_fitted()
        return summary.residual_table(self._fit, self._table.index, self._table.years)

    def simulate(  # type: ignore[override]
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        harvest_rate: Any = 0.0,
        start: float | Sequence[float] | None = None,
    ) -> Projection:
        """Project the escapement, starting from the fitted broods that are still at sea.

        Parameters
        ----------
        X : table of shape (n_years, n_columns)
            Successive years, from the first after the fit; or from a fitted year, to replay the years since. Without
            years, the rows follow the fit. Covariates act on their row's brood, and a missing one is drawn with the
            fitted mean and SD. The harvest column is not read.
        n_paths : int, default=1000
            The number of simulated paths.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.
        parameter_uncertainty : bool, default=True
            Give each path its own posterior draw of the parameters and the broods. Otherwise all use the medians.
        harvest_rate : float or array-like of shape (n_years,), default=0.0
            The share of each row's run that is caught.
        start : float or list of float, optional
            In place of the fitted broods, the escapements of the years before the first row, as many as the oldest age:
            one number for all, or one for each.

        Returns
        -------
        Projection
            The escapement of each row's own year.
        """
        return super().simulate(X, n_paths, random_state, parameter_uncertainty, harvest_rate=harvest_rate, start=start)

    def harvest_table(  # type: ignore[override]
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        harvest_rates: Any = None,
        escapement_goals: Any = None,
        benchmark: str | float = "S_gen",
        burn_in: int = 0,
    ) -> pd.DataFrame:
        """Catch against risk under several policies, each of which meets the same simulated years.

        Parameters
        ----------
        X, n_paths, random_state, parameter_uncertainty
            As for `simulate`.
        harvest_rates, escapement_goals, benchmark, burn_in
            As for `HeteroscedasticStockRecruit.harvest_table`. Every row after the `burn_in` is counted.

        Returns
        -------
        DataFrame
            A row for each policy, with the columns of that method's table.
        """
        policies = {"harvest_rates": harvest_rates, "escapement_goals": escapement_goals, "benchmark": benchmark}
        return super().harvest_table(X, n_paths, random_state, parameter_uncertainty, **policies, burn_in=burn_in)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.positive_only = tags.regressor_tags.poor_score = True
        return tags

    def _naming(self, frame: pd.DataFrame) -> Naming:
        """The table is of one stock, and no column is taken for the year by its values."""
        return Naming(self.year, series=False, amounts=frame.columns)

    def _columns_given(self, name: str) -> Any:
        given = super()._columns_given(name)
        return list(given.values()) if name == "ages" and isinstance(given, Mapping) else given

    @property
    def _allows_missing_y(self) -> bool:
        return True

    @property
    def _followed_years(self) -> Array | None:
        return self._table.years

    @property
    def _fitted_quantity(self) -> str:
        return "log_survival"

    def _specify(self, frame: pd.DataFrame) -> Specification:
        return specify(
            frame,
            year=self.year,
            harvest=self.harvest,
            ages=self.ages,
            escapement_cv=self.escapement_cv,
            harvest_cv=self.harvest_cv,
            indices=self.indices,
            covariates=self.covariates,
            ar1=self.ar1,
            variance=self.variance,
            priors=self.priors,
            n_chains=self.n_chains,
            n_draws=self.n_draws,
        )

    def _read(self, frame: pd.DataFrame, y: Array) -> None:
        self._spec = self._specify(frame)
        self._data = read_data(self._spec, frame, y, self._table.target_name, self._table.timeline)
        warn_of_table(self._spec, self._data, frame, self._table.target_name)

    def _learn(self, data: Data, labels: pd.Index, timeline: Timeline) -> None:
        self._fit = fit = fit_runs(self._spec, data, make_rng(self.random_state))
        self.runs_ = summary.runs_table(fit)
        self.broods_ = summary.broods_table(fit)
        states = summary.by_year(fit.states) | {"recruits": fit.states.recruits}
        self._keep_posterior(reported(fit), {name: fit.by_chain(own) for name, own in states.items()})

    def _publish(self) -> None:
        if self._spec.covariates:
            warn_if_out_of_range({"alpha": self.posterior_["alpha"]})

    def _roles(self) -> dict[str, list[Column]]:
        spec = self._spec
        cvs = {"escapement_cv": spec.escapement_cv, "harvest_cv": spec.harvest_cv}
        return {
            "year": [self._table.timeline.year_label],
            "harvest": [spec.harvest],
            "ages": list(spec.ages.values()),
            "indices": list(spec.indices),
            "covariates": spec.covariates.labels,
            **{name: [cv] for name, cv in cvs.items() if isinstance(cv, str)},
        }

    def _facts(self) -> str:
        spec = self._spec
        cvs = [
            self._cv_in_words("escapement_cv", self._table.target_name, spec.escapement_cv),
            self._cv_in_words("harvest_cv", spec.harvest, spec.harvest_cv),
        ]
        return "\n".join(filter(None, [super()._facts(), *cvs, summary.gaps_in_words(self._fit)]))

    def _cv_in_words(self, name: str, label: Column, cv: CV) -> str:
        """A CV that is one number, as the printout gives it."""
        if isinstance(cv, str):
            return ""
        found = f"The CV of {column_name(label)} is taken as {cv:g}"
        if getattr(self, name) is not None:
            return f"{found}."
        column = f"{label}_cv"
        unread = f" To use its own column, pass {argument(name, column)}." if column in self._table.labels else ""
        return f"{found}, by default.{unread}"

    def _curve_draws(self) -> CurveDraws:
        return curve_draws(self._fit, self._table.target_name)

    def _futures(
        self,
        curve: CurveDraws,
        frame: pd.DataFrame,
        life: Life,
        lag: Any,
        n_paths: int,
        is_uncertain: bool,
        seed: Seed,
        start: Any = None,
    ) -> paths.RunFutures:
        fit, rng, timeline = self._fit, make_rng(seed), self._table.timeline
        n_paths = check_paths(n_paths, (len(frame) + fit.data.oldest) * (len(fit.data.ages) + 4))
        first, schedule, covariates = paths.read_rows(fit, frame, years_of(timeline, frame), timeline.year_label)
        states = fit.states if is_uncertain else fit.states.median()
        rows = rng.integers(len(states.values), size=n_paths)
        if start is None:
            begun = paths.fitted_start(fit, states, rows, first)
        else:
            begun = paths.given_start(fit, start, n_paths, first, self._table.target_name)
        return paths.draw_futures(
            fit, curve.series.largest, states.parameters.take(rows), begun, covariates, schedule, rng
        )

    def _forecaster(self, places: Array) -> prediction.Forecaster:
        return prediction.Forecaster(self._fit, self._curve_draws().series.largest, int(places.max()))

    def _escapements(self, frame: pd.DataFrame) -> Iterator[prediction.Escapement]:
        timeline = self._table.timeline
        rows = prediction.read_rows(self._fit, frame, required_years(timeline, frame), timeline.year_label)
        return self._forecaster(rows.places).escapements(rows)

    def _predict(self, frame: pd.DataFrame) -> Array:
        return np.concatenate([each.true_quantiles([0.5]) for each in self._escapements(frame)])

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        quantiles = prediction.Escapement.counted_quantiles if with_noise else prediction.Escapement.true_quantiles
        return np.array([quantiles(each, [tail, 1 - tail]) for each in self._escapements(frame)])

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        refuse_no_log(y, frame.index, "y")
        return np.array([each.log_density(own) for each, own in zip(self._escapements(frame), y, strict=True)])

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        return np.array([each.sample(n_samples, rng) for each in self._escapements(frame)])

    def _axes(self) -> dict[str, tuple[str, list[Any]]]:
        years = dict.fromkeys(["run", "escapement", "harvest_rate"], ("year", self.runs_.index.tolist()))
        return years | {"recruits": ("brood_year", self.broods_.index.tolist())}

    def _scored_unit(self) -> str:
        return "one escapement count, given all else"

    def _chains(self) -> Array:
        return self._fit.chains

    def _observations(self) -> Observations:
        return Observations(self._data.by_row(self._data.counts[:, 0]), self._data.places, False, 0.0)

    def _target(self) -> Target:
        return self._fit.target()

    def _integrand(self) -> tuple[Target, Array]:
        raise ValueError("bayes_factor is not built for AgeStructuredStockRecruit, whose models compare can rank.")

    def _log_likelihood(self, draws: Array) -> Array:
        return self._fit.left_out_densities(draws)

    def _discrepancies(self, draws: Array, rng: np.random.Generator) -> list[dict[str, Array]]:
        return summary.discrepancies(self._fit, self._fit.states_of(draws), rng)

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        layout = self._fit.layout
        return in_data_units(self._spec, layout, prior_parameters(self._spec, layout, size, rng))


def years_and_counts(model: AgeStructuredStockRecruit, tail: float) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """For a figure: `runs_` with other limits, and what was counted in those years."""
    return summary.runs_table(model._fit, tail), summary.counts_by_year(model._fit)  # noqa: SLF001


def shares_by_age(model: AgeStructuredStockRecruit, tail: float) -> pd.DataFrame:
    """For a figure: each age's share of each run, as it was fitted and as it was sampled."""
    return summary.ages_table(model._fit, tail)  # noqa: SLF001
