"""The stage-structured state-space estimator."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from survest._bayes import priors, sampler
from survest._bayes.estimator import PREDICTIVE_DRAWS, BayesianEstimator
from survest._bayes.target import Target
from survest._core.arguments import (
    check_choice,
    check_count,
    check_flag,
    check_level,
    check_limit,
    check_number,
    make_rng,
)
from survest._core.estimator import row_blocks
from survest._core.projection import Projection, check_paths, make_projection
from survest._core.tables import (
    check_distinct_roles,
    check_free_names,
    column_name,
    find_column,
    find_columns,
    find_optional,
)
from survest._core.types import Array, Column, Columns, Seed, State, Table
from survest._core.values import check_enough_rows, group_labels
from survest.stages import counts, doubts, integrals, parameters, posterior, predictive, projections, selection
from survest.stages import layout as at

MAX_ROWS = 5000
MAX_COVARIATES = 30
_WARM_UP = (50, 120)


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
        n_chains, n_draws = self._check_sampling()
        model = self._find_model(frame)
        rng = make_rng(self.random_state)
        names = parameters.global_names(model)
        given = priors.check_priors(self.priors, [*(names[j] for j in model["estimated"]), "sigma"])
        check_enough_rows(len(frame), 4 + len(model["density"]) + len(model["covariates"]))
        scaling, self._training = counts.training_table(frame, target, self._target_name, model, self.form == "yearly")
        rows = self._training["rows"]
        model = model | scaling
        censored = parameters.is_censored(model, target)
        self._training |= {"log_jacobian": -np.sum(~censored) * np.log(model["unit"]), "is_discrete": censored.any()}
        model["priors"] = parameters.prior_table(model, rows, given, self.select)
        self._model: State = model | parameters.settings(model, rows)
        whitening = parameters.first_whitening(self._model, rows)
        starts = whitening.forward(rng.uniform(-1, 1, (n_chains, len(whitening.centre))))
        chains = sampler.Chains(self._target(), whitening, starts, rng)
        self._draws = sampler.sample(chains, _WARM_UP, n_draws, self._reported_of)
        self._describe(chains)
        if "adults" in model["density"] and "adults" not in given and not self.select:
            doubts.warn_if_marginal(self.posterior_["adults"])
        return self

    def predict_survival(self, X: Table) -> Array:
        """The posterior mean of survival at each row's own counts and covariates, of shape (n_rows,)."""
        return self._at_counts(self._frame(X), lambda rates, *counted: rates.survival(*counted).mean(axis=0))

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
        recruitment : float or fitted HeteroscedasticStockRecruit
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
        arguments = recruitment, covariates, recruit_covariates, site, check_level(level)
        return projections.equilibrium_table(self._model, self._fit["draws"], *arguments)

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
        recruitment : fitted HeteroscedasticStockRecruit, optional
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
        draws = self._fit["draws"]
        n_paths = check_paths(n_paths, len(frame) + draws["sites"][0].size + draws["years"].shape[1])
        if recruitment is not None:
            projections.check_recruitment(recruitment)
        if not parameter_uncertainty:
            draws = {name: np.median(values, axis=0, keepdims=True) for name, values in draws.items()}
        draws = predictive.taken(draws, rng.integers(len(draws["shared"]), size=n_paths))
        paths = projections.site_paths(
            frame, self._model, draws, recruitment, check_count("lag", lag), parameter_uncertainty, rng
        )
        sites = None if self._model["site"] is None else group_labels(frame, self._model["site"])
        return make_projection(paths, frame.index, "adults", sites)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.target_tags.positive_only = tags.regressor_tags.poor_score = True
        return tags

    def _find_model(self, frame: pd.DataFrame) -> State:
        has_predictors = check_choice("form", self.form, at.FORMS) in ("logistic", "shepherd")
        named = [self.density] if isinstance(self.density, str) else self.density or ()
        density = sorted({check_choice("density", name, ("adults", "juveniles")) for name in named})
        model: State = {
            "adults": find_column(frame, self.adults, "adults"),
            "juveniles": find_column(frame, self.juveniles, "juveniles"),
            "site": find_optional(frame, self.site, "site"),
            "year": find_optional(frame, self.year, "year"),
            "covariates": find_columns(frame, self.covariates, "covariates") if has_predictors else [],
            "density": density if has_predictors else [],
            "is_shepherd": self.form == "shepherd",
            "is_lognormal": check_choice("observation", self.observation, ("normal", "lognormal")) == "lognormal",
            "adults_sd": None if self.adults_sd is None else check_number("adults_sd", self.adults_sd, 0, ends="(]"),
            "juveniles_sd": None if self.juveniles_sd is None else check_number("juveniles_sd", self.juveniles_sd, 0),
        }
        check_distinct_roles(
            **{role: [model[role]] for role in ("adults", "juveniles", "site")}, covariates=model["covariates"]
        )
        check_free_names(map(column_name, model["covariates"]), (*at.GLOBALS, *parameters.SITE_NAMES, "year_effect"))
        check_limit(len(model["covariates"]), MAX_COVARIATES, "covariates")
        model["pools_juveniles"] = check_flag("pool_juveniles", self.pool_juveniles)
        if self.pool_juveniles and self.juveniles_sd is None:
            raise ValueError("pool_juveniles=True needs juveniles_sd. Get it from replicate_sd.")
        if self.form == "yearly" and model["year"] is None:
            raise ValueError("form='yearly' needs the year column.")
        if check_flag("select", self.select) and not model["density"] + model["covariates"]:
            raise ValueError(
                f"select=True needs a density or a covariate to select, and form={self.form!r} has none here."
            )
        return {
            **model,
            "estimated": parameters.estimated_places(model, check_flag("ar1", self.ar1), self.form == "yearly"),
        }

    def _target(self, prior_rows: Array | None = None) -> Target:
        table = self._model["priors"] if prior_rows is None else prior_rows
        return posterior.make_target(self._model, self._training["rows"], table)

    def _parameters_of(self, draws: Array) -> tuple[Array, Array, Array]:
        """The globals, the tables of sites and the years' effects, with the leading axes of `draws`."""
        lead = draws.shape[:-1]
        flat = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]))
        shared, sites, years = posterior.parameters_of(flat, self._target().data)
        return shared.reshape(*lead, -1), sites.reshape(*lead, 3, -1), years.reshape(*lead, -1)

    def _reported_of(self, draws: Array) -> dict[str, Array]:
        return parameters.reported(self._model, *self._parameters_of(draws)[:2])

    def _states(self, draws: Array) -> Array:
        """The table of states for rows of unconstrained draws, in the fit's own order and units."""
        return posterior.states_of(draws, self._target().data)

    def _describe(self, chains: sampler.Chains) -> None:
        model = self._model
        some = self._some_draws(PREDICTIVE_DRAWS)
        self._fit: State = {"draws": predictive.with_unseen(*self._parameters_of(some), model["is_shepherd"])}
        states = self._states(some)
        columns = {}
        for row, name in enumerate(("adults", "juveniles", "next_adults", "survival")):
            values = states[row][:, self._training["places"]] * (1.0 if row == at.SURVIVAL else model["unit"])
            columns[name] = values.mean(axis=0)
            columns[f"{name}_lower"], columns[f"{name}_upper"] = np.quantile(values, [0.025, 0.975], axis=0)
        self.states_ = pd.DataFrame(columns, index=self._index)
        self.survival_ = columns["survival"]
        shared, sites, years = self._parameters_of(self._draws)
        order = parameters.site_order(model)
        others = {"year_effect": years} if len(model["years"]) else {}
        self.sites_ = [model["sites"][k] for k in order]
        if model["site"] is not None:
            others |= {
                name: sites[..., j, order] for j, name in enumerate(parameters.SITE_NAMES[: 2 + model["is_shepherd"]])
            }
        if self.select:
            names = parameters.global_names(model)
            chosen = {names[j]: (k, shared[..., j]) for k, j in enumerate(model["estimated"]) if j >= at.BY_ADULTS}
            self.inclusion_ = selection.inclusion_table(chains, self._target, model["priors"], chosen)
        self._keep_posterior(parameters.reported(model, shared, sites), others)

    def _at_counts(self, frame: pd.DataFrame, function: Any) -> Array:
        """`function` of the rates and the rows' own counts, a block of rows at a time."""
        model = self._model
        draws = self._fit["draws"]
        rows = counts.read_rows(frame, self._model)
        parts = (rows[block] for block in row_blocks(len(rows), PREDICTIVE_DRAWS))
        return np.concatenate(
            [function(predictive.rates(model, draws, r), r[:, at.ADULTS], r[:, at.JUVENILES]) for r in parts]
        )

    def _predict(self, frame: pd.DataFrame) -> Array:
        return self._at_counts(frame, lambda rates, *counted: rates.step(*counted).mean(axis=0)) * self._model["unit"]

    def _interval(self, frame: pd.DataFrame, tail: float, with_noise: bool) -> Array:
        model = self._model
        ends = [tail, 1 - tail]
        if with_noise:
            return predictive.quantiles(model, self._fit["draws"], counts.read_rows(frame, model), ends)
        found = self._at_counts(frame, lambda rates, *counted: np.quantile(rates.step(*counted), ends, axis=0).T)
        return found * model["unit"]

    def _sample(self, frame: pd.DataFrame, n_samples: int, rng: np.random.Generator) -> Array:
        return predictive.sample(self._model, self._fit["draws"], counts.read_rows(frame, self._model), n_samples, rng)

    def _log_density(self, frame: pd.DataFrame, y: Array) -> Array:
        counts.check_counts(y, frame.index, "y", self._model)
        return predictive.log_density(self._model, self._fit["draws"], counts.read_rows(frame, self._model), y)

    def _log_likelihood(self, draws: Array) -> Array:
        model = self._model
        rows = self._training["rows"]
        parts = []
        for block in row_blocks(len(draws), len(rows)):
            own = dict(zip(("shared", "sites", "years"), self._parameters_of(draws[block]), strict=True))
            rates = predictive.rates(model, own, rows).for_kernels()
            error = own["shared"][:, at.ADULTS_SD].copy()
            parts.append(
                integrals.left_out_densities(
                    rows, self._states(draws[block]), rates, error, model["settings"], model["unit"]
                )
            )
        return np.vstack(parts)

    def _discrepancies(self, draws: Array, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
        counted = self._training["rows"][:, at.NEXT]
        sd = self._parameters_of(draws)[0][:, [at.ADULTS_SD]]
        return predictive.discrepancies(self._model, counted, self._states(draws), sd, rng)

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        return parameters.prior_draws(self._model, size, rng)
