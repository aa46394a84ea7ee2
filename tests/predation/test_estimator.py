import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from survest import TypeIISurvivalRegressor as Predation
from survest.datasets import make_smolt_survival
from survest.exceptions import ConvergenceWarning, DataError, FitError, IdentifiabilityWarning, ReliabilityWarning
from survest.model_selection import bayes_factor
from survest.predation.fitting import posterior
from tests.helpers.families import CASES, fitted
from tests.helpers.monte_carlo import assert_within
from tests.helpers.simulated import peer_tables
from tests.helpers.support import JAGS_SMOLTS, SMOLTS, expected, ignoring

TRIALS = {"time": "time_hours", "prey": "n_initial", "predators": "predators", "reach": None, "likelihood": "binomial"}


def waic(X, y, **options):
    with ignoring(ReliabilityWarning):
        return Predation(**options, random_state=0).fit(X, y).waic()["waic"]


@pytest.mark.parametrize("source", ["own_", ""])
def test_the_posterior_agrees_with_jags_and_waic_prefers_type_ii(request, source):
    X = peer_tables.smolts() if source else request.getfixturevalue("table")("simulated_smolts")
    theirs = expected(f"{source}smolts_type2")
    with ignoring(ConvergenceWarning):
        model = Predation(**JAGS_SMOLTS, n_draws=1500, random_state=0).fit(X, X["survival"])
    se = np.sqrt(1 / model.summary()["ess_bulk"].min() + 1 / theirs["min_ess"])  # of a mean, in posterior SDs
    for name, median in theirs["median"].items():
        assert_within(np.log(model.params_[name] / median) / theirs["sd_of_log"][name], 0, np.sqrt(np.pi / 2) * se)
        logs = np.log(model.posterior_[name]).ravel()
        assert_within(logs.std() / theirs["sd_of_log"][name], 1, np.sqrt(stats.kurtosis(logs) + 2) / 2 * se)
    assert_within((model.predict(X) - theirs["mu_mean"]) / theirs["mu_sd"], 0, se)
    assert model.posterior_predictive_check().pvalue.between(0.02, 0.98).all()
    with ignoring(ReliabilityWarning):
        assert (
            model.waic()["waic"]
            < min(waic(X, X["survival"], **JAGS_SMOLTS, response=r) for r in ("none", "type1")) - 10
        )


def test_without_swamping_type_ii_is_not_clearly_preferred():
    X, y = make_smolt_survival(100, alpha=3e7, gamma=1e12, random_state=0)
    assert waic(X, y, **SMOLTS) > waic(X, y, **SMOLTS, response="type1") - 4


def test_the_reef_fish_fit_is_the_published_one(table):
    X = table("reef_fish_predation")
    model = Predation(**TRIALS, response="type1", method="ml").fit(X, X["n_surviving"] / X["n_initial"])
    assert model.loglik_ == pytest.approx(-89.648278, abs=1e-6)
    assert model.params_["alpha"] == pytest.approx(7.8886e-4, rel=1e-4)


@pytest.mark.filterwarnings("ignore:The trials are overdispersed")
def test_the_king_crab_trials_prefer_type_ii(table):
    X = table("king_crab")
    y = X["n_surviving"] / X["n_initial"]
    first, second = (
        Predation(**TRIALS, response=r, depletion=True, method="ml").fit(X, y).aic_ for r in ("type1", "type2")
    )
    assert second < first - 50


# With 36 cohorts, the largest Pareto k lies between 0.4 and 0.7, and passes that in some runs.
@pytest.mark.filterwarnings("ignore:PSIS-LOO is unreliable")
def test_on_the_lemhi_cohorts_psis_loo_agrees_with_genuine_cv(table):
    X = table("lemhi_chinook_cjs")
    model = Predation(time="travel_time_days", se="survival_se", dam=(), response="none", random_state=0)
    assert model.fit(X, X["survival"]).loo()["elpd"] / len(X) == pytest.approx(
        model.genuine_cv(X.drop(columns="brood_year"), X["survival"]).log_score, abs=0.02
    )


