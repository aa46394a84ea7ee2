"""Surveys with missing counts, uneven intervals and errors of their own."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from survest import StageSurvivalModel
from survest.datasets import make_stage_counts
from survest.exceptions import DataError, DataWarning
from survest.stages import make_transitions
from tests.helpers.monte_carlo import assert_within
from tests.helpers.simulated import peer_tables
from tests.helpers.stage_fits import X, quick, y
from tests.helpers.support import JAGS_STAGES, SIMULATED_STAGES, expected, ignoring


def test_with_a_third_of_the_years_missing_the_posterior_is_jagss():
    table, counts = peer_tables.stages_with_gaps()
    assert counts.isna().mean() > 0.28
    with ignoring():
        model = StageSurvivalModel(**JAGS_STAGES, random_state=0).fit(table, counts)
        assert len(model.loo(pointwise=True)) == counts.count()
    theirs = pd.DataFrame(expected("own_stages_gaps"))
    names = ["adults", "prey", "g", "phi"]
    ours = model.summary().loc[names]
    assert_within(ours["mean"], theirs["mean"][names], np.hypot(ours["mcse"], theirs["mcse"][names]))
    states = theirs.filter(like="B[", axis=0)
    se = (model.states_["next_adults_upper"] - model.states_["next_adults_lower"]).to_numpy() / 3.92 / np.sqrt(400)
    assert_within(model.states_["next_adults"], states["mean"], np.hypot(se, states["mcse"]))


def test_gaps_are_filled_trained_on_and_never_scored():
    surveys = make_stage_counts(2, 12, as_surveys=True, random_state=0).drop([3, 4, 18])
    table, counts = make_transitions(surveys[::-1], site="site", fill_gaps=True)
    assert table["year"].tolist() == [*range(2001, 2012)] * 2
    assert np.flatnonzero(counts.isna()).tolist() == [2, 3, 16]
    model = StageSurvivalModel(**SIMULATED_STAGES, method="laplace", random_state=0)
    with ignoring(), pytest.warns(DataWarning, match="at its mean: 'food' in rows 3, 4, 17"):
        model.fit(table, counts)
    with ignoring():
        assert np.flatnonzero(np.isnan(model.genuine_cv(table, counts, 4).predictions)).tolist() == [2, 3, 4, 16, 17]
    assert model.adult_series()["true"].notna().all()
    with pytest.raises(DataError, match="missing value"):
        model.set_params(year=None).fit(table, counts)


def test_surveys_in_alternate_years_fit_and_cannot_be_cross_validated():
    surveys = make_stage_counts(as_surveys=True, random_state=0).query("year % 2 == 1")
    table, counts = make_transitions(surveys, site="site", fill_gaps=True)
    model = quick(table, counts, covariates=(), priors="weak")
    assert 0.4 < model.survival_.mean() < 0.9
    with pytest.raises(ValueError, match="none can be scored"):
        model.genuine_cv(table, counts)


@pytest.mark.parametrize("form", ["logistic", "shepherd"])
def test_elapsed_time_enters_as_the_manual_says(form):
    table = X.assign(t=1 + np.cos(X["year"]) / 4)
    model = quick(table, form=form, time="t", covariates=())
    row = table.iloc[5]
    p = {name: draws.ravel() for name, draws in model.posterior_.items()}
    logs = np.log(X["adults"])
    x = logs[5] - logs.mean() if form == "shepherd" else stats.zscore(X["adults"].to_numpy(), ddof=1)[5]
    odds = np.exp((p["site_intercept[site_01]"] + p["adults"] * x) * row["t"])
    q = p.get("site_baseline[site_01]", 1) ** row["t"]
    wanted = q / (1 + (1 - q) * odds) if form == "shepherd" else (1 + odds ** (1 / row["t"])) ** -row["t"]
    assert model.predict_survival(table.iloc[[5]])[0] == pytest.approx(wanted.mean())


def test_errors_by_row_are_the_shared_ones_when_equal_and_discount_a_bad_count():
    table = X.assign(se=1.0, young_se=0.7)
    options = {"adults_sd": "se", "juveniles_sd": "young_se", "pool_juveniles": True}
    by_row, shared = quick(table, **options), quick(pool_juveniles=True)
    x = shared._chains()[0, 0]
    assert by_row._target().evaluate(x)[0] == pytest.approx(shared._target().evaluate(x)[0])
    table.loc[6, ["adults", "se"]] = 40, 100
    assert quick(table, y.mask(y.index == 5, 40), **options).states_.loc[6, "adults"] < 15
