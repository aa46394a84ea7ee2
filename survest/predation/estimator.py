"""The predation estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from survest._bayes import mode, priors, sampler
from survest._bayes.estimator import PREDICTIVE_DRAWS, BayesianEstimator, rank_correlation, spaced
from survest._bayes.target import Target, Whitening
from survest._core.arguments import check_choice, check_flag, check_level, check_limit, check_number, make_rng
from survest._core.estimator import information_criteria, row_blocks
from survest._core.notices import listing, warn
from survest._core.projection import Projection, check_paths, make_projection
from survest._core.tables import check_distinct_roles, check_free_names, column_name, find_columns, find_optional
from survest._core.types import Array, Column, Columns, Seed, State, Table
from survest._core.values import canonical_order, check_enough_rows, non_negative
from survest.exceptions import ConvergenceWarning, FitError, IdentifiabilityWarning
from survest.predation import cohorts, dynamics, likelihoods, parameters, posterior, predictive
from survest.predation.likelihoods import BETA, LIKELIHOODS
from survest.predation.responses import NONE, OBSERVED, PREY, RESPONSES, TYPE2, VARIANCE, hazard_table

MAX_ROWS = 20_000
MAX_COVARIATES = 50
_WARM_UP = (80,)
# A coordinate whose standard error is above this is on a ridge, or running off to a bound.
_WIDEST = 3.0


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
        The covariates of ln λr and of ln λd. () is an intercept alone, and None no such term.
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
        Draws in each chain. By default sampling goes on until R-hat <= 1.01 and bulk ESS >= 400.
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
        is_sampled = check_choice("method", self.method, ("mcmc", "ml")) == "mcmc"
        n_chains, n_draws = self._check_sampling()
        model = self._find_model(frame)
        names = parameters.parameter_names(model)
        given = priors.check_priors(self.priors, names)
        if given and not is_sampled:
            raise ValueError("priors are not used by method='ml'. Remove them, or use method='mcmc'.")
        check_enough_rows(len(frame), len(names) + 1)
        rows = cohorts.add_observations(cohorts.read_drivers(frame, model), frame, target, self._target_name, model)
        cohorts.check_design(rows, frame.index, model, self._target_name)
        order = canonical_order(rows)
        model |= parameters.scaling(rows[order], model, given)
        self._model: State = {**model, "priors": parameters.prior_table(model, given), "is_sampled": is_sampled}
        self._training = {"rows": cohorts.scaled(rows[order], model), "y": target[order], "places": np.argsort(order)}
        self._training |= {"log_jacobian": 0.0, "is_discrete": model["form"][2] != BETA}
        if model["prey"] is not None:  # for figures only, so a column that the model does not use may hold anything
            self._training["prey"] = pd.to_numeric(frame[model["prey"]], errors="coerce").to_numpy(float, copy=True)
        density = self._target()
        peak, height, converged = mode.find_mode(density, parameters.starting_points(self._model, rows))
        if not height > -1e12:
            raise FitError("The likelihood is zero wherever it was tried. Check the units of time, and any priors.")
        root, is_flat = mode.curvature_root(density, peak, _WIDEST)
        if is_sampled:
            self._sample_from(Whitening(peak, np.ones(len(peak)), root), n_chains, n_draws)
        else:
            self._keep_maximum(peak, height, root, is_flat, converged)
        return self

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior's summary. With ``method="ml"``: `estimate`, `se`, and an interval normal in the logs."""
        self._check_fitted()
        if self._model["is_sampled"]:
            return super().summary(level)
        half = special.ndtri(1 - check_level(level)) * self._fit["se"]
        is_log = np.array(parameters.places(self._model)) < 0
        lower, upper = (np.where(is_log, self.params_ * np.exp(h * is_log), self.params_ + h) for h in (-half, half))
        se = self._fit["se"] * np.where(is_log, self.params_, 1.0)
        return pd.DataFrame({"estimate": self.params_, "se": se, "lower": lower, "upper": upper})

    def mortality(self, X: Table, kind: str = "fraction") -> pd.DataFrame:
        """Mortality by source, in the columns `dam`, `reach` and `predation`.

        With ``kind="fraction"``, the share of the cohort that dies, divided among the sources in proportion
        to their hazards: rows sum to ``1 - predict(X)``. With ``kind="hazard"``, each source's rate summed
        over the passage.
        """
        frame = self._frame(X)
        parts = []
        check_choice("kind", kind, ("fraction", "hazard"))
        for hazards in self._hazards(self._rows(frame), self._fit["point"]):
            total = np.maximum(hazards.sum(axis=0), 1e-300)
            parts.append((hazards if kind == "hazard" else hazards / total * -np.expm1(-total)).mean(axis=1).T)
        return pd.DataFrame(np.vstack(parts), index=frame.index, columns=["dam", "reach", "predation"])

    def true_survival(self) -> pd.DataFrame:
        """Each training cohort's true survival, shrunk from its estimate towards the model.

        The columns are `observed`, `expected` (μ), and the true survival's posterior `mean` and `sd`.
        """
        self._check_fitted()
        rows = self._training["rows"][self._training["places"]]
        mean, square = np.hstack([table[1:].mean(axis=1) for table in self._pointwise_blocks(rows, self._fit["point"])])
        columns = {"observed": rows[:, OBSERVED], "expected": self._mean(rows), "mean": mean}
        return pd.DataFrame({**columns, "sd": np.sqrt(np.maximum(square - mean**2, 0))}, index=self._index)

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
        model = self._model
        n_paths = check_paths(n_paths, len(frame) + self._fit["draws"].shape[1])
        rows = cohorts.scaled(cohorts.read_drivers(frame, model, with_prey=False), model)
        if start is None and model["prey"] is None:
            raise ValueError("This model has no prey column, so simulate needs start=.")
        first = frame.iloc[:1] if start is None else pd.DataFrame({"start": [check_number("start", start, 0)]})
        prey = (non_negative if model["form"][2] == BETA else cohorts.counts)(
            first, model["prey"] if start is None else "start"
        )
        pool = self._fit["draws"] if parameter_uncertainty else self._fit["centre"][None]
        drawn = pool[rng.integers(len(pool), size=n_paths)]
        paths = dynamics.project(model["form"], drawn, rows, prey[0], model["spread"][PREY], rng)
        return make_projection(paths, frame.index, "prey")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.target_tags.positive_only = tags.regressor_tags.poor_score = True
        return tags

    def _find_model(self, frame: pd.DataFrame) -> State:
        response = RESPONSES.index(check_choice("response", self.response, RESPONSES))
        likelihood = LIKELIHOODS.index(check_choice("likelihood", self.likelihood, LIKELIHOODS))
        if response == NONE and self.reach is None and self.dam is None:
            raise ValueError("With response='none', reach=None and dam=None, nothing causes mortality.")
        if likelihood != BETA and self.se is not None:
            raise ValueError(f"se is not used by likelihood={self.likelihood!r}. Remove it, or use likelihood='beta'.")
        needs_prey = response >= TYPE2 or likelihood != BETA
        if needs_prey and self.prey is None:
            raise ValueError("prey must name a column, for this response and likelihood.")
        has_prey = needs_prey or self.prey in frame.columns or self.prey in range(frame.shape[1])
        model: State = {
            "time": find_optional(frame, self.time if response != NONE or self.reach is not None else None, "time"),
            "prey": find_optional(frame, self.prey if has_prey else None, "prey"),
            "predators": find_optional(frame, self.predators if response != NONE else None, "predators"),
            "se": find_optional(frame, self.se, "se"),
            "reach": find_columns(frame, self.reach, "reach"),
            "dam": find_columns(frame, self.dam, "dam"),
        }
        check_distinct_roles(**{role: [model[role]] for role in ("time", "predators", "se", *["prey"] * needs_prey)})
        check_distinct_roles(se=[model["se"]], covariates=model["reach"] + model["dam"])
        check_free_names(map(column_name, model["reach"] + model["dam"]), ["intercept"])
        check_limit(len(model["reach"] + model["dam"]), MAX_COVARIATES, "covariates")
        sizes = (
            0 if given is None else 1 + len(model[term]) for term, given in (("reach", self.reach), ("dam", self.dam))
        )
        return {**model, "form": (response, check_flag("depletion", self.depletion), likelihood, *sizes)}

    def _target(self) -> Target:
        model = self._model
        return posterior.make_target(model["form"], model["priors"], self._training["rows"], model["is_sampled"])

    def _parameters_of(self, draws: Array) -> Array:
        flat = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]))
        return posterior.parameters_of(flat, self._target().data).reshape(*draws.shape[:-1], -1)

    def _sample_from(self, whitening: Whitening, n_chains: int, n_draws: int | None) -> None:
        def reported(draws: Array) -> dict[str, Array]:
            return parameters.in_data_units(self._parameters_of(draws), self._model)

        rng = make_rng(self.random_state)
        target = self._target()
        starts = whitening.forward(rng.uniform(-1, 1, (n_chains, len(whitening.centre))))
        starts[[not np.isfinite(target.evaluate(start)[0]) for start in starts]] = whitening.centre
        chains = sampler.Chains(target, whitening, starts, rng)
        self._draws = sampler.sample(chains, _WARM_UP, n_draws, reported)
        by_chain = self._parameters_of(self._draws)
        every = np.concatenate(by_chain)
        draws = every[spaced(len(every), PREDICTIVE_DRAWS)]
        self._fit: State = {"centre": np.median(every, axis=0), "draws": draws, "point": draws}
        self._keep_posterior(parameters.in_data_units(by_chain, self._model), {})

    def _keep_maximum(self, peak: Array, height: float, root: Array, is_flat: Array, converged: bool) -> None:
        centre = self._parameters_of(peak)
        names = np.array(parameters.parameter_names(self._model))
        if not converged:
            warn(ConvergenceWarning, "The optimiser stopped while the likelihood was still rising. Try method='mcmc'.")
        if is_flat.any():
            warn(
                IdentifiabilityWarning,
                f"The likelihood is flat in {listing(names[is_flat])}: the estimate is on a ridge, or is running off "
                "to 0 or infinity, and its interval means little. Drop that term, or use method='mcmc'.",
            )

        def on_normal_scale(points: Array) -> Array:
            found = parameters.in_data_units(self._parameters_of(points), self._model)
            return np.column_stack([np.log(v) if k in ("alpha", "gamma", "tau") else v for k, v in found.items()])

        changes = (on_normal_scale(peak + 1e-4 * root) - on_normal_scale(peak - 1e-4 * root)) / 2e-4
        draws = self._parameters_of(peak + predictive.normal_points(len(peak)) @ root)
        self._fit = {"centre": centre, "draws": draws, "point": centre[None], "se": np.linalg.norm(changes, axis=0)}
        self.loglik_ = float(height)
        self.aic_, self.aicc_ = information_criteria(self.loglik_, len(peak), len(self._index))
        self.params_ = pd.Series(parameters.in_data_units(centre, self._model), dtype=float)

    def _facts(self) -> str:
        is_sampled = self._model["is_sampled"]
        return super()._facts() if is_sampled else f"Log-likelihood {self.loglik_:.2f}, AICc {self.aicc_:.2f}."

    def _rows(self, frame: pd.DataFrame) -> Array:
        return cohorts.scaled(cohorts.read_drivers(frame, self._model), self._model)

    def _hazards(self, rows: Array, draws: Array) -> Iterator[Array]:
        return (hazard_table(self._model["form"], draws, rows[block]) for block in row_blocks(len(rows), len(draws)))

    def _pointwise_blocks(self, rows: Array, draws: Array) -> Iterator[Array]:
        blocks = row_blocks(len(rows), len(draws))
        return (likelihoods.pointwise(self._model["form"], draws, rows[block]) for block in blocks)

    def _survivals(self, rows: Array, draws: Array) -> Iterator[Array]:
        return (np.exp(-hazards.sum(axis=0)) for hazards in self._hazards(rows, draws))

    def _mean(self, rows: Array) -> Array:
        return np.concatenate([block.mean(axis=0) for block in self._survivals(rows, self._fit["point"])])

    def _predict(self, frame: pd.DataFrame) -> Array:
        return self._mean(self._rows(frame))

    def _replicators(self, frame: pd.DataFrame) -> Iterator[tuple[Array, float]]:
        """For each row, its expected survival under each draw, and what sets its sampling error."""
        model = self._model
        errors = np.zeros(len(frame))
        if model["form"][2] != BETA:
            errors = cohorts.counts(frame, model["prey"])
        elif model["se"] is not None and model["se"] in frame.columns:
            errors = non_negative(frame, model["se"])
        means = (column for block in self._survivals(self._rows(frame), self._fit["draws"]) for column in block.T)
        for mean, error in zip(means, errors, strict=True):
            yield mean, np.log1p((error / max(mean.mean(), 1e-150)) ** 2) if model["form"][2] == BETA else error

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        if not with_noise:
            blocks = self._survivals(self._rows(frame), self._fit["draws"])
            return np.vstack([np.quantile(block, [tail, 1 - tail], axis=0).T for block in blocks])
        kind = self._model["form"][2]
        tau = self._fit["draws"][:, -1]
        return np.array([predictive.interval(kind, mean, tau, error, tail) for mean, error in self._replicators(frame)])

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        out = np.empty((len(frame), n_samples))
        tau = self._fit["draws"][:, -1]
        for row, (mean, error) in zip(out, self._replicators(frame), strict=True):
            chosen = rng.integers(len(tau), size=n_samples)
            row[:] = predictive.replicate(self._model["form"][2], mean[chosen], tau[chosen], error, rng)
        return out

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        rows = cohorts.add_observations(self._rows(frame), frame, y, "y", self._model)
        draws = self._fit["draws"]
        sums = [special.logsumexp(table[0], axis=0) for table in self._pointwise_blocks(rows, draws)]
        return np.concatenate(sums) - np.log(len(draws))

    def _log_likelihood(self, draws: Array) -> Array:
        blocks = self._pointwise_blocks(self._training["rows"], self._parameters_of(draws))
        return np.hstack([table[0].copy() for table in blocks])

    def _discrepancies(self, draws: Array, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
        rows = self._training["rows"]
        drawn = self._parameters_of(draws)
        kind = self._model["form"][2]
        mean = np.hstack(list(self._survivals(rows, drawn)))
        tau = drawn[:, -1:]
        sd = np.sqrt(predictive.variance(kind, mean, tau, rows[:, VARIANCE]) + 1e-300)
        for y in (rows[:, OBSERVED], predictive.replicate(kind, mean, tau, rows[:, VARIANCE], rng)):
            residuals = (y - mean) / sd
            found = {"chi_squared": np.sum(residuals**2, axis=1), "spearman": rank_correlation(residuals, mean)}
            yield {**found, "largest_residual": np.abs(residuals).max(axis=1)}

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        drawn = np.ones((size, len(self._fit["centre"])))
        for j, row in zip(parameters.places(self._model), self._model["priors"], strict=True):
            drawn[:, j] = priors.prior_quantiles(row, rng.random(size))
        return parameters.in_data_units(drawn, self._model)
