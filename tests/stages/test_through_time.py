"""The stage model's steps that are not a year long, its unnamed years, and its missing counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from survest import StageSurvivalModel, plot
from survest.exceptions import ConvergenceWarning, DataError, DataWarning
from survest.stages import make_transitions
from survest.stages.fitting import laplace, posterior
from tests.helpers.simulated.open_surveys import KNOWN, steady
from tests.helpers.support import STAGES, ignoring

QUICK = STAGES | {"method": "laplace", "priors": "weak", "n_chains": 1, "n_draws": 200, "random_state": 0}


def fitted(X, y, **options):
    with ignoring():
        return StageSurvivalModel(**QUICK | KNOWN | options).fit(X, y)


@pytest.fixture(scope="module")
def steps():
    return make_transitions(steady(np.random.default_rng(0)), site="site")


@pytest.mark.parametrize("form", ["logistic", "constant", "yearly"])
def test_survival_over_two_years_is_a_years_squared(steps, form):
    X, y = steps
    model = fitted(X.assign(gap=1.0), y, time="gap", form=form)
    assert_array_equal(model.params_, fitted(X, y, form=form).params_)
    rows = model._rows(X.iloc[[5, 5, 5]].assign(gap=[0.5, 1.0, 2.0]))
    half, one, two = model._fit.draws.rates(model._fit.model.settings, rows).survival(1.0, 0.5).T
    assert_allclose([half**2, np.sqrt(two)], [one, one])


@pytest.mark.parametrize("method", [laplace, posterior])
def test_the_gradient_with_steps_of_several_lengths(steps, method):
    X, y = steps
    model = fitted(X.assign(gap=np.resize([0.5, 1.0, 1.4], len(X))), y, time="gap", density=["adults", "juveniles"])
    target = method.make_target(model._spec, model._fit.model)
    point = (model._fit.chains if method is laplace else model._chains())[0, -1]
    differences = [
        target.evaluate(point + step)[0] - target.evaluate(point - step)[0] for step in 1e-6 * np.eye(len(point))
    ]
    assert_allclose(target.evaluate(point)[1], np.array(differences) / 2e-6, rtol=1e-4, atol=1e-4)


def test_a_years_survival_is_recovered_from_steps_of_one_and_three_years():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"adults": rng.uniform(50, 150, 60), "juveniles": rng.uniform(0, 40, 60), "gap": [1.0, 3.0] * 30})
    y = 0.8 ** X["gap"] * (X["adults"] + 0.5 * X["juveniles"]) * rng.lognormal(0, 0.01, 60)
    model = fitted(X, y, site=None, year=None, time="gap", form="constant", adults_sd=0.1, juveniles_sd=0.1)
    assert_allclose(model.predict_survival(X[:2]), [0.8, 0.8**3], rtol=0.02)


def test_rows_are_linked_by_years_that_were_not_named(steps):
    X, y = steps
    order = np.random.default_rng(0).permutation(len(X))
    shuffled = fitted(X.iloc[order], y.iloc[order], year=None)
    assert_array_equal(shuffled.params_, fitted(X.drop(columns="year"), y, year=None).params_)
    assert not any("successive" in each or "separate" in each for each in [shuffled.describe(), *shuffled.warnings_])


def test_surveys_in_every_other_year_are_linked_and_dated(steps):
    X, y = steps
    biennial = X.assign(year=2 * X["year"] - 2000)
    model = fitted(biennial, y)
    assert_array_equal(model.params_, fitted(X, y).params_)
    assert model.adult_series().dropna()["year"].unique().tolist() == list(range(2000, 2041, 2))
    projection = model.simulate(biennial[:3], 5, 0)
    assert plot.projection_fan(projection).lines[0].get_xdata().tolist() == [2002, 2004, 2006]
    with pytest.warns(DataWarning, match="take from 1 to 3 years"), ignoring(ConvergenceWarning):
        StageSurvivalModel(**QUICK, **KNOWN).fit(X.assign(year=X["year"] + 2 * (X["year"] > 2010)), y)


@pytest.mark.parametrize("observation", ["lognormal", "normal"])
def test_a_growing_herds_missing_calves_are_centred_on_their_true_numbers(observation):
    rng = np.random.default_rng(0)
    years = np.tile(np.arange(25), 3)
    adults = 1000 * 1.06**years * rng.lognormal(0, 0.02, 75)
    calves = 0.45 * adults * rng.lognormal(0, 0.1, 75)
    surveys = pd.DataFrame({"site": np.repeat(range(3), 25), "year": years, "adults": adults, "juveniles": calves})
    X, y = make_transitions(surveys.assign(juveniles=surveys["juveniles"].where(years < 17)), site="site")
    sd = 0.02 if observation == "lognormal" else 40.0
    model = fitted(X, y, observation=observation, adults_sd=sd, juveniles_sd=sd)
    assert any("extrapolated" in each for each in model.warnings_)
    late = X.index[X["year"] >= 17]
    # Their site's mean is under half of them.
    assert np.median(model.states_.loc[late, "juveniles"] / calves[late]) == pytest.approx(1, abs=0.15)
    assert model.summary(0.999).loc["adults", ["lower", "upper"]].prod() < 0


def test_a_site_with_no_adult_counts_is_refused():
    surveys = steady(np.random.default_rng(0))
    X, y = make_transitions(
        surveys.assign(adults=surveys["adults"].mask(surveys["site"] == 2)), site="site", fill_gaps=True
    )
    with pytest.raises(DataError, match="No step ends in a count of adults at 2"):
        fitted(X, y)
