import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from survest import exceptions
from survest._bayes import criteria, priors
from tests.helpers.families import fitted
from tests.helpers.monte_carlo import even_normals
from tests.helpers.support import ignoring

PRIORS = [
    (stats.norm(1, 2), -np.inf, np.inf),
    (stats.norm(loc=0.5, scale=0.3), 0, 1),
    (stats.halfnorm(scale=2), 0, np.inf),
    (stats.truncnorm(-np.inf, 1, 3, 2), -np.inf, np.inf),
    (stats.lognorm(s=0.7, scale=3), 0, np.inf),
    (stats.gamma(3, scale=2), 0, np.inf),
    (stats.expon(scale=2), 0, np.inf),
    (stats.beta(2, 5), 0, 1),
    (stats.t(4, 1, 2), 0, np.inf),
    (stats.halfcauchy(), 0, np.inf),
    (stats.uniform(-5, 10), -np.inf, np.inf),
]


@pytest.mark.parametrize("is_location", [False, True])
@pytest.mark.parametrize(("prior", "low", "high"), PRIORS)
def test_a_prior_is_scipys_density_on_the_real_line(prior, low, high, is_location):
    row = priors.prior_row("x", prior, low, high, 2.0, is_location)
    u = priors.unconstrain(priors.prior_quantiles(row, np.array([0.3]))[0], row)
    (x, change, log_density, slope), above, below = (np.array(priors.constrain(u + h, row)) for h in (0, 1e-6, -1e-6))
    assert_allclose([change, slope], (above - below)[[0, 2]] / 2e-6, rtol=1e-5, atol=1e-6)
    assert np.exp(log_density) == pytest.approx(2 * abs(change) * prior.pdf(2 * x) / (prior.cdf(high) - prior.cdf(low)))


def test_the_spike_and_slab_integrates_to_one():
    row = priors.spike_and_slab_row(0.05, 5)
    assert integrate.quad(lambda u: np.exp(priors.constrain(u, row)[2]), -9, 9)[0] == pytest.approx(1)
    assert priors.prior_quantiles(row, np.array([0.9]))[0] == pytest.approx(stats.norm(0, 5).ppf(0.8))


def test_bad_priors_are_refused():
    with pytest.raises(ValueError, match="parameters are alpha"):
        priors.check_priors({"alfa": stats.norm()}, ["alpha"])
    with pytest.raises(ValueError, match="frozen scipy"):
        priors.check_priors({"alpha": (0, 1)}, ["alpha"])
    with pytest.raises(ValueError, match="no mass"):
        priors.prior_row("g", stats.uniform(2, 1), 0, 1)


def test_waic_and_loo_match_exact_leave_one_out_of_a_normal_mean():
    y = even_normals(30)
    log_likelihood = stats.norm.logpdf(y, y.mean() + 30**-0.5 * even_normals(4, 2000, 1))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(1 + 1 / 29))
    assert_allclose(criteria.pointwise_loo(log_likelihood, pd.RangeIndex(30))["elpd"], exact, atol=0.02)
    for found in (criteria.waic(log_likelihood, pd.RangeIndex(30)), criteria.loo(log_likelihood, pd.RangeIndex(30))):
        assert found.iloc[0] == pytest.approx(-2 * exact.sum(), abs=0.15)
        assert found["se"] == pytest.approx(2 * np.sqrt(30) * exact.std(ddof=1), rel=0.02)


def test_an_influential_row_is_named():
    draws = even_normals(4, 500, 1)
    log_likelihood = -(draws**2) * [0.01, 0.02, 2.0]
    with pytest.warns(criteria.ReliabilityWarning, match="row c, where Pareto k"):
        criteria.loo(log_likelihood, pd.Index(list("abc")))
    with pytest.warns(criteria.ReliabilityWarning, match="row c"):
        criteria.waic(log_likelihood, pd.Index(list("abc")))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", ["predation_mcmc", "stages"])
def test_arviz_reads_the_same_posterior(name):
    arviz, model = pytest.importorskip("arviz"), fitted(name)
    data, first = model.to_arviz(), model.params_.index[0]
    assert float(arviz.ess(data)[first]) == pytest.approx(model.summary().loc[first, "ess_bulk"])
    with ignoring(UserWarning):
        theirs = arviz.loo(data)
        assert model.loo()["elpd"] == pytest.approx(getattr(theirs, "elpd_loo", None) or theirs.elpd, abs=0.1)


def test_loo_of_a_stuck_chain_is_the_harmonic_mean_and_warns():
    log_likelihood = np.random.default_rng(0).normal(-1, 0.1, (2, 100, 2))
    log_likelihood[0, :, 1] = -3.0
    with pytest.warns(exceptions.ReliabilityWarning, match="row b"):
        rows = criteria.pointwise_loo(log_likelihood, pd.Index(["a", "b"]))
    assert rows.loc["b", "elpd"] == pytest.approx(-np.log(np.mean(np.exp(-log_likelihood[..., 1]))))
    assert rows.loc["b", "pareto_k"] == np.inf
