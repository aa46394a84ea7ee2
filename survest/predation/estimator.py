"""The predation estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from survest._bayes import priors
from survest._bayes.estimator import BayesianEstimator, Observations
from survest._bayes.target import Target
from survest._core.compiled.interrupts import interruptibly
from survest._core.estimator import information_criteria
from survest._core.inputs.arguments import check_choice, check_number, make_rng, tail_of
from survest._core.inputs.covariates import Factor
from survest._core.inputs.frames import column_name, find_columns
from survest._core.inputs.role_checks import warn_if_far, warn_if_out_of_range
from survest._core.inputs.values import non_negative
from survest._core.parallel import watched
from survest._core.projection import Projection, check_paths, make_projection
from survest._core.saving.storage import Attributes
from survest._core.scores import Scales, probability_of_counts
from survest._core.stats.residuals import residual_frame
from survest._core.time.timeline import Timeline
from survest._core.types import Array, Column, Columns, Seed, Table
from survest.predation import dynamics, upgrade
from survest.predation.fitting import parameters, posterior
from survest.predation.fitting.fit import Fit, fit_cohorts, reported
from survest.predation.model.data import (
    Data,
    add_observations,
    check_size,
    counts,
    covariate_columns,
    predator_columns,
    read_data,
    read_drivers,
)
from survest.predation.model.forms import LIKELIHOODS, OBSERVED, PREY, TAU, TIME, columns_of, sd_place
from survest.predation.model.specification import MAX_ROWS, Specification, specify
from survest.predation.results import feeding, fit_warnings, prediction, summary


class TypeIISurvivalRegressor(BayesianEstimator):
    """Survival of cohorts that swamp their predators, from estimates that have standard errors.

    Faulkner, Buhle and Scheuerell (2015): expected survival is μ = exp(-λd - (λr + αP / (N + γ)) t). True
    survival is Beta(μτ, (1 - μ)τ), and its estimate `y` is lognormal around that, so it may exceed 1.

    Parameters
    ----------
    time, prey : column, default=0 and 1
        The time t in the reach, and the number of prey N at its start.
    predators : column, list of columns or None, default=2
        The number of predators P. None is one predator. With several kinds, each has its own α and γ.
    se : column, optional
        The standard error of `y`. Without it, or where it is 0, `y` is the true survival.
    reach, dam : list of columns or None, default=() and None
        The covariates of ln λr and of ln λd. () is an intercept alone, and None no such term. A text or
        categorical column is a factor.
    response : {"type2", "none", "type1", "type3"}, default="type2"
        The predation rate: αP / (N + γ), nothing, αP, or αPN / (N² + γ²).
    depletion : bool, default=False
        Let N fall during the passage, instead of holding it at its start.
    likelihood : {"beta", "binomial", "beta_binomial"}, default="beta"
        With the last two, `y` is the surviving fraction of `prey` individuals.
    method : {"mcmc", "ml"}, default="mcmc"
        Sample the posterior, or maximise the likelihood.
    priors : dict of parameter name to frozen SciPy distribution, optional
        In the data's units. The defaults are weak, and free of units.
    n_chains : int, default=4
        The number of Markov chains.
    n_draws : int, optional
        Draws in each chain. By default sampling goes on until R-hat <= 1.01, and bulk and tail ESS >= 400.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers. The same seed gives the same result.
    alpha_by, gamma_by : list of columns, default=()
        The covariates and factors of ln α and of ln γ, where the response has them. α and γ are then the values where
        those are 0, and at the first levels.
    random : list of columns, default=()
        Groups, such as the year, that share an effect on ln λr. A row whose level the fit saw is a new cohort of that
        group, for `predict`, `log_density`, `waic` and `loo`; any other is a cohort of a new group. It needs MCMC.

    Attributes
    ----------
    params_ : Series
        Posterior medians, or maximum-likelihood estimates, in the data's units: `reach_intercept`,
        `reach_<column>`, the same for the dam, `alpha`, `gamma`, `alpha_<column>`, `gamma_<column>`, `sd(<group>)` and
        `tau`. With several predators, `alpha[<predator>]` and so on.
    posterior_ : dict of name to ndarray of shape (n_chains, n_draws)
        With MCMC.
    loglik_, aic_, aicc_ : float
        With maximum likelihood.

    Notes
    -----
    With the "beta" likelihood, y ~ LogNormal(ln φ - σ²/2, σ²), where σ² = ln(1 + (se / y)²) and φ is true survival. φ
    is integrated out, so WAIC, LOO and `log_density` are about new cohorts. `predict` never reads `se`.
    `predict_interval` and `sample_y` add that error where `X` has the column, and otherwise describe true survival.

    With ``method="ml"``, the parameters' intervals are by profile likelihood, and are unbounded where it is flat.
    Intervals of predictions come from a normal approximation on the log scale.

    The default priors are normal with an SD of 2.5, around these centres. A bar is a training mean.

    - ln(λr t̄), at the covariates' means: -1.5. ln λd, likewise: -3.
    - Each slope, per SD of its covariate: 0.
    - ln(α P̄ t̄ / N̄), or for Type I ln(α P̄ t̄): -1.5. ln(γ / N̄): 0.
    - ln τ: 3.

    The SD of a random effect is half-normal, with scale 0.5.

    The slides' differential equation lacks its minus sign. By default N is held at its start, as in their approximate
    solution. Type III, the binomial likelihoods and maximum likelihood are additions.

    References
    ----------
    Faulkner, Buhle and Scheuerell (2015). Accounting for density-dependent predation in the survival of juvenile salmon
    and steelhead during their seaward migration. Slides, Northwest Fisheries Science Center.

    Examples
    --------
    >>> from survest.datasets import make_smolt_survival
    >>> X, y = make_smolt_survival(random_state=0)
    >>> model = TypeIISurvivalRegressor(time="travel_time", prey="smolts", predators="terns", se="survival_se")
    >>> model.set_params(method="ml").fit(X, y).params_.index.tolist()
    ['reach_intercept', 'alpha', 'gamma', 'tau']
    """

    _max_rows = MAX_ROWS
    _term_arguments = ("time", "prey", "predators", "se", "reach", "dam", "alpha_by", "gamma_by")
    _group_arguments = ("random",)
    _unscaled_arguments = ("time", "prey", "predators", "se")
    _spec: Specification
    _data: Data
    _fit: Fit

    def __init__(
        self,
        *,
        time: Column = 0,
        prey: Column = 1,
        predators: Columns = 2,
        se: Column = None,
        reach: Columns = (),
        dam: Columns = None,
        response: str = "type2",
        depletion: bool = False,
        likelihood: str = "beta",
        method: str = "mcmc",
        priors: dict[str, Any] | None = None,
        n_chains: int = 4,
        n_draws: int | None = None,
        random_state: Seed = None,
        alpha_by: Columns = (),
        gamma_by: Columns = (),
        random: Columns = (),
    ) -> None:
        self.time = time
        self.prey = prey
        self.predators = predators
        self.se = se
        self.reach = reach
        self.dam = dam
        self.response = response
        self.depletion = depletion
        self.likelihood = likelihood
        self.method = method
        self.priors = priors
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.random_state = random_state
        self.alpha_by = alpha_by
        self.gamma_by = gamma_by
        self.random = random

    def fit(self, X: Table, y: Table) -> Self:
        """Fit the model, by sampling or by maximum likelihood.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            A row for each cohort or trial, with the columns that the arguments name.
        y : array-like of shape (n_rows,)
            Survival, as a fraction.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_table(X, y)

    def predict(self, X: Table) -> Array:
        """The mean survival, μ, which process error and sampling error do not change.

        With MCMC it is averaged over the posterior.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.

        Returns
        -------
        ndarray of shape (n_rows,)
            Survival, as a fraction.
        """
        return super().predict(X)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates, with their uncertainty, in the data's units.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            By parameter. With MCMC: the median (`estimate`), `mean`, `sd`, `lower`, `upper`, `mcse`, `ess_bulk`,
            `r_hat` and `ess_tail`. With ``method="ml"``: `estimate`, `se`, and a profile-likelihood interval `lower` to
            `upper`.
        """
        self._check_fitted()
        if self._fit.maximum is None:
            return super().summary(level)
        return summary.maximum_summary(self._spec, self._fit, self.params_, tail_of(level))

    def residual_table(self) -> pd.DataFrame:
        """The training rows' residuals, from their expected survival.

        The standardised ones are randomised quantile residuals (Dunn and Smyth 1996), which are normal if the model is
        true, however few the prey. They come from 30,000 seeded replicates of each row, so none passes ±4.2.

        Returns
        -------
        DataFrame
            Each row's `fitted` value, `residual`, `standardised` residual and that one's `normal_quantile`; and its
            `year`, if the table has years.
        """
        self._check_fitted()
        model = self._fit.model
        rows = model.rows[model.places]
        fitted = self._mean_of(rows)
        standardised = prediction.quantile_residuals(self._spec.form, self._fit.draws, rows, model.places.argsort())
        return residual_frame(fitted, rows[:, OBSERVED] - fitted, standardised, self._table.index, self._table.years)

    def mortality(self, X: Table, kind: str = "fraction") -> pd.DataFrame:
        """Each row's mortality, by its source.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The rows, with the columns that `fit` was given.
        kind : {"fraction", "hazard"}, default="fraction"
            "fraction" is the share of the cohort that each source kills: rows sum to ``1 - predict(X)``. The sources
            compete, so without depletion each kills in proportion to its hazard, as the dam always does. "hazard" is
            each source's rate, summed over the passage.

        Returns
        -------
        DataFrame
            The columns are `dam`, `reach` and `predation`; with several predators, one for each in place of the last.
        """
        frame = self._frame(X)
        as_hazards = check_choice("kind", kind, ("fraction", "hazard")) == "hazard"
        return summary.mortality(self._spec, self._fit, self._rows(frame), frame.index, as_hazards)

    def true_survival(self) -> pd.DataFrame:
        """Each training cohort's true survival, shrunk from its estimate towards the model.

        Returns
        -------
        DataFrame
            `observed`, `expected` (μ), the true survival's posterior `mean` and `sd`, and one standard error of
            sampling on each side, `observed_lower` and `observed_upper`.
        """
        self._check_fitted()
        return summary.true_survival(self._spec, self._fit, self._table.index)

    def predation_rate(self, level: float = 0.95) -> pd.DataFrame:
        """The rate at which each prey is eaten, at the mean number of predators and the covariates' means.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The `rate` and its interval `lower` to `upper`, indexed by 100 numbers of prey over the training range. The
            rate is per unit of the time column, after which the columns' axis is named.
        """
        self._check_fitted()
        return summary.predation_rate(self._spec, self._data, self._fit, tail_of(level))

    def holling_parameters(self, X: Table = None, level: float = 0.95) -> pd.DataFrame:
        """Holling's attack rate, α / γ, and handling time, 1 / α.

        The attack rate is α for Type I, and α / γ² for Type III. With ``method="ml"`` the limits are by profile
        likelihood.

        Parameters
        ----------
        X : table, optional
            It needs only the columns of `alpha_by` and `gamma_by`. By default there is a row for each treatment, which
            is a combination of their training values, and is labelled by those.
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            For each row, `attack_rate` and `handling_time`, each with its `_lower` and `_upper` limit. Several
            predators add an outer level to the index.
        """
        self._check_fitted()
        columns = columns_of(self._spec.form)
        covariates = self._data.rows[:, columns.alpha : columns.predators]
        if X is None:
            first = np.sort(np.unique(covariates, axis=0, return_index=True)[1])
            covariates = covariates[first]
            index = feeding.treatment_labels(self._spec, covariates) if covariates.size else self._table.index[first]
        else:
            frame = self._frame(X)
            covariates = feeding.own_covariates(self._spec).read_new(frame, covariates)
            index = frame.index
        return feeding.holling_table(self._spec, self._fit, covariates, index, tail_of(level))

    def effect_test(self, columns: Columns = None) -> pd.Series:
        """Test that some covariates change neither α nor γ, by the likelihood ratio of two maximum-likelihood fits.

        With MCMC, each slope's row of `summary` is also a posterior contrast: the log of a ratio.

        Parameters
        ----------
        columns : column or list of columns, optional
            Some of `alpha_by` and `gamma_by`. By default, all of them.

        Returns
        -------
        Series
            `statistic`, its `df` and its `pvalue`. It prints with its null hypothesis.
        """
        self._check_fitted()
        named = (
            feeding.own_covariates(self._spec).labels
            if columns is None
            else find_columns(pd.DataFrame(columns=self._table.labels), columns, "columns")
        )
        return feeding.effect_test(self._spec, self._data, list(dict.fromkeys(named)))

    def feeding_curves(self, level: float = 0.95) -> pd.DataFrame:
        """The functional response: the prey that are expected to be eaten, or otherwise lost.

        A treatment is a combination of the time, predators and covariates; or past seven, of the factors alone.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            `eaten`, with its interval `lower` to `upper`, indexed by treatment and number of prey.
        """
        self._check_fitted()
        return feeding.feeding_curves(self._spec, self._data, self._fit, tail_of(level))

    def feeding_data(self) -> pd.DataFrame:
        """The training rows, as points to go with `feeding_curves`.

        Returns
        -------
        DataFrame
            Each row's `treatment`, its `prey`, and those `eaten`.
        """
        self._check_fitted()
        return feeding.feeding_data(self._spec, self._data, self._table.index)

    def training_data(self) -> tuple[pd.DataFrame, pd.Series]:
        """Copies of the data that were fitted.

        Returns
        -------
        tuple of DataFrame and Series
            The columns of time, prey and predators that the model has, and `y`.
        """
        self._check_fitted()
        rows = self._data.rows
        columns = {
            self._spec.prey: self._data.prey,
            self._spec.time: rows[:, TIME],
            **dict(zip(self._spec.predators, rows[:, predator_columns(self._spec)].T, strict=False)),
        }
        return self._labelled(
            {label: values for label, values in columns.items() if label is not None}, rows[:, OBSERVED]
        )

    def simulate(
        self,
        X: Table,
        n_paths: int = 1000,
        random_state: Seed = None,
        parameter_uncertainty: bool = True,
        *,
        start: float | None = None,
        without: Columns = (),
    ) -> Projection:
        """Pass a cohort through successive reaches. The survivors of each are the prey of the next.

        Parameters
        ----------
        X : table of shape (n_reaches, n_columns)
            The prey column is read in the first row only.
        n_paths : int, default=1000
            The number of simulated paths.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.
        parameter_uncertainty : bool, default=True
            Give each path its own draw of the parameters. Otherwise all use `params_`.
        start : float, optional
            The number of prey at the start, in place of the first row's.
        without : column or list of columns, default=()
            Predators to remove.

        Returns
        -------
        Projection
            The prey that survive each reach.
        """
        frame = self._frame(X)
        rng = make_rng(random_state)
        spec = self._spec
        scaling = self._fit.model.scaling
        n_paths = check_paths(n_paths, len(frame) + len(self._fit.centre))
        removed = find_columns(pd.DataFrame(columns=self._table.labels), without, "without")
        if not set(removed) <= set(spec.predators):
            raise ValueError(f"without must name some of the predators, {spec.predators}; got {without!r}.")
        frame = frame.copy()
        frame[removed] = 0.0
        rows = scaling.scaled(read_drivers(frame, spec, with_prey=False, training=self._data))
        if start is None and spec.prey is None:
            raise ValueError("This model has no prey column, so simulate needs start=.")
        first = frame.iloc[:1] if start is None else pd.DataFrame({"start": [check_number("start", start, 0)]})
        read = counts if spec.form.is_counted else non_negative
        prey = read(first, spec.prey if start is None else "start")[0]
        pool = self._fit.draws if parameter_uncertainty else self._fit.centre[None]
        drawn = pool[rng.integers(len(pool), size=n_paths)]
        drawn = dynamics.with_new_levels(spec, frame, rows, drawn, rng)
        arguments = spec.form, drawn, rows, prey, scaling.spread[PREY], rng
        paths = interruptibly(1000 * n_paths * len(rows), dynamics.project, *arguments, description="Paths")
        return make_projection(paths, frame.index, "prey")

    def _specify(self, frame: pd.DataFrame) -> Specification:
        return specify(
            frame,
            time=self.time,
            prey=self.prey,
            predators=self.predators,
            se=self.se,
            reach=self.reach,
            dam=self.dam,
            response=self.response,
            depletion=self.depletion,
            likelihood=self.likelihood,
            method=self.method,
            priors=self.priors,
            n_chains=self.n_chains,
            n_draws=self.n_draws,
            alpha_by=self.alpha_by,
            gamma_by=self.gamma_by,
            random=self.random,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.target_tags.positive_only = tags.regressor_tags.poor_score = True
        return tags

    def _read(self, frame: pd.DataFrame, y: Array) -> None:
        self._spec = self._specify(frame)
        self._data = read_data(self._spec, frame, y, self._table.target_name)

    def _learn(self, data: Data, labels: pd.Index, timeline: Timeline) -> None:
        spec = self._spec
        check_size(spec, len(data.rows))
        self._data = data
        self._fit = fit_cohorts(spec, data, make_rng(self.random_state))
        self._keep_estimates()
        if spec.alpha_by or spec.gamma_by:
            found = getattr(self, "posterior_", self.params_)
            warn_if_out_of_range({each.name: found[each.name] for each in spec.parameters if each.is_positive})
        fit_warnings.warn_if_overdispersed(spec, self._fit)

    def _fold_factors(self) -> list[Factor]:
        return self._spec.covariates.factors + self._spec.random

    def _score_rows(self, held_out: Data, labels: pd.Index) -> tuple[Array, Array]:
        own = covariate_columns(self._spec)
        warn_if_far(held_out.rows[:, own], self._data.rows[:, own], self._spec.covariates.names, labels)
        rows = self._fit.model.scaling.scaled(held_out.rows)
        return self._mean_of(rows), self._density_of(rows)

    def _keep_estimates(self) -> None:
        fit = self._fit
        if fit.maximum is None:
            self._keep_posterior(reported(self._spec, fit.model, self._chains()), self._effects())
            return
        self.loglik_ = fit.maximum.loglik
        self.aic_, self.aicc_ = information_criteria(self.loglik_, len(fit.maximum.se), len(self._data.rows))
        self.params_ = pd.Series(parameters.in_data_units(self._spec, fit.model.scaling, fit.centre), dtype=float)

    def _effects(self) -> dict[str, Array]:
        """The draws of each kind of random effect."""
        spec = self._spec
        if not spec.random:
            return {}
        effects = posterior.parameters_of(self._chains(), self._target())[..., sd_place(spec.form) + len(spec.random) :]
        return {
            name: effects[..., start : start + len(levels)]
            for (name, (_, levels)), start in zip(self._axes().items(), spec.effect_starts, strict=False)
        }

    def _axes(self) -> dict[str, tuple[str, list[Any]]]:
        return {
            f"random({column_name(each.label)})": (f"{column_name(each.label)}_level", each.levels)
            for each in self._spec.random
        }

    def _scored_unit(self) -> str | None:
        groups = " and ".join(column_name(each.label) for each in self._spec.random)
        return f"a new cohort of a fitted {groups}" if groups else None

    def _fit_from_format_1(self, old: Attributes) -> Attributes:
        return upgrade.from_format_1(old)

    def _facts(self) -> str:
        if self._fit.maximum is not None:
            return f"Log-likelihood {self.loglik_:.2f}, AICc {self.aicc_:.2f}."
        unit = self._scored_unit()
        scope = f"\nWAIC and LOO are about {unit}. For a new one, hold it out whole, with genuine_cv(X, y, groups=...)."
        return super()._facts() + (scope if unit else "")

    def _roles(self) -> dict[str, list[Column]]:
        spec = self._spec
        found = {"time": [spec.time], "prey": [spec.prey], "predators": spec.predators, "se": [spec.se]}
        found |= {
            "alpha_by": spec.alpha_by.labels,
            "gamma_by": spec.gamma_by.labels,
            "random": [each.label for each in spec.random],
        }
        return found | {
            name: term.labels for name, term in (("reach", spec.reach), ("dam", spec.dam)) if term is not None
        }

    @property
    def _scales(self) -> Scales:
        return Scales(probability_of_counts(self._data.prey) if self._spec.form.is_counted else None)

    def _weights_column(self) -> Column:
        return self.prey if getattr(LIKELIHOODS.get(self.likelihood), "is_counted", False) else None

    def _rows(self, frame: pd.DataFrame) -> Array:
        return self._fit.model.scaling.scaled(read_drivers(frame, self._spec, training=self._data))

    def _predict(self, frame: pd.DataFrame) -> Array:
        return self._mean_of(self._rows(frame))

    def _mean_of(self, rows: Array) -> Array:
        return prediction.mean_survival(self._spec.form, self._fit.point, rows)

    def _replicators(self, frame: pd.DataFrame) -> Iterator[tuple[Array, float]]:
        """For each row, its expected survival under each draw, and what sets its sampling error."""
        spec = self._spec
        form = spec.form
        errors = np.zeros(len(frame))
        if form.is_counted:
            errors = counts(frame, spec.prey)
        elif spec.se is not None and spec.se in frame.columns:
            errors = non_negative(frame, spec.se)
        means = prediction.survival_by_row(form, self._fit.draws, self._rows(frame))
        for error, mean in zip(watched(errors, "Rows"), means, strict=True):
            yield mean, error if form.is_counted else np.log1p((error / max(mean.mean(), 1e-150)) ** 2)

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        form = self._spec.form
        if not with_noise:
            blocks = prediction.survival_blocks(form, self._fit.draws, self._rows(frame))
            return np.vstack([np.quantile(block, [tail, 1 - tail], axis=0).T for block in blocks])
        tau = self._fit.draws[:, TAU]
        return np.array([prediction.interval(form, mean, tau, error, tail) for mean, error in self._replicators(frame)])

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        out = np.empty((len(frame), n_samples))
        tau = self._fit.draws[:, TAU]
        for row, (mean, error) in zip(out, self._replicators(frame), strict=True):
            chosen = rng.integers(len(tau), size=n_samples)
            row[:] = prediction.replicate(self._spec.form, mean[chosen], tau[chosen], error, rng)
        return out

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        return self._density_of(add_observations(self._rows(frame), frame, y, "y", self._spec))

    def _density_of(self, rows: Array) -> Array:
        blocks = prediction.pointwise_blocks(self._spec.form, self._fit.draws, rows)
        return np.concatenate([special.logsumexp(table[0], axis=0) for table in blocks]) - np.log(len(self._fit.draws))

    def _chains(self) -> Array:
        assert self._fit.chains is not None
        return self._fit.chains

    def _observations(self) -> Observations:
        return Observations(self._data.rows[:, OBSERVED], self._fit.model.places, self._spec.form.is_counted, 0.0)

    def _target(self) -> Target:
        return self._fit.model.target(self._spec)

    def _log_likelihood(self, draws: Array) -> Array:
        drawn = posterior.parameters_of(draws, self._target())
        return np.hstack(
            [table[0].copy() for table in prediction.pointwise_blocks(self._spec.form, drawn, self._fit.model.rows)]
        )

    def _discrepancies(self, draws: Array, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
        drawn = posterior.parameters_of(draws, self._target())
        return prediction.discrepancies(self._spec.form, drawn, self._fit.model.rows, rng)

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        drawn = np.ones((size, len(self._fit.centre)))
        for each, row in zip(self._spec.parameters, self._fit.model.priors, strict=True):
            drawn[:, each.place] = priors.prior_quantiles(row, rng.random(size))
        return parameters.in_data_units(self._spec, self._fit.model.scaling, drawn)
