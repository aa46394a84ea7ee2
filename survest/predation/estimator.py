"""The predation estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from survest._bayes import priors
from survest._bayes.estimator import BayesianEstimator, Observations
from survest._bayes.target import Target
from survest._core.arguments import check_choice, check_level, check_number, make_rng
from survest._core.estimator import information_criteria
from survest._core.parallel import watched
from survest._core.projection import Projection, check_paths, make_projection
from survest._core.storage import Attributes
from survest._core.types import Array, Column, Columns, Seed, Table
from survest._core.values import non_negative
from survest._core.waiting import interruptibly
from survest.predation import cohorts, doubts, dynamics, fitting, parameters, posterior, predictive, tables, upgrade
from survest.predation.forms import OBSERVED, PREDATORS, PREY, TAU, TIME
from survest.predation.specification import MAX_ROWS, specify


class TypeIISurvivalRegressor(BayesianEstimator):
    """Survival of cohorts that swamp their predators, from estimates that have standard errors.

    Faulkner, Buhle and Scheuerell (2015): expected survival is μ = exp(-λd - (λr + αP / (N + γ)) t). True
    survival is Beta(μτ, (1 - μ)τ), and its estimate `y` is lognormal around that, so it may exceed 1.

    Parameters
    ----------
    time, prey : column, default=0 and 1
        The time t in the reach, and the number of prey N at its start.
    predators : column or None, default=2
        The number of predators P. None is one predator.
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
    priors : dict of parameter name to frozen SciPy distribution, optional
        In the data's units. The defaults are weak, and free of units.
    n_chains : int, default=4
    n_draws : int, optional
        Draws in each chain. By default sampling goes on until R-hat <= 1.01, and bulk and tail ESS >= 400.
    random_state : int, Generator or RandomState, optional

    Attributes
    ----------
    params_ : Series
        Posterior medians, or maximum-likelihood estimates, in the data's units: `reach_intercept`,
        `reach_<column>`, the same for the dam, `alpha`, `gamma` and `tau`.
    posterior_ : dict of name to ndarray of shape (n_chains, n_draws)
        With MCMC.
    loglik_, aic_, aicc_ : float
        With maximum likelihood.

    Examples
    --------
    >>> from survest.datasets import make_smolt_survival
    >>> X, y = make_smolt_survival(random_state=0)
    >>> model = TypeIISurvivalRegressor(time="travel_time", prey="smolts", predators="terns", se="survival_se")
    >>> model.set_params(method="ml").fit(X, y).params_.index.tolist()
    ['reach_intercept', 'alpha', 'gamma', 'tau']
    """

    _max_rows = MAX_ROWS

    def __init__(
        self,
        *,
        time: Column = 0,
        prey: Column = 1,
        predators: Column = 2,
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

    def fit(self, X: Table, y: Table) -> Self:
        """Fit to cohorts `X`, of shape (n_rows, n_columns), and their survival `y`, as a fraction."""
        frame, target = self._start_fit(X, y)
        self._spec = specify(frame, **self._arguments(TypeIISurvivalRegressor))
        self._data = cohorts.read_data(self._spec, frame, target, self._table.target_name)
        self._fit = fitting.fit_cohorts(self._spec, self._data, make_rng(self.random_state))
        self._publish()
        doubts.warn_if_overdispersed(self._spec, self._fit)
        return self

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior's summary. With ``method="ml"``: `estimate`, `se`, and a profile-likelihood interval."""
        self._check_fitted()
        if self._fit.maximum is None:
            return super().summary(level)
        return tables.maximum_summary(self._spec, self._data, self._fit, self.params_, check_level(level))

    def mortality(self, X: Table, kind: str = "fraction") -> pd.DataFrame:
        """Mortality by source, in the columns `dam`, `reach` and `predation`.

        With ``kind="fraction"``, the share of the cohort that dies, divided among the sources in proportion
        to their hazards: rows sum to ``1 - predict(X)``. With ``kind="hazard"``, each source's rate summed
        over the passage.
        """
        frame = self._frame(X)
        as_hazards = check_choice("kind", kind, ("fraction", "hazard")) == "hazard"
        return tables.mortality(self._spec, self._fit, self._rows(frame), frame.index, as_hazards)

    def true_survival(self) -> pd.DataFrame:
        """Each training cohort's true survival, shrunk from its estimate towards the model.

        The columns are `observed`, `expected` (μ), the true survival's posterior `mean` and `sd`, and one
        standard error of sampling on each side, `observed_lower` and `observed_upper`.
        """
        self._check_fitted()
        return tables.true_survival(self._spec, self._fit, self._table.index)

    def predation_rate(self, level: float = 0.95) -> pd.DataFrame:
        """The `rate` at which each prey is eaten, with its interval `lower` to `upper`, at the mean predators.

        It is indexed by 100 numbers of prey over the training range. The rate is per unit of the time column,
        after which the columns' axis is named.
        """
        self._check_fitted()
        return tables.predation_rate(self._spec, self._data, self._fit, check_level(level))

    def training_data(self) -> tuple[pd.DataFrame, pd.Series]:
        """The columns of time, prey and predators that the model has, and `y`."""
        self._check_fitted()
        rows = self._data.rows
        columns = {
            self._spec.prey: self._data.prey,
            self._spec.time: rows[:, TIME],
            self._spec.predators: rows[:, PREDATORS],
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
    ) -> Projection:
        """Pass a cohort through successive reaches. The survivors of each are the prey of the next.

        Parameters
        ----------
        X : table of shape (n_reaches, n_columns)
            The prey column is read in the first row only.
        n_paths : int, default=1000
        random_state : int, Generator or RandomState, optional
        parameter_uncertainty : bool, default=True
            Give each path its own draw of the parameters. Otherwise all use `params_`.
        start : float, optional
            The number of prey at the start, in place of the first row's.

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
        rows = scaling.scaled(cohorts.read_drivers(frame, spec, with_prey=False, training=self._data))
        if start is None and spec.prey is None:
            raise ValueError("This model has no prey column, so simulate needs start=.")
        first = frame.iloc[:1] if start is None else pd.DataFrame({"start": [check_number("start", start, 0)]})
        read = cohorts.counts if spec.form.is_counted else non_negative
        prey = read(first, spec.prey if start is None else "start")[0]
        pool = self._fit.draws if parameter_uncertainty else self._fit.centre[None]
        drawn = pool[rng.integers(len(pool), size=n_paths)]
        arguments = spec.form, drawn, rows, prey, scaling.spread[PREY], rng
        paths = interruptibly(1000 * n_paths * len(rows), dynamics.project, *arguments, description="Paths")
        return make_projection(paths, frame.index, "prey")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.target_tags.positive_only = tags.regressor_tags.poor_score = True
        return tags

    def _publish(self) -> None:
        fit = self._fit
        if fit.maximum is None:
            self._keep_posterior(fitting.reported(self._spec, fit.model, self._chains()), {})
            return
        self.loglik_ = fit.maximum.loglik
        self.aic_, self.aicc_ = information_criteria(self.loglik_, len(fit.maximum.se), len(self._data.rows))
        self.params_ = pd.Series(parameters.in_data_units(self._spec, fit.model.scaling, fit.centre), dtype=float)

    def _fit_from_format_1(self, old: Attributes) -> Attributes:
        return upgrade.from_format_1(old)

    def _facts(self) -> str:
        is_sampled = self._fit.maximum is None
        return super()._facts() if is_sampled else f"Log-likelihood {self.loglik_:.2f}, AICc {self.aicc_:.2f}."

    def _roles(self) -> dict[str, list[Column]]:
        spec = self._spec
        found = {"time": [spec.time], "prey": [spec.prey], "predators": [spec.predators], "se": [spec.se]}
        return found | {
            name: term.labels for name, term in (("reach", spec.reach), ("dam", spec.dam)) if term is not None
        }

    def _rows(self, frame: pd.DataFrame) -> Array:
        return self._fit.model.scaling.scaled(cohorts.read_drivers(frame, self._spec, training=self._data))

    def _predict(self, frame: pd.DataFrame) -> Array:
        return predictive.mean_survival(self._spec.form, self._fit.point, self._rows(frame))

    def _replicators(self, frame: pd.DataFrame) -> Iterator[tuple[Array, float]]:
        """For each row, its expected survival under each draw, and what sets its sampling error."""
        spec = self._spec
        form = spec.form
        errors = np.zeros(len(frame))
        if form.is_counted:
            errors = cohorts.counts(frame, spec.prey)
        elif spec.se is not None and spec.se in frame.columns:
            errors = non_negative(frame, spec.se)
        blocks = predictive.survival_blocks(form, self._fit.draws, self._rows(frame))
        for error, mean in zip(
            watched(errors, "Rows"), (column for block in blocks for column in block.T), strict=True
        ):
            yield mean, error if form.is_counted else np.log1p((error / max(mean.mean(), 1e-150)) ** 2)

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        form = self._spec.form
        if not with_noise:
            blocks = predictive.survival_blocks(form, self._fit.draws, self._rows(frame))
            return np.vstack([np.quantile(block, [tail, 1 - tail], axis=0).T for block in blocks])
        tau = self._fit.draws[:, TAU]
        return np.array([predictive.interval(form, mean, tau, error, tail) for mean, error in self._replicators(frame)])

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        out = np.empty((len(frame), n_samples))
        tau = self._fit.draws[:, TAU]
        for row, (mean, error) in zip(out, self._replicators(frame), strict=True):
            chosen = rng.integers(len(tau), size=n_samples)
            row[:] = predictive.replicate(self._spec.form, mean[chosen], tau[chosen], error, rng)
        return out

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        rows = cohorts.add_observations(self._rows(frame), frame, y, "y", self._spec)
        blocks = predictive.pointwise_blocks(self._spec.form, self._fit.draws, rows)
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
            [table[0].copy() for table in predictive.pointwise_blocks(self._spec.form, drawn, self._fit.model.rows)]
        )

    def _discrepancies(self, draws: Array, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
        drawn = posterior.parameters_of(draws, self._target())
        return predictive.discrepancies(self._spec.form, drawn, self._fit.model.rows, rng)

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        drawn = np.ones((size, len(self._fit.centre)))
        for j, row in zip(parameters.places(self._spec), self._fit.model.priors, strict=True):
            drawn[:, j] = priors.prior_quantiles(row, rng.random(size))
        return parameters.in_data_units(self._spec, self._fit.model.scaling, drawn)
