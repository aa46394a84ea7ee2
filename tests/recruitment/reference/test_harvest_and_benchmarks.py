"""Benchmarks, ages at return and harvest policies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from survest import HeteroscedasticStockRecruit as StockRecruit
from survest.datasets import make_stock_recruit
from survest.exceptions import DataError, DataWarning
from survest.recruitment import pair_by_brood_year
from tests.helpers.families import fitted
from tests.helpers.support import ignoring

X, y = make_stock_recruit(60, random_state=0)
AGES = {3: 0.2, 4: 0.5, 5: 0.3}


def test_beverton_holt_benchmarks_are_their_closed_forms():
    model = StockRecruit(curve="beverton_holt", variance="constant").fit(X, y)
    points = model.reference_points(bias_correction=True)
    alpha = model.params_["alpha"] * np.exp(np.exp(model.params_["eta0"]) / 2)
    beta = model.params_["beta"]
    best = (np.sqrt(alpha) - 1) / beta
    wanted = [best, best / (alpha - beta * best), alpha / (4 + alpha), (alpha - 1) / beta]
    assert_allclose(points["estimate"][["S_MSY", "S_gen", "steepness", "R0"]], wanted)
    assert "no peak" in points.loc["S_max", "note"]


@pytest.mark.parametrize("is_mean", [False, True])
@pytest.mark.parametrize(
    "curve",
    ["ricker", "schaefer", "deriso_schnute", "shepherd", "cushing", "hockey_stick", "depensatory_beverton_holt"],
)
def test_benchmarks_match_brute_force(curve, is_mean):
    S = np.geomspace(0.01, 1e5, 400_000)
    with ignoring():
        model = StockRecruit(curve=curve, covariates=["sst"]).fit(X.assign(sst=np.cos(X["year"])), y)
        R = model.predict(pd.DataFrame({"spawners": S, "sst": 0.7}), "mean" if is_mean else "median")
    points = model.reference_points(0.8, adult_survival=0.1, bias_correction=is_mean, covariates={"sst": 0.7})[
        "estimate"
    ]
    after = 0.1 * S + 0.8 * R
    best = S[np.argmax(after - S)]
    unfished = S[after > S].max()
    wanted = {"S_MSY": best, "S_gen": S[after >= best].min(), "R0": np.interp(unfished, S, R)}
    wanted["steepness"] = np.interp(0.2 * unfished, S, R) / wanted["R0"]
    wanted["S_max"] = S[np.argmax(R / R.max() > 1 - 1e-12)]
    known = points[list(wanted)].dropna()
    assert len(known) >= 2
    assert_allclose(known, pd.Series(wanted)[known.index], rtol=3e-4)


def test_the_chance_of_being_below_a_limit_is_its_tail():
    model = StockRecruit().fit(X, y)
    ends = model.reference_points(level=0.8).loc["S_gen", ["lower", "upper"]].astype(float)
    assert_allclose(model.prob_below_benchmarks(ends)["S_gen"], [0.9, 0.1], atol=1 / 1000)
    assert StockRecruit(curve="beverton_holt").fit(X, y).prob_below_benchmarks(100)["S_max"].isna().all()


def test_several_ages_match_a_plain_loop_and_so_do_their_catches():
    model = StockRecruit(variance="constant").fit(X, y)
    future = pd.DataFrame({"spawners": [100, 150, 120, 300, 80] + [np.nan] * 7})
    p = model.params_
    errors = np.random.default_rng(5).normal(size=(3, 12)) * np.exp(p["eta0"] / 2)

    def plain(escape):
        S = np.tile(future["spawners"], (3, 1))
        S = np.column_stack([S, np.zeros(3)])
        runs = []
        for year in range(5, 13):
            made = p["alpha"] * S[:, :12] * np.exp(-p["beta"] * S[:, :12] + errors)
            runs.append(sum(share * made[:, year - age] for age, share in AGES.items()))
            S[:, year] = escape(runs[-1])
        return S[:, 1:], np.transpose(runs) - S[:, 5:]

    assert_allclose(
        model.simulate(future, 3, 5, False, lag=AGES, harvest_rate=0.3).paths, plain(lambda run: 0.7 * run)[0]
    )
    table = model.harvest_table(future, 3, 5, False, escapement_goals=[900, 250], benchmark=240, lag=AGES)
    spawners, catch = plain(lambda run: np.minimum(run, 250))
    wanted = catch.mean(), np.mean(spawners[:, 4:] < 240), np.mean((spawners[:, 4:] < 240).any(axis=1))
    assert_allclose(table.loc[250, ["mean_catch", "risk", "risk_ever"]], wanted)
    with pytest.raises(ValueError, match=r"add up to 0\.7"):
        model.simulate(future, lag={3: 0.2, 4: 0.5})


@pytest.mark.parametrize("name", ["recruitment", "drift"])
def test_policies_meet_the_same_years(name):
    future = pd.DataFrame({"spawners": 200.0, "sst": np.zeros(15)})
    model = fitted(name)
    table = model.harvest_table(future, 200, 1, harvest_rates=[0.5, 0.0, 0.5])
    assert table.iloc[0].equals(table.iloc[2])
    assert table.loc[0.0, "mean_catch"] == 0
    assert table["benchmark"].iloc[0] == model.reference_points().loc["S_gen", "estimate"]
    assert table["mean_catch"].iloc[0] == pytest.approx(model.simulate(future, 200, 1, harvest_rate=0.5).paths.mean())


def test_a_brood_is_the_sum_of_its_ages_or_is_left_out():
    young = np.array([0.5, 0.2, 0.4, 0.3, 0.6, np.nan, 0.1, 0.7])
    table = pd.DataFrame(
        {"year": range(8), "spawners": 1, "recruits": 10.0 * np.arange(8), "young": young, "old": 1 - young}
    )
    with pytest.warns(DataWarning, match=r"3 rows \(3, 4, 6\).*incomplete"):
        broods, recruits = pair_by_brood_year(table, {1: "young", 2: "old"})
    assert broods["year"].tolist() == [0, 1, 2, 5]
    assert_allclose(recruits, [2 + 12, 8 + 21, 9 + 16, 6 + 21])
    with ignoring():
        assert pair_by_brood_year(table, {1: 0.25, 3: 0.75})[1].tolist() == [25, 35, 45, 55, 65]
    with pytest.raises(DataError, match="percentages"):
        pair_by_brood_year(table.assign(old=50), {1: "young", 2: "old"})
