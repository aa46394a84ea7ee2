"""Reference points by age."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from survest import HeteroscedasticStockRecruit as StockRecruit
from survest.datasets import make_stock_recruit
from survest.exceptions import DataError, DataWarning, LimitError, ReliabilityWarning
from survest.recruitment import pair_by_brood_year
from survest.recruitment.model.curves import CURVES
from tests.helpers.families import fitted
from tests.helpers.marine import POLLOCK, POLLOCK_F40, equilibria, life_table, per_recruit
from tests.helpers.monte_carlo import Z, share_se
from tests.helpers.support import ignoring

X, y = make_stock_recruit(60, random_state=0)
AT_AGE = life_table()
SPAWNERS = np.geomspace(1e-3, 1e7, 400_000)
FISHING = np.geomspace(1e-3, 10, 20_000)


@pytest.fixture(scope="module")
def ricker():
    return StockRecruit(variance="constant", method="reml").fit(X, y)


def curve(name, recruits=y, **options):
    with ignoring():
        return StockRecruit(curve=name, **{"variance": "constant"} | options).fit(X, recruits)


def by_brute_force(model, table, kind="median"):
    with ignoring():
        recruits = model.predict(pd.DataFrame({"spawners": SPAWNERS}), kind)
    return equilibria(table, SPAWNERS, recruits, FISHING / table["selectivity"].max())


def test_north_sea_saithe_has_the_reference_points_of_a_plain_grid_and_nearly_those_of_ices(table):
    broods, recruits = pair_by_brood_year(table("saithe"), 3, spawners="ssb")
    model = StockRecruit(spawners="ssb", variance="constant").fit(broods, recruits)
    points = model.reference_points(at_age=table("saithe_at_age")).loc[["F_MSY", "S_MSY", "MSY"]]
    assert_allclose(points["estimate"], [0.316, 267_539, 133_474], rtol=0.005)  # numpy_per_recruit.py
    assert_allclose(points["estimate"], [0.308, 268_600, 129_100], rtol=0.04)  # ICES's msy package, which simulates
    assert not any(points["note"])
    assert "at_age" in model.reference_points(12.19).loc["MSY", "note"]


def test_f_40_is_that_of_noaa_for_a_stock_that_spawns_in_march(ricker):
    points = ricker.reference_points(at_age=POLLOCK.assign(weight=20 * POLLOCK["weight"]))
    assert_allclose(points.loc["F_40%", "estimate":"upper"].astype(float), POLLOCK_F40, rtol=2e-5)


@pytest.mark.parametrize("kind", ["median", "mean"])
@pytest.mark.parametrize("name", sorted(set(CURVES) - {"density_independent"}))
def test_every_curve_matches_brute_force(name, kind):
    model = curve(name, variance="loglinear")
    table = life_table(spawning=0.3).assign(catch_weight=lambda own: 1.2 * own["weight"] + 0.1)
    points = model.reference_points(at_age=table, bias_correction=kind == "mean")["estimate"]
    plain = by_brute_force(model, table, kind)
    best = plain["yield"].idxmax()
    assert_allclose(points[["F_MSY", "S_MSY", "MSY", "U_MSY"]], [best, *plain.loc[best]], rtol=0.005)
    unfished = per_recruit(table, 0.0)[0]
    lifetime = model.reference_points(unfished, bias_correction=kind == "mean")["estimate"]
    shared = ["replacement", "R0", "steepness", "S_max", "max_recruitment"]
    assert_allclose(points[shared], lifetime[shared], rtol=1e-9)
    with ignoring():
        assert unfished * model.predict(pd.DataFrame({"spawners": [points["S_gen"]]}), kind)[0] == pytest.approx(
            points["S_MSY"]
        )
    if name != "cushing" and (name != "depensatory_beverton_holt" or model.params_["shape"] > 1):
        assert points["F_crash"] == pytest.approx(plain.index[plain["spawners"] > 0].max(), rel=0.005)
    else:  # survival has no limit as the spawners go to 0
        assert np.isnan(points["F_crash"])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    n_ages=st.integers(2, 40),
    mortality=st.floats(0.03, 1.0),
    matures=st.floats(0.0, 1.0),
    caught=st.floats(0.0, 0.7),
    dome=st.sampled_from([0.0, 0.5]),
    spawning=st.sampled_from([0.0, 0.5, 1.0]),
)
def test_msy_is_the_highest_yield_of_any_life_history(ricker, n_ages, mortality, matures, caught, dome, spawning):
    oldest = min(n_ages, 2 / mortality)
    table = life_table(n_ages, mortality, matures * oldest, caught * oldest, dome, spawning)
    points, plain = ricker.reference_points(at_age=table), by_brute_force(ricker, table)["yield"]
    if np.isnan(points.loc["MSY", "estimate"]):
        assert plain.iloc[-1] == pytest.approx(plain.max(), rel=2e-4)
    else:
        assert points.loc["MSY", "estimate"] == pytest.approx(plain.max(), rel=2e-4)
        assert np.interp(points.loc["F_MSY", "estimate"], plain.index, plain) == pytest.approx(plain.max(), rel=2e-4)


def test_the_rates_per_recruit_meet_their_definitions(ricker):
    tenth, forty = ricker.reference_points(at_age=AT_AGE).loc[["F_0.1", "F_40%"], "estimate"]
    assert per_recruit(AT_AGE, forty)[0] == pytest.approx(0.4 * 2.0, rel=1e-5)
    rises = [np.diff(per_recruit(AT_AGE, np.array([f, f + 1e-7]))[1])[0] for f in (0.0, tenth)]
    assert rises[1] / rises[0] == pytest.approx(0.1, rel=1e-4)


def test_a_salmon_written_as_one_age_has_a_salmon_s_reference_points(ricker):
    """The run is caught before it spawns, and none of it lives on. Baranov's catch then has no natural deaths."""
    table = {"age": [4, 5], "natural_mortality": [0, 1], "maturity": [1, 0], "weight": [1, 0], "selectivity": [1, 0]}
    by_age, plain = ricker.reference_points(at_age=table | {"f_before_spawning": 1}), ricker.reference_points()
    assert_allclose(by_age.iloc[:9, :3], plain.iloc[:, :3], rtol=1e-4)
    assert_allclose(-np.expm1(-by_age.loc["F_MSY", "estimate"]), plain.loc["U_MSY", "estimate"], rtol=1e-4)


