"""The stage-structured state-space estimator."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from survest._bayes.draws import PREDICTIVE_DRAWS, spaced
from survest._bayes.estimator import BayesianEstimator, Observations
from survest._bayes.target import Target
from survest._core.blocks import row_blocks
from survest._core.inputs.arguments import check_count, check_limit, make_rng, tail_of
from survest._core.inputs.covariates import Factor
from survest._core.inputs.frames import is_false
from survest._core.inputs.role_checks import warn_if_far, warn_if_far_above
from survest._core.inputs.values import group_labels, numbers
from survest._core.projection import Projection, check_harvest, check_paths, make_projection, warn_if_mean_is_skewed
from survest._core.saving.storage import Attributes
from survest._core.scores import Scales
from survest._core.stats.residuals import residual_frame
from survest._core.time.new_rows import warn_if_several_series, years_of
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column, Columns, Progress, Seed, Table
from survest.stages import upgrade
from survest.stages.dynamics.paths import equilibrium_table, read_calendar, site_paths, starting_adults
from survest.stages.fitting import laplace, posterior, selection
from survest.stages.fitting.fit import Fit, fit_stages, left_out_densities, whole_chains
from survest.stages.model import layout as at
from survest.stages.model import parameters
from survest.stages.model.data import Data, check_counts, joined, read_steps, training_covariates
from survest.stages.model.forms import FORMS, Rates
from survest.stages.model.missing import lacks_juveniles_at_one_end
from survest.stages.model.parameters import priors_of
from survest.stages.model.recruitment import check_recruitment
from survest.stages.model.scaling import held_out_rows, read_rows
from survest.stages.model.specification import MAX_ROWS, Specification, specify
from survest.stages.results import density_test, fit_warnings, prediction, summary


class StageSurvivalModel(BayesianEstimator):
    """Adult survival from counts of adults and juveniles that both have error.

    Okamoto, Schmitt and Holbrook (2016): next year's adults are s (A + gJ) exp(ε), where survival s depends on
    density and covariates, and a positive coefficient lowers it. A row is one site's step from a year to the
    next, and `y` is the adults counted in the next; `survest.stages.make_transitions` makes both.

    Parameters
    ----------
    adults, juveniles : column, default=0 and 1
        Counts or densities, in the same units. With `year` named, they and `y` may be missing.
    covariates : list of columns, default=()
        A text or categorical one is a factor. With `year` named, a missing one is taken to be at its mean.
    site, year : column or False, optional
        Without `year`, a row continues the site's row before it, by the table's own years if it has any, if its adults
        are that row's `y`.
    form : {"logistic", "shepherd", "constant", "yearly"}, default="logistic"
        s = 1 / (1 + exp(η)) of standardised predictors; q / (1 + (1 - q) exp(η)) of their centred logs; one
        value for each site; or that with a random effect of the year. The last two read no predictors.
    density : list of "adults" and "juveniles", default=("adults",)
        The stages whose density affects survival.
    adults_sd, juveniles_sd : float or str, optional
        The observation errors: in the counts' units, or of their logs if lognormal. When None they are
        estimated, under a lognormal prior around a CV of 0.2. Text names a column of each row's own. That of `y` is
        the column "<name>_next" if there is one, else the next row's in `fit`, and else the row's own.
    observation : {"normal", "lognormal"}, default="normal"
        Whether an observation error is added to the true number, or multiplies it.
    ar1 : bool, default=True
        Let the process errors ε be autocorrelated.
    select : bool, default=False
        Give the coefficients spike-and-slab priors, and report `inclusion_`.
    priors : dict of parameter name to frozen SciPy distribution, or "weak", optional
        The defaults are the paper's Table B.1; "weak" is the advised set. "sigma" is for every site's process error.
    n_chains, n_draws, random_state
        As for `TypeIISurvivalRegressor`.
    pool_juveniles : bool, default=False
        Shrink juvenile counts towards their site's mean by their error. The paper's
        equation 3 does not, so noisy juveniles bias `g` down and the adults' coefficient up.
    method : {"mcmc", "laplace"}, default="mcmc"
        "laplace" integrates the states out approximately, and is quick enough to cross-validate.
    time : column, optional
        The years from a row's survey to the next. Survival is a year's to that power, or for the Shepherd form as in
        the paper's equation 6b.

    Attributes
    ----------
    params_ : Series
        Posterior medians: the coefficients, `g`, `phi`, and the sites' values and their spread.
    posterior_ : dict of name to ndarray of shape (n_chains, n_draws, ...)
    sites_ : list
        The sites, in the order of the last axis of ``posterior_["sigma"]``.
    inclusion_ : DataFrame
        With `select`: each variable's `probability` and `two_ln_b`, and their Monte Carlo errors.

    Warns
    -----
    ReliabilityWarning
        If density dependence is only marginal under the paper's priors, which find it too often in short series.

    Notes
    -----
    The default priors are the paper's Table B.1, apart from the last two:

    - Coefficients: Uniform(-10, 10).
    - `intercept`: Uniform(-5, 5). `site_sd`: Uniform(0, 5).
    - `baseline_logit`: Normal(0, 1.5). `baseline_sd`: Uniform(0, 1.5).
    - `g`: Uniform(0, 1). `phi`: Uniform(-0.9, 0.9). `sigma`: Uniform(0, 100).
    - `year_sd`: Uniform(0, 5). A narrower prior favours "yearly" in a Bayes factor.
    - `adults_sd`, `juveniles_sd`: lognormal with a log SD of 0.75, around a CV of 0.2.

    ``priors="weak"`` makes `intercept` Normal(0, 1), `site_sd` half-normal with scale 0.5, and density's coefficients
    Normal(0, 0.5).

    With `select`, each coefficient is Normal(0, 0.05) or Normal(0, 5), at even odds. Where the evidence is strong,
    further runs hold the coefficient at a series of smaller values. They are lengthened up to eightfold, until the
    Monte Carlo error of 2lnB is 0.3. Past about 40 posterior SDs from 0, 2lnB is reported as inf, with a warning.

    Under normal errors, the true juveniles, and the true adults after a gap, are normal around their counts and cut off
    at 0. When `adults_sd` is estimated, a count of 0 is read as "0 or less", since its density would grow without limit
    as the error shrank. Missing juveniles start from their site's mean, or from their regression on its adults where
    that is clear. Rows with gaps are trained on, and never scored. A site with no count of adults at the end of any
    step is refused.

    `waic` and `loo` leave out one adult count, and keep the counts before and after it. `genuine_cv` leaves out one
    step, and cuts the site's series there. The held-out count then starts the next run of steps, so it informs the
    parameters, though its own prediction never sees it. ``LeaveOneYearOut(gap=1)`` and `LeaveFutureOut` use nothing of
    it. A new site or year is drawn from their distribution.

    survest departs from the paper in these ways:

    - Its equations A.3 and A.4, read literally, make a moving average. survest builds the AR(1) of its text.
    - Its equation 5 multiplies η by the time, so survival above one half would rise with time. Here logistic survival
      is raised to that power.
    - Its prior of φ is printed as Uniform(0.9, 0.9).
    - Bayes factors come from bridge sampling, and not from the product-space method.
    - Added-variable plots show realised survival, since expected survival would lie on the line by construction.

    References
    ----------
    Okamoto, Schmitt and Holbrook (2016). Stochastic density effects on adult fish survival and implications for
    population fluctuations. Ecology Letters 19: 153-162. doi:10.1111/ele.12547

    Examples
    --------
    >>> from survest.datasets import make_stage_counts
    >>> X, y = make_stage_counts(random_state=0)
    >>> model = StageSurvivalModel(
    ...     adults="adults", juveniles="juveniles", covariates=["food"], site="site", year="year", random_state=0
    ... ).fit(X, y)
    >>> bool(model.params_["adults"] > 0 > model.params_["food"])
    True
    """

    _max_rows = MAX_ROWS
    _term_arguments = ("adults", "juveniles", "covariates", "time", "adults_sd", "juveniles_sd")
    _series_argument = "site"
    _spec: Specification
    _data: Data
    _fit: Fit

    def __init__(
        self,
        *,
        adults: Column = 0,
        juveniles: Column = 1,
        covariates: Columns = (),
        site: Column = None,
        year: Column = None,
        form: str = "logistic",
        density: str | Sequence[str] | None = ("adults",),
        adults_sd: float | str | None = None,
        juveniles_sd: float | str | None = None,
        observation: str = "normal",
        ar1: bool = True,
        select: bool = False,
        priors: dict[str, Any] | str | None = None,
        n_chains: int = 4,
        n_draws: int | None = None,
        random_state: Seed = None,
        pool_juveniles: bool = False,
        method: str = "mcmc",
        time: Column = None,
    ) -> None:
        self.adults = adults
        self.juveniles = juveniles
        self.covariates = covariates
        self.site = site
        self.year = year
        self.form = form
        self.density = density
        self.adults_sd = adults_sd
        self.juveniles_sd = juveniles_sd
        self.observation = observation
        self.ar1 = ar1
        self.select = select
        self.priors = priors
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.random_state = random_state
        self.pool_juveniles = pool_juveniles
        self.method = method
        self.time = time

    def fit(self, X: Table, y: Table) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A row for each site's step from one year to the next, with the counts and covariates at its start.
        y : array-like of shape (n_rows,)
            The adults counted at the end of each step.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_table(X, y)

    def predict(self, X: Table) -> Array:
        """The median of the true adults at the end of each row's step, s (A + gJ), averaged over the posterior.

        It takes the row's counts as they are, and has no process or observation error. Process error puts the mean of
        the adults above this; `predict_interval` and `sample_y` have both errors.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_rows,)
            Adults, in the units of the counts.
        """
        return super().predict(X)

    @property
    def combinations_(self) -> pd.DataFrame:
        """With `select`: a row for each set of variables, a True or False for each variable, and its `probability`."""
        return selection.combinations_table({name: self.posterior_[name] for name in self.inclusion_.index})

    def density_dependence_test(
        self, n_boot: int = 199, random_state: Seed = None, n_jobs: int | None = None, progress: Progress = "auto"
    ) -> density_test.DensityDependenceTest:
        """Test whether survival falls with density, against surveys simulated from a fit in which it does not.

        Those have fresh process and observation errors, so the test allows for the bias that short, noisy series give
        the coefficient. It is one-sided. With both stages in `density`, it tests them together.

        Parameters
        ----------
        n_boot : int, default=199
            The number of resamples. The smallest possible p-value is 1 / (n_boot + 1).
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.
        n_jobs : int, optional
            The number of joblib workers. It changes no result.
        progress : bool or "auto", default="auto"
            Whether to show a progress bar. "auto" shows one for a long job, in a terminal or a notebook.

        Returns
        -------
        DensityDependenceTest
            The statistic, its p-value, and the simulated surveys' statistics.

        Notes
        -----
        Each survey is fitted by ``method="laplace"``, always with pooled juveniles and weak priors. The null also
        allows for four rival explanations, which the fitted model does not:

        - A steady number of adults immigrate, in proportion to each site's mean count.
        - Juveniles are less well seen than adults, so g may pass 1, unless you gave it a prior.
        - Sites share as much of their process error as the data show.
        - Whole counts with estimated errors are at least as noisy as Poisson counts.
        """
        self._check_fitted()
        check_limit(check_count("n_boot", n_boot), density_test.MAX_RESAMPLES, "resamples")
        if not self._spec.density:
            raise ValueError(
                "This model has no density to test. Fit form='logistic' or 'shepherd', with density=['adults']."
            )
        return density_test.density_dependence_test(
            self._spec, self._data, int(n_boot), make_rng(random_state), n_jobs, progress
        )

    def predict_survival(self, X: Table) -> Array:
        """Adult survival at each row's own counts and covariates.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_rows,)
            The posterior mean of survival, as a fraction.
        """
        rows = self._rows(self._frame(X))
        return self._at_counts(rows, lambda rates, *counted: rates.survival(*counted).mean(axis=0))

    def residual_table(self) -> pd.DataFrame:
        """The training rows' residuals: the next count, less `predict`.

        The standardised ones are one-step-ahead residuals, from a Kalman filter at the posterior medians. They allow
        for each site's earlier counts and for both kinds of error, so if the model is true they are about normal and
        independent. A row with no `y` has no residuals, and one that lacks a count at its start has only that one.

        Returns
        -------
        DataFrame
            Each row's `fitted` value, `residual`, `standardised` residual and that one's `normal_quantile`; and its
            `year`, if the table has years.
        """
        self._check_fitted()
        model, data = self._fit.model, self._data
        fitted = np.where(np.isnan(data.adults + data.juveniles), np.nan, self._mean_of(model.rows[model.places]))
        standardised = prediction.one_step_residuals(model, self._fit.draws)
        return residual_frame(fitted, data.y - fitted, standardised, self._table.index, self._table.years)

    def adult_series(self) -> pd.DataFrame:
        """The true and the counted adults of each site in each year.

        Returns
        -------
        DataFrame
            `site` and `year`, or without a year column `step`; the `true` adults with a 95% interval, `lower` to
            `upper`; and `counted`. The columns' axis is named after the adults' column.
        """
        self._check_fitted()
        return summary.adult_series(self._spec, self._data, self._table.years, self.states_, self.sites_)

    def added_variables(self, level: float = 0.95) -> pd.DataFrame:
        """Logit survival against each predictor, both adjusted for the other predictors, as yearly means.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            By variable and year: `predictor` and `logit_survival`, each with its `_lower` and `_upper` limit.
        """
        self._check_fitted()
        return summary.added_variables(self._spec, self._data, self._fit, tail_of(level))

    def survival_surface(self, covariate: Column = None, *, site: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Survival on a grid of adults and one covariate, with the rest at their means.

        Parameters
        ----------
        covariate : column, optional
            By default, the first.
        site : name, optional
            One of `sites_`. By default, the average site.
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The posterior mean `survival` and its interval `lower` to `upper`, indexed by adults and the covariate.
        """
        self._check_fitted()
        return summary.survival_surface(self._spec, self._data, self._fit, covariate, site, tail_of(level))

    def equilibrium(
        self,
        recruitment: Any,
        covariates: Mapping[Column, Any] | None = None,
        recruit_covariates: Mapping[Column, Any] | None = None,
        *,
        site: Any = None,
        level: float = 0.95,
        harvest_rate: Any = 0.0,
    ) -> pd.DataFrame:
        """The adults that just replace themselves in steady conditions, over a grid of those conditions.

        Parameters
        ----------
        recruitment : float or Recruitment
            The juveniles of every year, or the median curve that makes them from adults.
        covariates, recruit_covariates : dict of column to values, optional
            For adult survival and for `recruitment`. Any covariate not named is at its training mean.
        site : optional
            By default, the average of the fitted sites.
        level : float, default=0.95
            The coverage of the intervals.
        harvest_rate : float or list of float, default=0.0
            As for `simulate`. With any harvest, the table ends with `harvest_rate` and the median yearly `catch`.

        Returns
        -------
        DataFrame
            A row for each combination: the covariates, those of `recruitment` as "recruit_<name>", and the
            posterior median `adults` with its interval `lower` to `upper`. The interval holds the uncertainty
            of survival, and none of `recruitment`.
        """
        self._check_fitted()
        return equilibrium_table(
            self._spec,
            self._data,
            self._fit.model,
            self._fit.draws,
            recruitment=recruitment,
            covariates=covariates,
            recruit_covariates=recruit_covariates,
            harvest_rate=harvest_rate,
            site=site,
            tail=tail_of(level),
        )

    def simulate(
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        recruitment: Any = None,
        lag: int = 1,
        harvest_rate: Any = 0.0,
        start: float | Mapping[Any, float] | None = None,
    ) -> Projection:
        """Project each site's true adults.

        Parameters
        ----------
        X : table of shape (n_steps, n_columns)
            Each site's successive years. Adults are read in its first row only.
        n_paths : int, default=1000
            The number of simulated paths.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.
        parameter_uncertainty : bool, default=True
            Give each path its own posterior draw. Otherwise all use the posterior medians.
        recruitment : Recruitment, such as a fitted HeteroscedasticStockRecruit, optional
            Makes each year's juveniles from the adults, and its own covariates in `X`, of `lag` years before.
            Juveniles are then read in each site's first `lag` rows only.
        lag : int, default=1
            The years from spawning until the young are counted as juveniles.
        harvest_rate : float or array-like of shape (n_steps,), default=0.0
            The share of the adults that is taken at the end of each step, before they are counted or spawn.
        start : float or dict of site to float, optional
            The true adults at the start, in place of each site's first row's.

        Returns
        -------
        Projection
            Adults in the year after each row.
        """
        frame = self._frame(X)
        rng = make_rng(random_state)
        draws = self._fit.draws
        n_paths = check_paths(n_paths, len(frame) + draws.sites[0].size + draws.years.shape[1])
        source = None if recruitment is None else check_recruitment(recruitment)
        if not parameter_uncertainty:
            draws = draws.median()
        draws = draws.take(rng.integers(len(draws), size=n_paths))
        lag = check_count("lag", lag)
        harvest = check_harvest(harvest_rate, X, frame)
        years = years_of(self._table.timeline, frame)
        if self._spec.site is None:
            warn_if_several_series(self._table.timeline, frame, "Name their column with site=.")
        calendar = read_calendar(frame, self._spec, years, self._data.step)
        sites = None if self._spec.site is None else group_labels(frame, self._spec.site)
        adults = starting_adults(frame, self._spec, calendar, start)
        largest = np.nanmax([self._data.adults, self._data.y])
        firsts = frame.index[[own[0] for own in calendar.sites]]
        warn_if_far_above(np.array(adults), largest, self._spec.adults, firsts)
        fitted = self._spec, self._fit.model, draws
        paths = site_paths(frame, *fitted, source, calendar, adults, lag, harvest, parameter_uncertainty, rng)
        warn_if_mean_is_skewed(paths, largest, frame.index)
        return make_projection(paths, frame.index, "adults", sites, years, end_years=calendar.end_years)

    @functools.cached_property
    def states_(self) -> pd.DataFrame:
        """For each training row, the true `adults`, `juveniles`, `next_adults` and `survival`, with 95% intervals."""
        self._check_fitted()
        return summary.states_table(self._spec, self._fit, self._table.index)

    @functools.cached_property
    def survival_(self) -> Array:
        """Each training row's posterior mean survival."""
        return self.states_["survival"].to_numpy(copy=True)

    def _specify(self, frame: pd.DataFrame) -> Specification:
        return specify(
            frame,
            adults=self.adults,
            juveniles=self.juveniles,
            covariates=self.covariates,
            site=self.site,
            year=self.year,
            form=self.form,
            density=self.density,
            adults_sd=self.adults_sd,
            juveniles_sd=self.juveniles_sd,
            observation=self.observation,
            ar1=self.ar1,
            select=self.select,
            priors=self.priors,
            n_chains=self.n_chains,
            n_draws=self.n_draws,
            pool_juveniles=self.pool_juveniles,
            method=self.method,
            time=self.time,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.target_tags.positive_only = tags.regressor_tags.poor_score = True
        return tags

    def _read(self, frame: pd.DataFrame, y: Array) -> None:
        """The steps are not joined here, or a training row would take a missing count from a held-out one."""
        self._spec = self._specify(frame)
        self._data = read_steps(self._spec, frame, y, self._table.target_name, self._table.timeline)

    def _learn(self, data: Data, labels: pd.Index, timeline: Timeline) -> None:
        self._data = joined(self._spec, data, labels, self._table.target_name)
        self._fit = fit_stages(self._spec, self._data, make_rng(self.random_state))
        self._keep_estimates()

    @property
    def _followed_years(self) -> Array | None:
        years = self._data.dates if self._data.years is None else self._data.years
        return np.arange(len(self._data.y)) if years is None else years

    @property
    def _follows_series(self) -> bool:
        return self._spec.site is not None

    def _fold_factors(self) -> list[Factor]:
        return self._spec.covariates.factors

    def _score_rows(self, held_out: Data, labels: pd.Index) -> tuple[Array, Array]:
        self._warn_if_far(self._amounts(held_out), labels)
        rows = held_out_rows(self._spec, self._fit.model.scaling, held_out)
        return self._mean_of(rows), prediction.log_density(self._fit.model, self._fit.draws, rows, held_out.y)

    def _keep_estimates(self) -> None:
        spec = self._spec
        fit = self._fit
        scaling = fit.model.scaling
        order = scaling.site_order()
        self.sites_ = [scaling.sites[k] for k in order]
        if fit.evidence is not None:
            self.inclusion_ = selection.inclusion_table(fit.evidence, spec.density + spec.covariate_names)
        every = posterior.parameters_of(spec, fit.model, fit.chains)
        others = {"year_effect": every.years} if spec.form.by_year else {}
        if spec.site is not None:
            others |= {name: every.sites[..., j, order] for j, name in enumerate(spec.site_names)}
        self._keep_posterior(parameters.reported(spec, scaling, every), others, spec.is_laplace and not spec.selects)
        fit_warnings.warn_if_poor(fit.weight_spread)
        if spec.density and lacks_juveniles_at_one_end(self._data, spec.observation):
            fit_warnings.warn_of_extrapolated_juveniles()
        if "adults" in spec.density and "adults" not in spec.priors and not spec.selects:
            fit_warnings.warn_if_marginal(self.posterior_["adults"])
        rows = fit.model.rows
        rates = fit.draws.take(spaced(len(fit.draws), 100)).rates(fit.model.settings, rows)
        survival = rates.survival(rows[:, at.ADULTS], rows[:, at.JUVENILES]).mean(axis=0)
        fit_warnings.warn_if_survival_at_bound(survival, self._data.adults, self._data.juveniles, self._data.y)

    def _fit_from_format_1(self, old: Attributes) -> Attributes:
        return upgrade.from_format_1(old)

    def _rows(self, frame: pd.DataFrame) -> Array:
        rows = read_rows(frame, self._spec, self._fit.model.scaling)
        self._warn_if_far({label: numbers(frame, label) for label in self._amounts(self._data)}, frame.index)
        return rows

    def _amounts(self, data: Data) -> dict[Column, Array]:
        """The predictors of survival that are not factors, in the data's units."""
        spec = self._spec
        found = training_covariates(spec, data)
        found |= {getattr(spec, name): getattr(data, name) for name in spec.density}
        return {label: values for label, values in found.items() if spec.covariates.factor(label) is None}

    def _warn_if_far(self, amounts: dict[Column, Array], index: pd.Index) -> None:
        if amounts:
            seen = [np.where(np.isnan(each), np.nanmean(each), each) for each in self._amounts(self._data).values()]
            warn_if_far(np.column_stack(list(amounts.values())), np.column_stack(seen), list(amounts), index)

    def _roles(self) -> dict[str, list[Column]]:
        spec = self._spec
        return {
            "adults": [spec.adults],
            "juveniles": [spec.juveniles],
            "covariates": spec.covariates.labels,
            "site": [spec.site],
            "year": [spec.year],
            "time": [spec.time],
            "adults_sd": [spec.adults_sd_column],
            "juveniles_sd": [spec.juveniles_sd_column],
        }

    def _facts(self) -> str:
        method = " The states are integrated out approximately." if self._spec.is_laplace else ""
        advice = (
            "\nShort, noisy series bias density's coefficient up. Before you claim it, run density_dependence_test()."
        )
        return super()._facts() + method + (advice if self._spec.density else "")

    @property
    def _allows_missing_y(self) -> bool:
        return self.year is not None and not is_false(self.year)

    @property
    def _unscaled_arguments(self) -> tuple[str, ...]:  # type: ignore[override]
        """The Shepherd form takes the logs of its covariates."""
        always = "adults", "juveniles", "time", "adults_sd", "juveniles_sd"
        return (*always, "covariates") if self.form == "shepherd" else always

    def _may_have_gaps(self) -> list[Any]:
        covariates = self.covariates if getattr(FORMS.get(self.form), "has_predictors", False) else ()
        return [self.adults, self.juveniles, covariates] if self._allows_missing_y else []

    @property
    def _scales(self) -> Scales:
        return Scales("zeros" if self._observations().is_discrete else None)

    def _integrand(self) -> tuple[Target, Array]:
        model = self._fit.model
        if not self._spec.is_laplace:
            return super()._integrand()
        return laplace.make_target(self._spec, model), self._fit.chains

    def _axes(self) -> dict[str, tuple[str, list[Any]]]:
        axes = {} if self._spec.site is None else dict.fromkeys(self._spec.site_names, ("site", self.sites_))
        return axes | (
            {"year_effect": ("year", self._fit.model.scaling.years.tolist())} if self._spec.form.by_year else {}
        )

    def _at_counts(self, rows: Array, function: Callable[[Rates, Array, Array], Array]) -> Array:
        """`function` of the rates and the rows' own counts, a block of rows at a time."""
        parts = []
        for block in row_blocks(len(rows), PREDICTIVE_DRAWS):
            rates = self._fit.draws.rates(self._fit.model.settings, rows[block])
            adults, juveniles = priors_of(self._fit.model, self._fit.draws, rows[block])
            parts.append(function(rates, adults.centre, juveniles.centre))
        return np.concatenate(parts)

    def _predict(self, frame: pd.DataFrame) -> Array:
        return self._mean_of(self._rows(frame))

    def _mean_of(self, rows: Array) -> Array:
        scaled = self._at_counts(rows, lambda rates, *counted: rates.step(*counted).mean(axis=0))
        return scaled * self._fit.model.scaling.unit

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        ends = [tail, 1 - tail]
        rows = self._rows(frame)
        if with_noise:
            return prediction.quantiles(self._fit.model, self._fit.draws, rows, ends)
        scaled = self._at_counts(rows, lambda rates, *counted: np.quantile(rates.step(*counted), ends, axis=0).T)
        return scaled * self._fit.model.scaling.unit

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        return prediction.sample(self._fit.model, self._fit.draws, self._rows(frame), n_samples, rng)

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        check_counts(y, frame.index, "y", self._spec)
        return prediction.log_density(self._fit.model, self._fit.draws, self._rows(frame), y)

    def _chains(self) -> Array:
        return whole_chains(self._spec, self._fit)

    def _observations(self) -> Observations:
        model = self._fit.model
        censored = parameters.is_censored(self._spec, self._data.y)
        return Observations(
            self._data.y,
            model.places,
            bool(censored.any()),
            -int(np.sum(~censored & ~np.isnan(self._data.y))) * np.log(model.scaling.unit),
        )

    def _target(self) -> Target:
        return posterior.make_target(self._spec, self._fit.model)

    def _log_likelihood(self, draws: Array) -> Array:
        return left_out_densities(self._spec, self._fit.model, draws)

    def _discrepancies(self, draws: Array, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
        model = self._fit.model
        sd = posterior.parameters_of(self._spec, model, draws).shared[:, [at.ADULTS_SD]]
        states = posterior.states_of(self._spec, model, draws)
        return prediction.discrepancies(model, states, sd, rng)

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        return parameters.prior_draws(self._spec, self._fit.model, size, rng)
