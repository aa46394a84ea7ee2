"""What a user asks of a fit of many stocks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import lambertw

from survest import HierarchicalStockRecruit, plot
from survest.exceptions import (
    BoundaryWarning,
    DataError,
    DataWarning,
    FitError,
    IdentifiabilityWarning,
    ReliabilityWarning,
    SurvestWarning,
)
from tests.helpers.monte_carlo import Z, share_se
from tests.helpers.simulated import many_stocks
from tests.helpers.support import ignoring

TABLE, TRUTH = many_stocks.group(np.random.Generator(np.random.PCG64(2)), 8, 30)
FIRST = "stock 000"


def fit(table=TABLE, **options):
    return HierarchicalStockRecruit(**options).fit(table, table["recruits"])


@pytest.fixture(scope="module")
def model():
    return fit()


def future(n_years=12):
    starts = TABLE.groupby("stock", as_index=False)["spawners"].mean()
    return starts.merge(pd.DataFrame({"year": 2010 + np.arange(n_years)}), how="cross")


@settings(max_examples=10)
@given(st.lists(st.floats(-20, 20), min_size=8, max_size=8))
def test_no_stock_s_size_matters(model, log_sizes):
    sizes = pd.Series(np.exp(log_sizes), TRUTH.index)
    factor = TABLE["stock"].map(sizes)
    stocks = fit(TABLE.assign(spawners=TABLE["spawners"] * factor, recruits=TABLE["recruits"] * factor)).stocks_
    assert_allclose(stocks[["alpha", "sigma_upper"]], model.stocks_[["alpha", "sigma_upper"]], rtol=1e-3)
    assert_allclose(stocks["beta"] * sizes, model.stocks_["beta"], rtol=1e-3)


def test_the_estimates_alone_are_each_stock_s_least_squares(model):
    for name, own in TABLE.groupby("stock"):
        slope, intercept = np.polyfit(own["spawners"], own["z"], 1)
        assert_allclose(model.stocks_.loc[name, ["alpha_alone", "beta_alone"]].tolist(), [np.exp(intercept), -slope])


def test_a_stock_of_three_broods_is_fitted_and_is_less_sure(model):
    short = fit(TABLE[(TABLE["stock"] != FIRST) | (TABLE.index < 3)]).stocks_.loc[FIRST]
    whole = model.stocks_.loc[FIRST]
    assert short["n_broods"] == 3
    assert 1 < whole["alpha_upper"] / whole["alpha_lower"] < short["alpha_upper"] / short["alpha_lower"] < 10


def test_a_missing_year_follows_the_neighbours():
    is_hidden = (TABLE["year"] == 1995) & (TABLE["stock"] == TABLE.loc[TABLE["year"] == 1995, "stock"].iloc[0])
    boom = TABLE.assign(recruits=TABLE["recruits"] * np.exp(2.0 * (TABLE["year"] == 1995)))
    usual, raised = (fit(each[~is_hidden]).predict(TABLE[is_hidden])[0] for each in (TABLE, boom))
    assert 1.3 < np.log(raised / usual) < 2


def test_a_stock_that_was_never_seen_gets_a_wider_interval_and_no_benchmarks(model):
    rows = future(1)
    with pytest.warns(DataWarning, match="never saw.*'new'.*Its size is unknown"):
        new = model.predict_interval(rows.assign(stock="new"))
    assert np.ptp(np.log(new), axis=1).min() > np.ptp(np.log(model.predict_interval(rows)), axis=1).mean()
    for call in (lambda: model.reference_points("new"), lambda: model.simulate(rows[:1].assign(stock="new"))):
        with pytest.raises(DataError, match="never saw"):
            call()


def test_a_group_that_was_never_seen_is_less_sure_than_a_new_stock():
    grouped = fit(TABLE.assign(region=TABLE["stock"] > "stock 003"), group="region")
    rows = future(1)[:2].assign(stock=["x", "y"], region=[True, "west"])
    with pytest.warns(DataWarning) as caught:
        widths = np.ptp(np.log(grouped.predict_interval(rows)), axis=1)
    assert widths[1] > widths[0] and "A group that the fit never saw" in str(caught[0].message)


def test_benchmarks_are_the_ricker_s_own(model):
    table = model.reference_points()
    alpha, beta = model.stocks_["alpha"], model.stocks_["beta"]
    rate = 1 - lambertw(np.e / alpha.to_numpy()).real
    for point, wanted in {"U_MSY": rate, "S_MSY": rate / beta, "replacement": np.log(alpha) / beta}.items():
        assert_allclose(table.xs(point, level="point")["estimate"], wanted, rtol=1e-6)
    pd.testing.assert_frame_equal(table.loc[FIRST], model.reference_points(FIRST), check_names=False)


def test_the_intervals_of_log_alpha_cover_in_small_groups_whose_spawners_are_their_own_recruits():
    rng = np.random.default_rng(0)
    shares = []
    for _ in range(60):
        table, truth = many_stocks.group(rng, 5, 20, is_closed=True)
        with ignoring(BoundaryWarning):
            stocks = fit(table).stocks_
        shares.append(np.exp(truth["log_alpha"]).between(stocks["alpha_lower"], stocks["alpha_upper"]).mean())
    assert abs(np.mean(shares) - 0.95) < Z * np.std(shares) / np.sqrt(len(shares))


def test_the_first_step_of_a_projection_has_the_prediction_s_interval(model):
    rows, n_paths = future(1), 4000
    paths = model.simulate(rows, n_paths, 0).paths
    lower, upper = model.predict_interval(rows, 0.8).T
    for share in ((paths < lower).mean(axis=0), (paths > upper).mean(axis=0)):
        assert np.abs(share - 0.1).max() < Z * share_se(0.1, n_paths)


def test_projected_stocks_are_correlated_as_their_year_effects_say(model):
    rows, n_paths = future(1).assign(year=2040), 4000
    logs = np.log(model.simulate(rows, n_paths, 0, False).paths)
    shared = model.params_["year_sd"] ** 2
    sds = np.sqrt(shared + model.stocks_["sigma"].to_numpy() ** 2)
    is_pair = ~np.eye(8, dtype=bool)
    assert_allclose(np.corrcoef(logs.T)[is_pair], (shared / np.outer(sds, sds))[is_pair], atol=Z / np.sqrt(n_paths))


def test_the_harvest_table_sums_up_the_projection(model):
    rows = future()
    table = model.harvest_table(rows, 200, 0, harvest_rates=[0.3, 0.7], benchmark="S_MSY")
    goals = rows["stock"].map(model.reference_points().xs("S_MSY", level="point")["estimate"]).to_numpy()
    for rate, found in table.iterrows():
        paths = model.simulate(rows, 200, 0, harvest_rate=rate).paths
        assert found["risk"] == pytest.approx((paths < goals).mean())
        assert found["risk_ever"] == pytest.approx((paths < goals).reshape(200, 8, 12).any(axis=2).mean())
        assert found["mean_catch"] == pytest.approx(8 * paths.mean() * rate / (1 - rate))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE[TABLE["stock"] < "stock 002"], {}, "names 2 stocks .* it takes 3"),
        (pd.concat([TABLE, TABLE[:1]], ignore_index=True), {}, f"repeats are in '{FIRST}'"),
        (TABLE.drop(columns="year"), {}, "linked by their years"),
        (TABLE.assign(region=TABLE["year"] > 1990), {"group": "region"}, "more than one group"),
        (TABLE.assign(spawners=1.0), {}, "does not vary"),
    ],
)
def test_bad_tables_are_refused(table, options, message):
    with pytest.raises(DataError, match=message):
        fit(table, **options)


def test_too_many_stocks_are_refused_at_once():
    table = pd.DataFrame({"stock": np.arange(4002) // 2, "year": 2000 + np.arange(4002) % 2, "spawners": 1.0})
    with pytest.raises(ValueError, match="2,000"):
        fit(table.assign(recruits=2.0))


def test_a_stock_in_other_units_is_named():
    with pytest.warns(DataWarning, match=f"unlike the rest.*{FIRST}"):
        fit(TABLE.assign(recruits=TABLE["recruits"] * np.where(TABLE["stock"] == FIRST, 1000, 1)))


def test_a_small_group_and_a_stock_of_two_broods_warn():
    with pytest.warns(IdentifiabilityWarning, match="fewer than 3 stocks: 'south'"):
        fit(TABLE.assign(region=np.where(TABLE["stock"] == FIRST, "south", "north")), group="region")
    with pytest.warns(IdentifiabilityWarning, match=f"fewer than 3 broods: '{FIRST}'"):
        fit(TABLE[(TABLE["stock"] != FIRST) | (TABLE.index < 2)])


def test_spawners_in_other_units_warn_in_a_prediction(model):
    with pytest.warns(ReliabilityWarning, match="far outside"):
        model.predict(future(1).assign(spawners=lambda rows: 100 * rows["spawners"]))


def test_a_stock_whose_survival_rises_with_spawners_is_named():
    relative = TABLE["spawners"] / TABLE.groupby("stock")["spawners"].transform("mean")
    with pytest.warns(BoundaryWarning, match=f"does not fall with its spawners: '{FIRST}'\\."):
        fit(TABLE.assign(recruits=TABLE["recruits"] * np.exp(3 * (relative - 1) * (TABLE["stock"] == FIRST))))


def test_recruits_that_a_curve_made_are_noticed():
    exact = TABLE.assign(recruits=4 * TABLE["spawners"] * np.exp(-TABLE["spawners"] / TRUTH["S_MSY"].max()))
    with pytest.raises(FitError, match="exactly on a Ricker curve"):
        fit(exact)
    copies = pd.concat([TABLE[TABLE["stock"] == FIRST].assign(stock=name) for name in "abcd"])
    with pytest.warns(SurvestWarning) as caught:
        fit(copies)
    assert any("exactly on its curve" in str(each.message) for each in caught)


@pytest.mark.parametrize("n_copies", [3, 4, 5, 6])
def test_copies_of_one_stock_warn_and_predict_whatever_the_rounding(n_copies):
    rng = np.random.default_rng(n_copies)
    for n_years in (12, 30, 50):
        one = many_stocks.group(rng, 3, n_years)[0].query("stock == @FIRST")
        copies = pd.concat([one.assign(stock=name) for name in "abcdef"[:n_copies]])
        with pytest.warns(SurvestWarning):
            assert np.isfinite(fit(copies).predict_interval(copies[:2])).all()


def test_a_depleted_stock_s_benchmarks_say_that_they_are_borrowed():
    is_first = TABLE["stock"] == FIRST
    true_beta = (1 - lambertw(np.exp(1 - TRUTH["log_alpha"][FIRST])).real) / TRUTH["S_MSY"][FIRST]
    spawners = TABLE["spawners"].mask(is_first, TABLE["spawners"] / 20)
    z = TABLE["z"] + true_beta * (TABLE["spawners"] - spawners)
    depleted = fit(TABLE.assign(spawners=spawners, recruits=spawners * np.exp(z)))
    assert "more depleted than its neighbours" in depleted.reference_points(FIRST).loc["S_MSY", "note"]
    with pytest.warns(ReliabilityWarning, match="may be too low"):
        depleted.yield_profile(100, stock=FIRST)


def test_a_projections_recovery_and_risk_go_by_its_years_and_not_by_its_rows(model):
    rows = future().query("stock == @FIRST").assign(spawners=5.0)
    rising, falling = (model.simulate(each, 200, 0).for_site(FIRST) for each in (rows, rows[::-1]))
    level = np.median(rising.paths[:, 3])
    assert_allclose(falling.recovery_time(level), rising.recovery_time(level))
    assert_allclose(falling.prob_below(level, ever=True)[::-1], rising.prob_below(level, ever=True))
    assert (np.diff(plot.projection_fan(falling).lines[0].get_xdata()) > 0).all()


def test_half_of_the_stocks_in_other_units_warn():
    with pytest.warns(DataWarning, match="too unlike.*different units"):
        fit(TABLE.assign(recruits=TABLE["recruits"] * np.where(TABLE["stock"] < "stock 004", 1000, 1)))