def test_the_sampler_and_the_evidence_match_quadrature():
    X, y = make_smolt_survival(20, random_state=0)
    y, given = y.clip(upper=0.97), {"reach_intercept": stats.norm(-3, 1), "tau": stats.gamma(2, scale=5)}
    model = Predation(response="none", priors=given, n_draws=3000, random_state=0).fit(X, y)
    level, tau = np.meshgrid(np.linspace(-5, -1, 300), np.linspace(0.05, 50, 300))
    mu = np.exp(-np.exp(level)[..., None] * X["travel_time"].to_numpy())
    heights = stats.beta.logpdf(y.to_numpy(), mu * tau[..., None], (1 - mu) * tau[..., None]).sum(axis=2)
    heights += given["reach_intercept"].logpdf(level) + given["tau"].logpdf(tau)
    weights, summary = special.softmax(heights), model.summary()
    assert_within(summary["mean"], [np.sum(weights * level), np.sum(weights * tau)], summary["mcse"])
    found = bayes_factor(model, model)
    exact = special.logsumexp(heights) + np.log(4 / 299 * 49.95 / 299)
    assert_within(found["log_evidence_first"], exact, found["two_ln_b_mcse"] / np.sqrt(8))


def test_parameters_are_in_the_datas_units():
    model, (_, X, *_) = fitted("predation_ml"), CASES["predation_ml"]
    p = model.params_
    reach = np.exp(p["reach_intercept"] + p["reach_temperature"] * X["temperature"]) * X["travel_time"]
    predation = p["alpha"] * X["terns"] / (X["smolts"] + p["gamma"]) * X["travel_time"]
    assert_allclose(model.mortality(X, kind="hazard"), np.column_stack([0 * reach, reach, predation]))
    assert_allclose(model.predict(X.drop(columns="survival_se")), np.exp(-reach - predation))
    assert_allclose(model.mortality(X).sum(axis=1), 1 - model.predict(X))


def test_default_priors_are_free_of_units():
    estimator, X, y, *_ = CASES["predation_mcmc"]
    other = X.assign(travel_time=X["travel_time"] * 24, smolts=X["smolts"] / 1000, temperature=X["temperature"] + 273)
    with ignoring():
        model = Predation(**estimator.get_params()).fit(other, y)
    x = model._chains()[0, 0]
    assert model._target().evaluate(x)[0] == pytest.approx(fitted("predation_mcmc")._target().evaluate(x)[0])


def test_a_new_table_compiles_nothing():
    fitted("predation_mcmc"), fitted("predation_ml")
    by_depletion = [signature[0] for signature in posterior.log_density.signatures]
    assert len(by_depletion) == len(set(by_depletion)) > 0


def test_true_survival_is_shrunk_most_where_the_estimate_is_least_sure():
    rows = fitted("predation_mcmc").true_survival()
    shrinkage = (rows["observed"] - rows["mean"]) / (rows["observed"] - rows["expected"])
    assert rows["observed"].max() > 1 > rows["mean"].max()
    assert stats.spearmanr(shrinkage, CASES["predation_mcmc"].X["survival_se"]).statistic > 0.5


def test_fewer_smolts_or_more_terns_lower_survival():
    model = fitted("predation_mcmc")
    river = pd.DataFrame({"travel_time": [4, 5], "smolts": [2e5, np.nan], "terns": 900, "temperature": 12})
    usual, sparse, safe = (
        model.simulate(r, 20_000, 0, start=n).mean().iloc[-1] / n
        for r, n in ((river, 2e5), (river, 1e5), (river.assign(terns=450), 2e5))
    )
    assert sparse < usual < safe


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"survival_se": -0.1}, {}, r"'survival_se' has 1 negative value \(row 3\)"),
        ({"travel_time": -1}, {}, r"'travel_time' has 1 negative value \(row 3\)"),
        ({"terns": -1}, {}, r"'terns' has 1 negative value \(row 3\)"),
        ({"survival": 0}, {}, r"row 3.*likelihood='binomial'"),
        ({"survival": 1, "survival_se": 0}, {}, r"no standard error \(row 3\).*se="),
        ({"survival": 85}, {}, r"row 3.*percentages"),
        ({"travel_time": 0}, {}, r"no cause of death \(row 3\)"),
        ({"smolts": 2.5}, {"se": None, "likelihood": "binomial"}, "row"),
    ],
)
def test_bad_cohorts_get_their_rows_and_a_remedy(change, options, message):
    X, y = make_smolt_survival(20, random_state=0)
    X = X.assign(survival=y.clip(upper=0.99))
    X.loc[3, list(change)] = list(change.values())
    with pytest.raises(DataError, match=message):
        Predation(**SMOLTS | options).fit(X, X["survival"])


