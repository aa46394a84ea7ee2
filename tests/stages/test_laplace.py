"""The Kalman filter, and the approximate posterior that rests on it."""

import numpy as np
import pytest
from scipy import special, stats

from survest import StageSurvivalModel
from survest.exceptions import ReliabilityWarning
from survest.model_selection import bayes_factor
from survest.stages import make_transitions
from survest.stages.fitting import laplace, posterior
from survest.stages.model import layout as at
from tests.helpers.simulated.hard_survey import hard_survey
from tests.helpers.stage_fits import X, quick, y
from tests.helpers.support import SIMULATED_STAGES, ignoring


def test_without_juveniles_or_density_the_filter_is_a_dense_normal():
    """With lognormal counts the model is then linear."""
    table = X[:8].assign(juveniles=0.0).mask(np.outer(np.arange(8) == 4, X.columns == "adults"))
    counts = y[:8].mask(np.arange(8) == 3)
    model = quick(table, counts, observation="lognormal", adults_sd=0.1, juveniles_sd=0.0, form="constant")
    target = laplace.make_target(model._spec, model._fit.model)
    differences = []
    for x in model._fit.chains[0, ::30]:
        own = posterior.parameters_of(model._spec, model._fit.model, x)
        carried = np.tril(own.shared[at.PHI] ** np.abs(np.subtract.outer(range(8), range(8))))
        loads = np.cumsum(carried, axis=0) * own.sites[at.SIGMA, 0]
        mean = np.log(X["adults"][0]) + np.arange(1, 9) * special.log_expit(-own.sites[at.SITE_INTERCEPT, 0])
        seen = counts.notna()
        dense = stats.multivariate_normal(mean[seen], (loads @ loads.T + 0.01 * (1 + np.eye(8)))[np.ix_(seen, seen)])
        differences.append(
            target.evaluate(x)[0] - posterior.unpack(x, target.data).log_prior - dense.logpdf(np.log(counts[seen]))
        )
    assert np.ptp(differences) < 1e-8
    assert model._fit.weight_spread < 1e-8


def test_the_quick_posterior_predicts_as_the_exact_one_does():
    exact, approximate = (quick(method=method, n_draws=1000) for method in ("mcmc", "laplace"))
    spread = np.ptp(exact.predict_interval(X, 0.683), axis=1) / 2
    assert np.mean(np.abs(approximate.predict(X) - exact.predict(X)) / spread) < 0.1
    width = exact.states_["adults_upper"] - exact.states_["adults_lower"]
    for end in ("adults_lower", "adults_upper"):
        assert np.mean(np.abs(approximate.states_[end] - exact.states_[end]) / width) < 0.05
    with ignoring():
        assert abs(bayes_factor(exact, approximate)["two_ln_b"]) < 3


def test_a_poor_approximation_warns():
    with ignoring():
        table, counts = make_transitions(hard_survey(0), site="site")
    with ignoring(), pytest.warns(ReliabilityWarning, match="approximation is poor"):
        StageSurvivalModel(**SIMULATED_STAGES, method="laplace", random_state=0).fit(table, counts)
