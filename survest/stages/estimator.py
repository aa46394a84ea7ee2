"""The stage-structured state-space estimator."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from survest._bayes.draws import PREDICTIVE_DRAWS
from survest._bayes.estimator import BayesianEstimator, Observations
from survest._bayes.target import Target
from survest._core.arguments import check_count, check_level, make_rng
from survest._core.estimator import row_blocks
from survest._core.projection import Projection, check_paths, make_projection
from survest._core.roles import warn_if_far
from survest._core.storage import Attributes
from survest._core.types import Array, Column, Columns, Seed, Table
from survest._core.values import group_labels, matrix
from survest.stages import (
    counts,
    doubts,
    fitting,
    parameters,
    posterior,
    predictive,
    projections,
    selection,
    tables,
    upgrade,
)
from survest.stages import layout as at
from survest.stages.forms import Rates
from survest.stages.recruitment import check_recruitment
from survest.stages.scaling import read_rows
from survest.stages.specification import MAX_ROWS, specify


class StageSurvivalModel(BayesianEstimator):
    """Adult survival from counts of adults and juveniles that both have error.

    Okamoto, Schmitt and Holbrook (2016): next year's adults are s (A + gJ) exp(ε), where survival s depends on
    density and covariates, and a positive coefficient lowers it. A row is one site's step from a year to the
    next, and `y` is the adults counted in the next; `survest.stages.make_transitions` makes both.

    Parameters
    ----------
    adults, juveniles : column, default=0 and 1
        Counts or densities, in the same units.
    covariates : list of columns, default=()
        A text or categorical one is a factor.
    site, year : column, optional
        Without `year`, a row continues the site's row before it if its adults are that row's `y`.
    form : {"logistic", "shepherd", "constant", "yearly"}, default="logistic"
        s = 1 / (1 + exp(η)) of standardised predictors; q / (1 + (1 - q) exp(η)) of their centred logs; one
        value for each site; or that with a random effect of the year. The last two read no predictors.
    density : list of "adults" and "juveniles", default=("adults",)
        The stages whose density affects survival.
    adults_sd, juveniles_sd : float, optional
        The observation errors: in the counts' units, or of their logs if lognormal. When None they are
        estimated, under a lognormal prior around a CV of 0.2.
    observation : {"normal", "lognormal"}, default="normal"
    ar1 : bool, default=True
        Let the process errors ε be autocorrelated.
    select : bool, default=False
        Give the coefficients spike-and-slab priors, and report `inclusion_`.
    priors : dict of parameter name to frozen SciPy distribution, optional
        The defaults are the paper's Table B.1. "sigma" is for every site's process error.
    n_chains, n_draws, random_state
        As for `TypeIISurvivalRegressor`.
    pool_juveniles : bool, default=False
        Shrink juvenile counts towards their site's mean by their error, which must be given. The paper's
        equation 3 does not, so noisy juveniles bias `g` down and the adults' coefficient up.

    Attributes
    ----------
    params_ : Series
        Posterior medians: the coefficients, `g`, `phi`, and the sites' values and their spread.
    posterior_ : dict of name to ndarray of shape (n_chains, n_draws, ...)
    sites_ : list
        The sites, in the order of the last axis of ``posterior_["sigma"]``.
    survival_ : ndarray of shape (n_rows,)
        The posterior mean for each training row.
    states_ : DataFrame
        For each training row, the true `adults`, `juveniles`, `next_adults` and `survival`, with 95% intervals.
    inclusion_ : DataFrame
        With `select`: each variable's `probability` and `two_ln_b`, and their Monte Carlo errors.

    Warns
    -----
    ReliabilityWarning
        If density dependence is only marginal under the paper's priors, which find it too often in short series.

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

    def __init__(
        self,
        *,
        adults: Column = 0,
        juveniles: Column = 1,
        covariates: Columns = (),
        site: Column = None,
        year: Column = None,
        form: str = "logistic",
        density: Any = ("adults",),
        adults_sd: float | None = None,
        juveniles_sd: float | None = None,
        observation: str = "normal",
        ar1: bool = True,
        select: bool = False,
        priors: dict[str, Any] | None = None,
        n_chains: int = 4,
        n_draws: int | None = None,
        random_state: Seed = None,
        pool_juveniles: bool = False,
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

    def fit(self, X: Table, y: Table) -> Self:
        """Fit to steps `X`, of shape (n_rows, n_columns), and the adults `y` counted a year after each."""
        frame, target = self._start_fit(X, y)
        self._spec = specify(frame, **self._arguments(StageSurvivalModel))
        self._data = counts.read_data(self._spec, frame, target, self._table.target_name)
        self._fit = fitting.fit_stages(self._spec, self._data, make_rng(self.random_state))
        self._publish()
        return self

    def predict_survival(self, X: Table) -> Array:
        """The posterior mean of survival at each row's own counts and covariates, of shape (n_rows,)."""
        return self._at_counts(self._frame(X), lambda rates, *counted: rates.survival(*counted).mean(axis=0))

    def adult_series(self) -> pd.DataFrame:
        """A row for each `site` and `year`: `true` adults with a 95% interval, `lower` to `upper`; and `counted`.

        Without a year column the second column is `step`. The columns' axis is named after the adults' column.
        """
        self._check_fitted()
        return tables.adult_series(self._spec, self._data, self._table.years, self.states_, self.sites_)

    def added_variables(self, level: float = 0.95) -> pd.DataFrame:
        """By variable and year: the `predictor` and `logit_survival`, each adjusted for the others, with intervals."""
        self._check_fitted()
        return tables.added_variables(self._spec, self._data, self._fit, check_level(level))

    def survival_surface(self, covariate: Column = None, *, site: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Mean `survival` and its interval on a grid of adults and one covariate, by default the first.

        The rest are at their means, and by default the site is the average one.
        """
        self._check_fitted()
        return tables.survival_surface(self._spec, self._data, self._fit, covariate, site, check_level(level))

    def equilibrium(
        self,
        recruitment: Any,
        covariates: Mapping[Column, Any] | None = None,
        recruit_covariates: Mapping[Column, Any] | None = None,
        *,
        site: Any = None,
        level: float = 0.95,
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

        Returns
        -------
        DataFrame
            A row for each combination: the covariates, those of `recruitment` as "recruit_<name>", and the
            posterior median `adults` with its interval `lower` to `upper`. The interval holds the doubt
            about survival, and none about `recruitment`.
        """
        self._check_fitted()
        return projections.equilibrium_table(
            self._spec,
            self._data,
            self._fit.model,
            self._fit.draws,
            recruitment=recruitment,
            covariates=covariates,
            recruit_covariates=recruit_covariates,
            site=site,
            tail=check_level(level),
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
    ) -> Projection:
        """Project each site's true adults.

        Parameters
        ----------
        X : table of shape (n_steps, n_columns)
            Each site's successive years. Adults are read in its first row only.
        n_paths : int, default=1000
        random_state : int, Generator or RandomState, optional
        parameter_uncertainty : bool, default=True
            Give each path its own posterior draw. Otherwise all use the posterior medians.
        recruitment : Recruitment, such as a fitted HeteroscedasticStockRecruit, optional
            Makes each year's juveniles from the adults, and its own covariates in `X`, of `lag` years before.
            Juveniles are then read in each site's first `lag` rows only.
        lag : int, default=1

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
            draws = draws.each(lambda values: np.median(values, axis=0, keepdims=True))
        draws = draws.take(rng.integers(len(draws), size=n_paths))
        lag = check_count("lag", lag)
        paths = projections.site_paths(
            frame, self._spec, self._fit.model, draws, source, lag, parameter_uncertainty, rng
        )
        sites = None if self._spec.site is None else group_labels(frame, self._spec.site)
        return make_projection(paths, frame.index, "adults", sites, self._years_of(frame))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.target_tags.positive_only = tags.regressor_tags.poor_score = True
        return tags

    def _publish(self) -> None:
        spec = self._spec
        fit = self._fit
        scaling = fit.model.scaling
        order = scaling.site_order()
        self.sites_ = [scaling.sites[k] for k in order]
        self.states_ = tables.states_table(spec, fit, self._table.index)
        self.survival_ = self.states_["survival"].to_numpy(copy=True)
        if fit.evidence is not None:
            self.inclusion_ = selection.inclusion_table(fit.evidence, spec.density + spec.covariate_names)
        every = posterior.parameters_of(spec, fit.model, fit.chains)
        others = {"year_effect": every.years} if spec.form.by_year else {}
        if spec.site is not None:
            others |= {name: every.sites[..., j, order] for j, name in enumerate(spec.site_names)}
        self._keep_posterior(parameters.reported(spec, scaling, every), others)
        if "adults" in spec.density and "adults" not in spec.priors and not spec.selects:
            doubts.warn_if_marginal(self.posterior_["adults"], spec.juveniles_sd is not None, spec.pools_juveniles)
        doubts.warn_if_pressed(self.survival_, self._data.adults, self._data.juveniles, self._data.y)

    def _fit_from_format_1(self, old: Attributes) -> Attributes:
        return upgrade.from_format_1(old)

    def _rows(self, frame: pd.DataFrame) -> Array:
        spec = self._spec
        rows = read_rows(frame, spec, self._fit.model.scaling)
        seen = projections.training_covariates(spec, self._data) | {
            getattr(spec, name): getattr(self._data, name) for name in spec.density
        }
        labels = [label for label in seen if spec.covariates.factor(label) is None]
        if labels:
            warn_if_far(matrix(frame, labels), np.column_stack([seen[label] for label in labels]), labels, frame.index)
        return rows

    def _roles(self) -> dict[str, list[Column]]:
        spec = self._spec
        return {
            "adults": [spec.adults],
            "juveniles": [spec.juveniles],
            "covariates": spec.covariates.labels,
            "site": [spec.site],
            "year": [spec.year],
        }

    def _axes(self) -> dict[str, tuple[str, list[Any]]]:
        axes = {} if self._spec.site is None else dict.fromkeys(self._spec.site_names, ("site", self.sites_))
        return axes | (
            {"year_effect": ("year", self._fit.model.scaling.years.tolist())} if self._spec.form.by_year else {}
        )

    def _at_counts(self, frame: pd.DataFrame, function: Callable[[Rates, Array, Array], Array]) -> Array:
        """`function` of the rates and the rows' own counts, a block of rows at a time."""
        rows = self._rows(frame)
        parts = []
        for block in row_blocks(len(rows), PREDICTIVE_DRAWS):
            rates = self._fit.draws.rates(self._fit.model.settings, rows[block])
            parts.append(function(rates, rows[block, at.ADULTS], rows[block, at.JUVENILES]))
        return np.concatenate(parts)

    def _predict(self, frame: pd.DataFrame) -> Array:
        scaled = self._at_counts(frame, lambda rates, *counted: rates.step(*counted).mean(axis=0))
        return scaled * self._fit.model.scaling.unit

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        ends = [tail, 1 - tail]
        if with_noise:
            return predictive.quantiles(self._fit.model, self._fit.draws, self._rows(frame), ends)
        scaled = self._at_counts(frame, lambda rates, *counted: np.quantile(rates.step(*counted), ends, axis=0).T)
        return scaled * self._fit.model.scaling.unit

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        return predictive.sample(self._fit.model, self._fit.draws, self._rows(frame), n_samples, rng)

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        counts.check_counts(y, frame.index, "y", self._spec)
        return predictive.log_density(self._fit.model, self._fit.draws, self._rows(frame), y)

    def _chains(self) -> Array:
        return self._fit.chains

    def _observations(self) -> Observations:
        model = self._fit.model
        censored = parameters.is_censored(self._spec, self._data.y)
        return Observations(
            self._data.y, model.places, bool(censored.any()), -np.sum(~censored) * np.log(model.scaling.unit)
        )

    def _target(self) -> Target:
        return posterior.make_target(self._spec, self._fit.model)

    def _log_likelihood(self, draws: Array) -> Array:
        return fitting.left_out_densities(self._spec, self._fit.model, draws)

    def _discrepancies(self, draws: Array, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
        model = self._fit.model
        sd = posterior.parameters_of(self._spec, model, draws).shared[:, [at.ADULTS_SD]]
        states = posterior.states_of(self._spec, model, draws)
        return predictive.discrepancies(model, model.rows[:, at.NEXT], states, sd, rng)

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        return parameters.prior_draws(self._spec, self._fit.model, size, rng)