def test_doubtful_fits_warn():
    X, y = make_smolt_survival(40, random_state=0)
    with ignoring(), pytest.warns(IdentifiabilityWarning, match="Type I predation cannot be told from the reach"):
        Predation(**SMOLTS, response="type1", method="ml").fit(X.assign(terns=5), y)
    with pytest.warns(IdentifiabilityWarning, match="flat in"):
        Predation(**SMOLTS, reach=None, method="ml").fit(
            X, np.exp(-X["terns"] * X["travel_time"] * X["smolts"] ** 0.2 / 2e5)
        )
    with pytest.warns(ConvergenceWarning, match=r"alpha \(R-hat"):
        Predation(**SMOLTS, n_draws=20).fit(X, y)


def trials(survival):
    prey = np.repeat([10, 20, 40, 80, 160], 10)
    X = pd.DataFrame({"n_initial": prey, "time_hours": 1.0, "predators": 1})
    return X, np.random.Generator(np.random.PCG64(0)).binomial(prey, survival(prey)) / prey


@pytest.mark.parametrize("gamma", [30, 1e6])
def test_intervals_end_where_the_plain_likelihood_has_fallen_or_stay_open(gamma):
    X, y = trials(lambda prey: np.exp(-0.7 * gamma / (prey + gamma)))
    with ignoring():
        model = Predation(**TRIALS, method="ml").fit(X, y)
    table, prey = model.summary(), X["n_initial"]

    def deviance(alpha, gamma):
        return -2 * stats.binom.logpmf(np.round(y * prey), prey, np.exp(-alpha / (prey + gamma))).sum()

    alpha, low = table["lower"]
    lowest = [
        optimize.minimize_scalar(lambda u: deviance(alpha, alpha * np.exp(u)), (0, 0.3)).fun,
        optimize.minimize_scalar(lambda u: deviance(low * np.exp(u), low), (-0.5, 0)).fun,
    ]
    assert_allclose(np.array(lowest) + 2 * model.loglik_, stats.chi2(1).ppf(0.95), atol=0.01)
    assert np.isinf(table["upper"]).tolist() == [gamma > 100] * 2


def test_only_overdispersed_trials_warn():
    Predation(**TRIALS, method="ml").fit(*trials(lambda prey: np.exp(-15 / (prey + 10))))
    X, y = trials(lambda prey: np.exp(-15 / (prey + 10) * (1 + 0.6 * np.cos(np.arange(50) ** 2))))
    with pytest.warns(ReliabilityWarning, match="beta_binomial"):
        model = Predation(**TRIALS, method="ml").fit(X, y)
    assert model.set_params(likelihood="beta_binomial").fit(X, y).true_survival()["observed_upper"].max() <= 1


def test_the_advice_of_errors_works():
    X, y = trials(lambda prey: np.exp(-15 / (prey + 10)))
    with pytest.raises(DataError, match="1 - eaten / 'n_initial'"):
        Predation(**TRIALS, method="ml").fit(X, np.round((1 - y) * X["n_initial"]))
    X.loc[[45, 46], "predators"] = 0
    with pytest.raises(DataError, match=r"rows 45, 46.*reach=\(\)"):
        Predation(**TRIALS, method="ml").fit(X, y)
    with ignoring():
        assert np.isfinite(Predation(**TRIALS | {"reach": ()}, method="ml").fit(X, y).loglik_)


def test_loo_with_too_few_draws_says_so():
    with ignoring():
        model = Predation(**SMOLTS, n_chains=1, n_draws=10).fit(*make_smolt_survival(20, random_state=0))
    with pytest.raises(FitError, match="Raise n_draws"):
        model.loo()
