"""How a fitted stage model keeps the contract of every estimator, and of the Bayesian ones."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from survest._bayes.draws import PREDICTIVE_DRAWS, spaced
from survest._bayes.estimator import BayesianEstimator, Observations
from survest._bayes.target import Target
from survest._core.arguments import make_rng
from survest._core.covariates import Factor
from survest._core.estimator import TableShape, row_blocks
from survest._core.roles import warn_if_far
from survest._core.storage import Attributes
from survest._core.tables import find_columns
from survest._core.types import Array, Column, Columns, Seed
from survest._core.values import numbers
from survest.stages import (
    counts,
    doubts,
    fitting,
    laplace,
    parameters,
    posterior,
    predictive,
    projections,
    selection,
    tables,
    upgrade,
)
from survest.stages import layout as at
from survest.stages.forms import FORMS, Rates
from survest.stages.scaling import held_out_rows, read_rows
from survest.stages.specification import MAX_ROWS, Specification


class BaseStageModel(BayesianEstimator):
    """The hooks behind `StageSurvivalModel`, whose `fit` sets the three records."""

    _max_rows = MAX_ROWS
    _spec: Specification
    _data: counts.Data
    _fit: fitting.Fit
    adults: Column
    juveniles: Column
    covariates: Columns
    year: Column
    form: str
    random_state: Seed

    @functools.cached_property
    def states_(self) -> pd.DataFrame:
        """For each training row, the true `adults`, `juveniles`, `next_adults` and `survival`, with 95% intervals."""
        self._check_fitted()
        return tables.states_table(self._spec, self._fit, self._table.index)

    @functools.cached_property
    def survival_(self) -> Array:
        """Each training row's posterior mean survival."""
        return self.states_["survival"].to_numpy(copy=True)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.target_tags.positive_only = tags.regressor_tags.poor_score = True
        return tags

    def _specify(self, frame: pd.DataFrame) -> Specification:
        raise NotImplementedError

    def _learn(self, steps: counts.Data, labels: pd.Index) -> None:
        self._data = counts.joined(self._spec, steps, labels, self._table.target_name)
        self._fit = fitting.fit_stages(self._spec, self._data, make_rng(self.random_state))
        self._publish()

    def _read_for_folds(self, frame: pd.DataFrame, y: Array) -> list[Factor]:
        """The steps are not joined here, or a training row would take a missing count from a held-out one."""
        frame, target = self._start_fit(frame, y)
        self._spec = self._specify(frame)
        self._data = counts.read_steps(self._spec, frame, target, self._table.target_name)
        return self._spec.covariates.factors

    def _held_out(self, train: Array, test: Array) -> tuple[Array, Array]:
        fold: BaseStageModel = clone(self)  # so that every fold starts from the same state of a generator
        return fold._fit_and_score(self._spec, self._data, self._table, train, test)

    def _fit_and_score(
        self, spec: Specification, whole: counts.Data, table: TableShape, train: Array, test: Array
    ) -> tuple[Array, Array]:
        self._spec = spec
        self._table = table
        self._learn(whole.take(train), table.index[train])
        held_out = whole.take(test)
        self._warn_if_far(self._amounts(held_out), table.index[test])
        rows = held_out_rows(spec, self._fit.model.scaling, held_out)
        return self._mean_of(rows), predictive.log_density(self._fit.model, self._fit.draws, rows, held_out.y)

    def _publish(self) -> None:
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
        doubts.warn_if_poor(fit.weight_spread)
        if "adults" in spec.density and "adults" not in spec.priors and not spec.selects:
            doubts.warn_if_marginal(self.posterior_["adults"])
        rows = fit.model.rows
        rates = fit.draws.take(spaced(len(fit.draws), 100)).rates(fit.model.settings, rows)
        survival = rates.survival(rows[:, at.ADULTS], rows[:, at.JUVENILES]).mean(axis=0)
        doubts.warn_if_pressed(survival, self._data.adults, self._data.juveniles, self._data.y)

    def _fit_from_format_1(self, old: Attributes) -> Attributes:
        return upgrade.from_format_1(old)

    def _rows(self, frame: pd.DataFrame) -> Array:
        rows = read_rows(frame, self._spec, self._fit.model.scaling)
        self._warn_if_far({label: numbers(frame, label) for label in self._amounts(self._data)}, frame.index)
        return rows

    def _amounts(self, data: counts.Data) -> dict[Column, Array]:
        """The predictors of survival that are not factors, in the data's units."""
        spec = self._spec
        found = projections.training_covariates(spec, data)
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
        return super()._facts() + method + advice * bool(self._spec.density)

    @property
    def _allows_missing_y(self) -> bool:
        return self.year is not None

    def _scorable(self, frame: pd.DataFrame) -> Array:
        if self.year is None:
            return super()._scorable(frame)
        covariates = self.covariates if getattr(FORMS.get(self.form), "has_predictors", False) else ()
        labels = find_columns(frame, [self.adults, self.juveniles], "adults and juveniles") + find_columns(
            frame, covariates, "covariates"
        )
        return frame[labels].notna().all(axis=1).to_numpy()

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
            adults, juveniles = predictive.priors_of(self._fit.model, self._fit.draws, rows[block])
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
            return predictive.quantiles(self._fit.model, self._fit.draws, rows, ends)
        scaled = self._at_counts(rows, lambda rates, *counted: np.quantile(rates.step(*counted), ends, axis=0).T)
        return scaled * self._fit.model.scaling.unit

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        return predictive.sample(self._fit.model, self._fit.draws, self._rows(frame), n_samples, rng)

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        counts.check_counts(y, frame.index, "y", self._spec)
        return predictive.log_density(self._fit.model, self._fit.draws, self._rows(frame), y)

    def _chains(self) -> Array:
        return fitting.whole_chains(self._spec, self._fit)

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
        return fitting.left_out_densities(self._spec, self._fit.model, draws)

    def _discrepancies(self, draws: Array, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
        model = self._fit.model
        sd = posterior.parameters_of(self._spec, model, draws).shared[:, [at.ADULTS_SD]]
        states = posterior.states_of(self._spec, model, draws)
        return predictive.discrepancies(model, states, sd, rng)

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        return parameters.prior_draws(self._spec, self._fit.model, size, rng)
