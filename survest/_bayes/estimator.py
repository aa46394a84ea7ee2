"""What the Bayesian estimators add to the contract."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from survest._bayes import criteria, diagnostics
from survest._bayes.checks import PredictiveCheck as PredictiveCheck
from survest._bayes.draws import is_entry, some_draws, spaced
from survest._bayes.priors import WrittenPrior
from survest._bayes.target import Target
from survest._core.estimator import Estimator
from survest._core.inputs.arguments import make_rng, tail_of
from survest._core.projection import check_paths
from survest._core.types import Array, Seed

# Format 1 names PredictiveCheck in this module, so it must stay importable from here.
_CRITERIA_DRAWS = 4000
_CHECK_DRAWS = 1000


class Observations(NamedTuple):
    """The observations that the likelihood describes."""

    y: Array  # in the training rows' own order; NaN where nothing was counted
    places: Array  # each row's place in the fit's order
    is_discrete: bool  # some of the likelihood is a probability, and not a density
    log_jacobian: float  # from the fit's units to the data's


class BayesianEstimator(Estimator):
    """The base of the estimators that have a posterior.

    A family writes the hooks of `Estimator`, and calls `_keep_posterior` at the end of `_learn`. It also writes
    `_chains`, `_observations`, `_target`, `_log_likelihood`, `_discrepancies` and `_prior_draws`. It may write `_axes`,
    `_scored_unit` and `_integrand`.
    """

    n_draws: int | None
    posterior_: dict[str, Array]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior of each parameter, with the chains' diagnostics.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            By parameter: the median (`estimate`), `mean`, `sd`, the interval `lower` to `upper`, `mcse`, `ess_bulk`,
            `r_hat` and `ess_tail`.
        """
        self._check_sampled()
        return diagnostics.summary_table(self._reported(), self.params_.index, tail_of(level))

    def waic(self) -> pd.Series:
        """The widely applicable information criterion, for which lower is better.

        Returns
        -------
        Series
            `waic`, its `se`, `elpd` (-waic / 2), and the effective number of parameters `p_waic`.
        """
        return criteria.waic(self._pointwise(), self._scored_index()).rename(self._scored_unit())

    def loo(self, pointwise: bool = False) -> pd.Series | pd.DataFrame:
        """Leave-one-out cross-validation by Pareto-smoothed importance sampling, on WAIC's scale.

        Parameters
        ----------
        pointwise : bool, default=False
            Give each training row's own result, in place of the totals.

        Returns
        -------
        Series or DataFrame
            `loo`, `se`, `elpd`, `p_loo` and `max_pareto_k`; or with `pointwise`, each row's `elpd` and `pareto_k`.
        """
        if pointwise:
            return criteria.pointwise_loo(self._pointwise(), self._scored_index())
        return criteria.loo(self._pointwise(), self._scored_index()).rename(self._scored_unit())

    def posterior_predictive_check(self, random_state: Seed = 0) -> PredictiveCheck:
        """Compare the training data with data simulated from the posterior.

        The discrepancies are `chi_squared` (the size of the residuals), `spearman` (their rank correlation
        with the fitted values) and one of the model's own.

        Parameters
        ----------
        random_state : int, Generator or RandomState, default=0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        PredictiveCheck
            Each draw's discrepancies, and their p-values.
        """
        self._check_sampled()
        found = self._discrepancies(some_draws(self._chains(), _CHECK_DRAWS), make_rng(random_state))
        return PredictiveCheck(*(pd.DataFrame(side) for side in found))

    def prior_draws(self, n_draws: int = 10_000, random_state: Seed = None) -> pd.DataFrame:
        """Draw the parameters from their priors.

        Parameters
        ----------
        n_draws : int, default=10000
            The number of draws.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each of `params_`.
        """
        self._check_sampled()
        return pd.DataFrame(
            self._prior_draws(check_paths(n_draws, len(self.params_), "n_draws"), make_rng(random_state))
        )

    def to_arviz(self) -> Any:
        """The posterior, the pointwise log-likelihood and `y`, for ArviZ. It needs the `arviz` extra.

        A covariate with the name of a dimension, such as `chain` or `site`, becomes `<name>_effect`.

        Returns
        -------
        InferenceData or DataTree
            What the installed ArviZ makes, with the groups `posterior`, `log_likelihood` and `observed_data`.
        """
        self._check_sampled()
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: install survest with its extra, '.[arviz]'.") from error
        axes = self._axes()
        rows = self._scored_index()
        # ArviZ would read the tuples of a MultiIndex as a second axis.
        coords = {"row": list(map(str, rows)) if rows.nlevels > 1 else rows.tolist(), **dict(axes.values())}
        # A variable cannot share its name with a dimension.
        renamed = {name: f"{name}_effect" for name in ("chain", "draw", *dict(axes.values()))}
        wanted = (name for name in self.posterior_ if not is_entry(name, self.posterior_))
        groups: dict[str, Any] = {
            "posterior": {renamed.get(name, name): self.posterior_[name] for name in wanted},
        }
        if len(rows):
            groups["log_likelihood"] = {"y": self._pointwise(self._chains()[..., 0].size)}
            groups["observed_data"] = {"y": self._observations().y[self._is_scored()]}
        labels: dict[str, Any] = {
            "coords": coords,
            "dims": {"y": ["row"], **{name: [axis] for name, (axis, _) in axes.items()}},
        }
        return (
            arviz.from_dict(**groups, **labels)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(groups, **labels)
        )

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        """The estimator's call, with each prior as it was typed in place of its address."""
        arguments = self.get_params(deep=False)
        if isinstance(priors := arguments.get("priors"), Mapping):
            arguments["priors"] = {name: WrittenPrior(prior) for name, prior in priors.items()}
        return BaseEstimator.__repr__(type(self)(**arguments), N_CHAR_MAX)

    def _axes(self) -> dict[str, tuple[str, list[Any]]]:
        """For each array of the posterior that has a third axis, that axis's name and labels."""
        return {}

    def _chains(self) -> Array:
        """The unconstrained draws, of shape (chains, draws, coordinates)."""
        raise NotImplementedError

    def _observations(self) -> Observations:
        """The observations that the likelihood describes."""
        raise NotImplementedError

    def _target(self) -> Target:
        """The log posterior over the unconstrained coordinates."""
        raise NotImplementedError

    def _log_likelihood(self, draws: Array) -> Array:
        """For rows of unconstrained draws, each training row's log-likelihood, in the fit's own order."""
        raise NotImplementedError

    def _discrepancies(self, draws: Array, rng: np.random.Generator) -> Iterable[dict[str, Array]]:
        """The discrepancies of the data, and then those of replicates, for each draw."""
        raise NotImplementedError

    def _prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """Draws of the reported parameters from their priors."""
        raise NotImplementedError

    def _keep_posterior(self, reported: dict[str, Array], others: dict[str, Array], is_rough: bool = False) -> None:
        """Set `posterior_`, warn unless the `reported` parameters converged, and set `params_`."""
        self.posterior_ = {**reported, **others}
        draws = np.stack(list(reported.values()), axis=2)
        if is_rough:
            diagnostics.warn_unless_mixed(draws, list(reported))
        else:
            diagnostics.warn_unless_converged(draws, list(reported), self.n_draws is None)
        self.params_ = pd.Series(np.median(draws, axis=(0, 1)), index=list(reported))

    def _reported(self) -> Array:
        return np.stack([self.posterior_[name] for name in self.params_.index], axis=2)

    def _check_sampled(self) -> None:
        self._check_fitted()
        if not hasattr(self, "posterior_"):
            raise ValueError("This needs a posterior. Fit with method='mcmc'.")

    def _pointwise(self, most: int = _CRITERIA_DRAWS) -> Array:
        """Log-likelihoods of shape (chains, draws, rows), in the training rows' own order."""
        self._check_sampled()
        if not self._is_scored().any():
            raise ValueError("WAIC and LOO score the values of y, and it is missing in every row.")
        n_chains, length, size = self._chains().shape
        draws = self._chains()[:, spaced(length, most // n_chains)].reshape(-1, size)
        places = self._observations().places[self._is_scored()]
        return self._log_likelihood(draws)[:, places].reshape(n_chains, -1, len(places))

    def _scored_unit(self) -> str | None:
        """What WAIC and LOO predict, where that needs saying."""
        return None

    def _is_scored(self) -> Array:
        return ~np.isnan(self._observations().y)

    def _scored_index(self) -> pd.Index:
        return self._table.index[self._is_scored()]

    def _integrand(self) -> tuple[Target, Array]:
        """A target whose integral is the evidence, and draws from it."""
        return self._target(), self._chains()

    def _facts(self) -> str:
        return "{} chains of {} draws.".format(*self._chains().shape)