def test_intervals_and_chances_are_those_of_the_regression_s_own_t_distribution(ricker):
    coef, covariance = np.polyfit(-X["spawners"], np.log(y / X["spawners"]), 1, cov=True)
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal([0, 0], covariance, 10_000) / np.sqrt(rng.chisquare(58, (10_000, 1)) / 58)
    beta, log_alpha = (coef + draws).T[..., None]
    fishing = np.linspace(1e-6, 1, 1000)
    spawning, catch, _ = per_recruit(AT_AGE, fishing)
    held = np.maximum(log_alpha + np.log(spawning), 0) / beta
    yields = held / spawning * catch
    best = yields.argmax(axis=1)
    plain = {"F_MSY": fishing[best], "S_MSY": held[range(len(best)), best], "MSY": yields.max(axis=1)}
    points = ricker.reference_points(level=0.8, at_age=AT_AGE)
    error = Z * share_se(0.1, 1 / (1 / 2000 + 1 / 10_000))
    for name, values in plain.items():
        assert_allclose([np.mean(values < end) for end in points.loc[name, ["lower", "upper"]]], [0.1, 0.9], atol=error)
    spawners = points.loc["S_MSY", "estimate"] * np.array([0.5, 0.65, 1.0, 1.4, 1.7])
    survival = np.exp(log_alpha - beta * spawners)
    at_each = spawners * survival * np.interp(1 / survival, spawning[::-1], catch[::-1])
    error = Z * share_se(0.5, 1 / (1 / 2000 + 1 / 10_000))
    wanted = np.mean(at_each >= 0.9 * plain["MSY"][:, None], axis=0)
    assert_allclose(ricker.yield_profile(spawners, at_age=AT_AGE), wanted, atol=error)
    below = ricker.prob_below_benchmarks(spawners, at_age=AT_AGE)["S_MSY"]
    assert_allclose(below, np.mean(spawners < plain["S_MSY"][:, None], axis=0), atol=error)


def test_a_hockey_stick_s_best_rate_is_said_to_be_that_of_collapse():
    noise = np.random.default_rng(0).normal(0, 0.2, len(X))
    model = curve("hockey_stick", 1.2 * np.minimum(X["spawners"], 400) * np.exp(noise))
    points = model.reference_points(at_age=AT_AGE)
    assert points.loc["F_MSY", "estimate"] == pytest.approx(points.loc["F_crash", "estimate"])
    assert points.loc["S_MSY", "estimate"] == pytest.approx(1 / model.params_["beta"])
    assert "F_MSY is the F at which the stock collapses" in points.loc["F_MSY", "note"]
    assert "collapses at this F" in points.loc["F_0.1", "note"]
    assert "collapses" in repr(model.yield_profile(400, at_age=AT_AGE))


def test_where_a_hockey_stick_is_level_f_msy_is_the_peak_of_yield_per_recruit_and_says_so():
    noise = np.random.default_rng(0).normal(0, 0.2, len(X))
    model = curve("hockey_stick", 10 * np.minimum(X["spawners"], 100) * np.exp(noise))
    table = life_table(mortality=0.1, caught=1.0)
    best = model.reference_points(at_age=table).loc["F_MSY"]
    assert_allclose(best[:3].astype(float), FISHING[per_recruit(table, FISHING)[1].argmax()], rtol=5e-4)
    assert "values at age alone" in best["note"]


