"""Projections in calendar years, and benchmarks and catches that say when they cannot be trusted."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from survest import HeteroscedasticStockRecruit, TimeVaryingStockRecruit, plot
from survest.exceptions import DataError, DataWarning, ReliabilityWarning, SimulationWarning
from survest.recruitment import pair_by_brood_year
from tests.helpers.monte_carlo import Z
from tests.helpers.support import ignoring


def stock(seed=0, n=40, alpha=4.0, beta=1e-3, sd=0.4, spread=0.6, step=1, eta1=0.0):
    rng = np.random.default_rng(seed)
    s = 600 * np.exp(rng.normal(0, spread, n))
    noise = sd * np.exp(eta1 * s / s.max() / 2) * rng.standard_normal(n)
    return pd.DataFrame(
        {"year": 1970 + step * np.arange(n), "spawners": s, "recruits": s * alpha * np.exp(noise - beta * s)}
    )


def fitted(table, kind=HeteroscedasticStockRecruit, **options):
    with ignoring():
        return kind(**{"spawners": "spawners", "variance": "constant"} | options).fit(table, table["recruits"])


def future(first, n=12, step=1):
    return pd.DataFrame({"spawners": [*first, *[np.nan] * (n - len(first))], "year": 2050 + step * np.arange(n)})


def ricker(spawners):
    return 4 * spawners * np.exp(-1e-3 * spawners)


@pytest.mark.parametrize("options", [{}, {"ar1": True}, {"kind": TimeVaryingStockRecruit}])
def test_a_lag_is_in_years_however_the_rows_of_pinks_are_laid_out(options):
    model = fitted(stock(sd=1e-3, step=2), **options)
    expected = [ricker(100), ricker(ricker(100))]
    by_brood = model.simulate(future([100], step=2), 20, 0, lag=2)
    by_year = model.simulate(future([100, 0]), 20, 0, lag=2)
    assert_allclose(np.median(by_brood.paths, axis=0)[:2], expected, rtol=0.01)
    assert_allclose(np.median(by_year.paths, axis=0)[1:4:2], expected, rtol=0.01)
    assert_array_equal(model.simulate(future([100], step=2), 20, 0).paths, by_brood.paths)
    for projection in (by_brood, by_year):
        assert plot.projection_fan(projection).lines[0].get_xdata()[:2].tolist() == [2052, 2054]
        assert not projection.prob_below(50, ever=True).any()
    tables = [
        model.harvest_table(rows, 20, 0, lag=2, harvest_rates=0.5) for rows in (future([693], 6, 2), future([693, 0]))
    ]
    for table in tables:  # ln(2) / β spawners leave twice as many, of which half are caught
        assert table[["median_catch", "median_spawners", "risk_ever"]].iloc[0].tolist() == pytest.approx(
            [693, 693, 0], rel=0.01
        )


def test_an_empty_line_of_a_yearly_stock_and_a_lag_between_rows_warn():
    model = fitted(stock())
    with pytest.warns(DataWarning, match="starting year has no spawners"):
        model.simulate(future([600, 0]), 20, 0, lag=2)
    with pytest.warns(DataWarning, match="lag of 3 years falls between"):
        model.simulate(future([600] * 3, step=2), 20, 0, lag=3)


def test_errors_two_years_apart_have_the_square_of_rho():
    table = stock(n=200, sd=0)
    table["recruits"] *= np.exp(0.3 * np.sin(np.arange(200) * 0.8))
    model = fitted(table, ar1=True)
    sampler = model.recruit_sampler(future([600], 2, step=2), 5000, 0, False)
    first, second = (np.log(sampler(row, np.full(5000, 600.0))) for row in (0, 1))
    assert abs(np.corrcoef(first, second)[0, 1] - model.params_["rho"] ** 2) < Z / np.sqrt(5000)


def test_a_year_far_from_the_data_warns():
    model = fitted(stock(), TimeVaryingStockRecruit)
    numbered = future([600]).assign(year=range(1, 13))
    for call in (
        lambda: model.reference_points(2),
        lambda: model.predict(numbered[:1]),
        lambda: model.simulate(numbered, 5, 0),
    ):
        with pytest.warns(ReliabilityWarning, match="far from those that were fitted, 1970 to 2009"):
            call()


def test_recruits_in_other_units_warn_wherever_they_matter():
    table = stock()
    model = fitted(table.assign(recruits=table["recruits"] * 500))
    calls = {
        "reference_points": (),
        "prob_below_benchmarks": (500,),
        "simulate": (future([600]), 20, 0),
        "harvest_table": (future([600]), 20, 0),
    }
    for name, arguments in calls.items():
        with pytest.warns(ReliabilityWarning, match="implausibly productive"), ignoring(SimulationWarning):
            getattr(model, name)(*arguments)
    assert_allclose(
        model.reference_points(0.002)["estimate"][:3], fitted(table).reference_points()["estimate"][:3], rtol=1e-6
    )


def test_whatever_shows_a_benchmark_states_its_assumption():
    model = fitted(stock())
    tables = model.reference_points(0.8), model.prob_below_benchmarks(500, spawners_per_recruit=0.8)
    harvest = model.harvest_table(future([600]), 50, 0, harvest_rates=[0.1, 0.3], spawners_per_recruit=0.8)
    for table in (*tables, harvest):
        assert "add 0.8 to the spawners" in str(table) and "add 0.8" in table._repr_html_()
        stored = pickle.dumps(table)
        assert b"survest" not in stored and pickle.loads(stored).equals(table)
    for ax in plot.benchmarks(model, spawners_per_recruit=0.8), plot.catch_against_risk(harvest):
        ax.figure.canvas.draw()
        note = next(text for text in ax.texts if "add 0.8" in text.get_text())
        assert note.get_window_extent().y0 >= 0 and note.get_window_extent().x1 <= ax.figure.bbox.x1
    assert "same units" in str(fitted(stock(), TimeVaryingStockRecruit).reference_points())


def test_a_sound_fit_has_no_notes_and_a_vague_one_has_them_on_every_far_number():
    assert not any(fitted(stock(spread=0.8)).reference_points()["note"])
    for seed in range(5):
        table = stock(seed, 20, beta=2e-4, spread=0.3)
        points = fitted(table).reference_points().loc[["S_MSY", "S_max", "replacement", "S_gen"]]
        is_far = ~(points[["estimate", "upper"]] < 5 * table["spawners"].max()).all(axis=1)
        assert (points["note"][is_far] != "").all() and is_far.any()


def test_the_corner_where_the_variance_is_held_is_no_optimum():
    points = fitted(stock(2, sd=0.5, eta1=3.0, spread=0.7), variance="loglinear").reference_points(bias_correction=True)
    assert points.loc[["S_MSY", "MSY"], "estimate"].isna().all() and "no optimum" in points.loc["S_MSY", "note"]


def test_a_mean_catch_that_wild_paths_carry_warns_and_is_not_drawn():
    table = stock(1, 20, sd=1.0)
    model = fitted(table, TimeVaryingStockRecruit)
    with pytest.warns(SimulationWarning, match="mean catch is unstable"):
        found = model.harvest_table(
            future([600], 30).drop(columns="year"), random_state=0, escapement_goals=[600], benchmark=100
        )
    assert found["mean_catch"].iloc[0] > 10 * table["recruits"].max() > found["catch_upper"].iloc[0]
    assert plot.catch_against_risk(found).get_ylim()[1] < 10 * table["recruits"].max()


@pytest.fixture
def runs():
    """Every brood is 1,000 fish."""
    return pd.DataFrame(
        {"year": np.arange(2000, 2015), "spawners": 400.0, "recruits": 1000.0, "four": 0.6, "five": 0.4}
    )


@pytest.mark.parametrize("fish", [1, 50, 1000], ids=["shares", "a sample", "the whole return"])
def test_a_year_with_no_age_sample_loses_its_two_broods(runs, fish):
    runs[["four", "five"]] *= fish
    runs.loc[8, ["four", "five"]] = 0.0
    for table in [runs, runs.drop(columns="recruits")][: 1 + (fish == 1000)]:
        with pytest.warns(DataWarning, match="2003, 2004, 2010"):
            X, y = pair_by_brood_year(table, {4: "four", 5: "five"})
        assert_allclose(y, 1000)
        assert X["year"].tolist() == [2000, 2001, 2002, 2005, 2006, 2007, 2008, 2009]


def test_a_return_of_no_fish_needs_no_age_sample(runs):
    runs.loc[8, ["recruits", "four", "five"]] = 0.0, np.nan, np.nan
    with ignoring():
        assert pair_by_brood_year(runs, {4: "four", 5: "five"})[1][3:5].tolist() == [600, 400]
    with pytest.raises(DataError, match="hold shares"):
        pair_by_brood_year(runs, {4: "four", 5: "five"}, recruits=None)


def test_resampled_years_of_pinks_are_whole_steps_and_yearly_generations_warn():
    table = stock(step=2)
    model = fitted(table)
    rows = table.iloc[[5, 2, 8, 3]]
    assert_array_equal(model.simulate(rows, 9, 0, lag=2).paths, model.simulate(rows[["spawners"]], 9, 0).paths)
    with pytest.warns(DataWarning, match="Pass lag=2"):
        model.simulate(future([600, 0]), 9, 0)


def test_fish_counted_by_age_may_be_in_millions_and_part_of_a_table_keeps_its_assumption(runs):
    with ignoring():
        assert_allclose(pair_by_brood_year(runs.assign(four=0.1), {4: "four", 5: "five"}, recruits=None)[1], 0.5)
    assert "same units" in str(fitted(stock()).reference_points().loc[["S_MSY"]])
