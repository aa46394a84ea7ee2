"""Several predators, covariates of α and γ, random effects, and Holling's parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from survest import TypeIISurvivalRegressor as Predation
from survest.exceptions import IdentifiabilityWarning
from survest.predation.model import responses
from survest.predation.model.forms import make_form
from tests.helpers.monte_carlo import assert_mean, assert_within, mean_se
from tests.helpers.simulated import peer_tables
from tests.helpers.support import FEEDING, SMOLTS, TWO_PREDATORS, expected, finite_differences, ignoring

RIVER = peer_tables.two_predators()
X, y = peer_tables.feeding_trials()
BY_SPECIES = {**FEEDING, "alpha_by": ["species"], "gamma_by": ["species"], "method": "ml"}


@pytest.fixture(scope="module")
def river():
    with ignoring():
        return Predation(**TWO_PREDATORS, random_state=0).fit(RIVER, RIVER["survival"])


@pytest.mark.parametrize("greedy", ["a first level", "the last"])
def test_a_treatment_that_ate_everything_leaves_the_others_band_alone(greedy):
    own = X[:30].assign(species="other")
    with pytest.warns(IdentifiabilityWarning, match="flat"):
        both = Predation(**BY_SPECIES).fit(
            pd.concat([own, own.assign(species=greedy)], ignore_index=True), [*y[:30], *np.zeros(30)]
        )
    alone = Predation(**FEEDING, method="ml").fit(own, y[:30])
    # The two are normal approximations in different coordinates.
    assert_allclose(both.predict_interval(own, 0.95, "mean"), alone.predict_interval(own, 0.95, "mean"), atol=0.03)


def test_groups_on_both_parameters_are_separate_fits():
    both = Predation(**BY_SPECIES).fit(X, y)
    apart = [Predation(**FEEDING, method="ml").fit(X[rows], y[rows]) for rows in (X.index < 30, X.index >= 30)]
    assert both.loglik_ == pytest.approx(sum(model.loglik_ for model in apart), abs=1e-6)
    assert_allclose(both.params_[["alpha", "gamma"]], apart[0].params_, rtol=1e-4)
    assert_allclose(both.holling_parameters(), pd.concat(model.holling_parameters() for model in apart), rtol=1e-3)
    with ignoring():
        statistic = 2 * (both.loglik_ - Predation(**FEEDING, method="ml").fit(X, y).loglik_)
    assert_allclose(both.effect_test("species"), [statistic, 2, stats.chi2(2).sf(statistic)], rtol=1e-5)


def test_hollings_limits_are_where_rogers_equation_has_fallen():
    model = Predation(**FEEDING, method="ml").fit(X[:30], y[:30])
    row, prey = model.holling_parameters().iloc[0], X["prey"][:30].to_numpy()

    def deviance(attack, handling):
        left = special.lambertw(attack * handling * prey * np.exp(attack * (handling * prey - 2))).real / (
            attack * handling
        )
        return -2 * (stats.binom.logpmf(np.round(y[:30] * prey), prey, left / prey).sum() - model.loglik_)

    assert deviance(row["attack_rate"], row["handling_time"]) == pytest.approx(0, abs=1e-6)
    lowest = [
        optimize.minimize_scalar(lambda handling: deviance(row["attack_rate_upper"], handling), bounds=(0.05, 0.5)).fun,
        optimize.minimize_scalar(lambda attack: deviance(attack, row["handling_time_lower"]), bounds=(0.1, 2)).fun,
    ]
    assert_allclose(lowest, stats.chi2(1).ppf(0.95), atol=1e-3)


@pytest.mark.parametrize("response", ["type2", "type3"])
def test_two_predators_with_depletion_match_an_ode_solver_and_halves_make_a_whole(response):
    power = int(response[-1]) - 1
    alpha, gamma = np.array([0.8, 1.5]), np.array([0.1, 2.0])

    def slopes(_, hazards):
        n = np.exp(-hazards.sum())
        return [0.2, *(alpha * [1, 0.5] * n ** (power - 1) / (n**power + gamma**power))]

    solved = integrate.solve_ivp(slopes, (0, 1.5), np.zeros(3), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    two, one = (make_form(response, "beta", True, 1, 0, count) for count in (2, 1))
    rows = np.array([[1.5, 1, 1, 1, 1, 0.5]])
    assert_allclose(
        responses.hazard_table(two, np.array([[np.log(0.2), 0.8, 0.1, 1.5, 2, 1]]), rows)[1:, 0, 0], solved, rtol=1e-8
    )
    halves = responses.hazard_table(two, np.array([[-2, 0.8, 0.1, 0.8, 0.1, 1]]), np.array([[1.5, 1, 0.5, 1, 1, 0.5]]))
    assert halves.sum() == pytest.approx(
        responses.hazard_table(one, np.array([[-2, 0.8, 0.1, 1]]), rows[:, :5].copy()).sum()
    )


@pytest.mark.parametrize(
    ("response", "depletion"), [("type1", False), ("type2", False), ("type2", True), ("type3", True)]
)
def test_every_new_gradient_matches_finite_differences(response, depletion):
    table = RIVER[:30].assign(kind=["a", "b", "c"] * 10)
    options = {
        "alpha_by": ["temperature", "kind"],
        "gamma_by": ["spill"],
        "reach": ["spill"],
        "dam": ["spill"],
        "random": ["year", "kind"],
    }
    with ignoring():
        model = Predation(
            **TWO_PREDATORS | options, response=response, depletion=depletion, n_chains=1, n_draws=10, random_state=0
        ).fit(table, table["survival"])
    target, x = model._target(), 0.4 * np.cos(np.arange(model._chains().shape[2]))
    assert_allclose(
        target.evaluate(x)[1], finite_differences(lambda p: target.evaluate(p)[0], x, 1e-5), rtol=1e-5, atol=1e-5
    )


def test_two_predators_with_year_effects_match_jags(river):
    from arviz_stats.base import array_stats

    draws, mean = river.posterior_, RIVER.mean()
    ours = [draws["reach_intercept"] + np.log(mean["travel_time"])]
    ours += [
        np.log(draws[f"alpha[{name}]"] * mean[name] * mean["travel_time"] / mean["smolts"])
        for name in ("terns", "pikeminnow")
    ]
    ours += [np.log(draws[f"gamma[{name}]"] / mean["smolts"]) for name in ("terns", "pikeminnow")]
    ours += [np.log(draws["tau"]), draws["sd(year)"]]
    theirs = expected("own_two_predators")
    errors = [array_stats.mcse(each) for each in ours]
    assert_within([each.mean() for each in ours], theirs["mean"], np.hypot(errors, theirs["mcse"]))


def test_each_predator_has_its_own_mortality_and_can_be_removed(river):
    table = river.mortality(RIVER)
    assert table.columns.tolist() == ["dam", "reach", "terns", "pikeminnow"]
    assert_allclose(table.sum(axis=1), 1 - river.predict(RIVER))
    paths = river.simulate(RIVER[:1], 20_000, 0, without="terns").paths[:, 0]
    assert_mean(paths / RIVER["smolts"][0], river.predict(RIVER[:1].assign(terns=0))[0])
    assert river.holling_parameters().index.tolist() == [("terns", 0), ("pikeminnow", 0)]


def test_a_new_year_is_less_sure_than_a_new_cohort_and_loo_says_which_it_is(river):
    rows = RIVER[:15].assign(terns=0, pikeminnow=0)
    seen, new = (
        np.ptp(np.log(-np.log(river.predict_interval(each, kind="mean"))), axis=1)
        for each in (rows, rows.assign(year=2050))
    )
    assert new.mean() > seen.mean()
    paths = river.simulate(rows[:1].assign(year=2050), 20_000, 0).paths[:, 0] / rows["smolts"][0]
    assert_within(paths.mean(), river.predict(rows[:1].assign(year=2050))[0], np.sqrt(21) * mean_se(paths))
    with ignoring():
        assert river.loo().name == "a new cohort of a fitted year"
    assert river.posterior_["random(year)"].shape[2] == 15


def test_proportional_predators_are_named_and_random_effects_need_mcmc():
    model = Predation(**SMOLTS | {"predators": ["terns", "pikeminnow"]}, method="ml")
    with ignoring(), pytest.warns(IdentifiabilityWarning, match="'terns' and 'pikeminnow' are proportional"):
        model.fit(RIVER.assign(pikeminnow=3 * RIVER["terns"]), RIVER["survival"])
    with pytest.raises(ValueError, match="need method='mcmc'"):
        model.set_params(random=["year"]).fit(RIVER, RIVER["survival"])


def test_feeding_curves_are_the_predictions_of_each_treatment():
    model = Predation(**BY_SPECIES).fit(X, y)
    assert model.feeding_curves().loc[("species lobster", 160.0), "eaten"] == pytest.approx(
        160 * (1 - model.predict(X)[-1])
    )
    assert_allclose(model.feeding_data()["eaten"], X["prey"] * (1 - y))