def test_yield_that_rises_without_a_peak_has_no_msy(ricker):
    late = life_table(mortality=0.6, matures=2, caught=6).assign(selectivity=lambda own: 1.0 * (own["age"] > 5))
    assert by_brute_force(ricker, late)["yield"].iloc[::500].is_monotonic_increasing
    points = ricker.reference_points(at_age=late)
    assert points.loc[["F_MSY", "S_MSY", "MSY", "F_crash", "F_40%"], "estimate"].isna().all()
    assert "rises without a peak" in points.loc["MSY", "note"] and "does not collapse" in points.loc["F_crash", "note"]
    assert "without limit" in curve("density_independent").reference_points(at_age=AT_AGE).loc["F_MSY", "note"]


@pytest.mark.parametrize("column", ["weight", "catch_weight"])
@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_weights_in_other_units_warn_and_have_a_note(ricker, column, factor):
    table = AT_AGE.assign(**{column: factor * AT_AGE["weight"]})
    with pytest.warns(ReliabilityWarning, match="units of at_age seem wrong"):
        assert "units of the weights" in ricker.reference_points(at_age=table).loc["MSY", "note"]
    with pytest.warns(ReliabilityWarning, match="units of at_age seem wrong"):
        assert "units of the weights" in repr(ricker.prob_below_benchmarks(100, at_age=table))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (AT_AGE.drop(index=3), "age 3 is followed by age 5"),
        (AT_AGE[::-1], "age 10 is followed by age 9"),
        (AT_AGE.assign(age=AT_AGE["age"] + 0.5), "whole years"),
        (AT_AGE.assign(maturity=100 * AT_AGE["maturity"]), "'maturity' has 9 values above 1"),
        (AT_AGE.assign(selectivity=100 * AT_AGE["selectivity"]), "'selectivity' has 9 values above 10"),
        (AT_AGE.assign(f_before_spawning=3), "'f_before_spawning' has 10 values above 1"),
        (AT_AGE.assign(natural_mortality=[-0.2] + [0.2] * 9), r"1 negative value \(row of age 1\)"),
        (AT_AGE.assign(natural_mortality=0), "live for ever"),
        (AT_AGE.assign(weight=AT_AGE["weight"].mask(AT_AGE["age"] == 4)), r"missing value.*of age 4"),
        (AT_AGE.assign(maturity=0), "no fish lives to spawn"),
        (AT_AGE.assign(selectivity=0), "nothing is caught"),
        (AT_AGE.assign(catch_weight=0), "nothing is caught"),
        (AT_AGE.rename(columns={"maturity": "Maturity"}), "Did you mean 'Maturity'"),
    ],
)
def test_an_impossible_table_is_refused(ricker, table, words):
    with pytest.raises(DataError, match=words):
        ricker.reference_points(at_age=table)


def test_other_arguments_that_cannot_be_meant_are_refused(ricker):
    with pytest.raises(TypeError, match="must be a table"):
        ricker.reference_points(at_age="ages.csv")
    with pytest.raises(ValueError, match="Leave out adult_survival"):
        ricker.reference_points(at_age=AT_AGE, adult_survival=0.8)
    with pytest.raises(LimitError, match="301 ages"):
        ricker.reference_points(at_age=life_table(301))


def test_a_table_may_be_written_in_the_usual_ways_and_is_not_changed(ricker):
    wanted = ricker.reference_points(at_age=AT_AGE)
    plus = AT_AGE.assign(age=[*map(str, range(1, 10)), "10+"])
    kept = plus.copy()
    for table in (plus, AT_AGE.set_index("age"), AT_AGE.to_dict("list"), pl.DataFrame(AT_AGE.to_dict("list"))):
        assert ricker.reference_points(at_age=table).equals(wanted)
    assert plus.equals(kept)
    with pytest.warns(DataWarning, match="'catch_wt', which is not read"):
        assert "not read: 'catch_wt'" in repr(ricker.reference_points(at_age=AT_AGE.assign(catch_wt=1.0)))


@pytest.mark.parametrize(("name", "which"), [("drift", {"year": 1990}), ("pooled", {"stock": "stock 001"})])
def test_drifting_and_pooled_curves_have_them_too(name, which):
    points = fitted(name).reference_points(at_age=AT_AGE, **which)["estimate"]
    plain = fitted(name).reference_points(**which)["estimate"]
    beta = 1 / plain["S_max"]
    recruits = SPAWNERS * np.exp(beta * (plain["replacement"] - SPAWNERS))
    assert points["MSY"] == pytest.approx(equilibria(AT_AGE, SPAWNERS, recruits, FISHING)["yield"].max(), rel=2e-4)
