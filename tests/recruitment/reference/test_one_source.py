"""Every table and figure of reference points comes from one record of draws, with the same options and notes."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

from survest import HeteroscedasticStockRecruit as StockRecruit
from survest import HierarchicalStockRecruit, TimeVaryingStockRecruit, plot
from survest.datasets import make_stock_recruit
from survest.recruitment.fitting.likelihood import BETA, INTERCEPT
from survest.recruitment.hierarchy.alone import shows_density_dependence
from survest.recruitment.management import OneStockCurve
from survest.recruitment.model.specification import Series
from tests.helpers.families import fitted
from tests.helpers.marine import life_table
from tests.helpers.monte_carlo import Z, share_se
from tests.helpers.simulated.many_stocks import with_a_depleted_stock
from tests.helpers.support import ignoring

X, y = make_stock_recruit(40, eta0=-2.4, eta1=0, alpha=4, random_state=0)
FUTURE = pd.DataFrame({"spawners": [900.0] * 4 + [np.nan] * 76})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def ricker():
    return StockRecruit(variance="constant").fit(X, y)


def footnotes(model, **options):
    """What each table and figure prints below itself."""
    with ignoring():
        tables = [model.prob_below_benchmarks(500, **options), model.yield_profile(500, **options)]
        figures = [plot.benchmarks(model, **options), plot.yield_profile(model, **options)]
    return [*map(repr, tables), *(ax.texts[0].get_text().replace("\n", " ") for ax in figures)]


class Posterior(OneStockCurve):
    """A model that has nothing but a record: a skewed posterior of ln α and β."""

    def fit(self, X, y):
        self.source_ = StockRecruit(variance="constant").fit(X, y)
        self._table, self.params_ = self.source_._table, self.source_.params_
        return self

    def _curve_draws(self):
        curve = self.source_._curve_draws()
        draws = np.tile(curve.estimates, (2000, 1))
        rng = np.random.default_rng(0)
        draws[:, INTERCEPT] += rng.exponential(0.3, 2000)
        draws[:, BETA] *= rng.lognormal(0, 0.2, 2000)
        return curve._replace(draw=lambda size, seed: draws[:size], is_posterior=True)


def test_a_model_gets_everything_by_yielding_a_record():
    model = Posterior().fit(X, y)
    curve = model._curve_draws()
    draws = curve.draw(2000, 0)
    best = (1 - lambertw(np.exp(1 - draws[:, INTERCEPT])).real) / draws[:, BETA] * curve.series.largest
    points = model.reference_points(level=0.9)
    wanted = np.quantile(best, [0.5, 0.05, 0.95], method="nearest")
    assert_allclose(points.loc["S_MSY", "estimate":"upper"].astype(float), wanted)
    assert model.prob_below_benchmarks(400)["S_MSY"].item() == pytest.approx(np.mean(best > 400))
    assert model.yield_profile(wanted[0]).item() > 0.9
    table = model.harvest_table(FUTURE[:20], 200, 0, escapement_goals=[wanted[0]], benchmark="S_MSY", lag=4, burn_in=4)
    assert table["benchmark"].item() == points.loc["S_MSY", "estimate"]
    assert points.loc["MSY", "lower"] < table["median_catch"].item() < points.loc["MSY", "upper"]
    for ax in plot.benchmarks(model), plot.yield_profile(model), plot.equilibrium_yield(model, life_table()):
        assert ax.has_data()


def test_weaver_creek_s_notes_give_the_value_with_a_constant_variance(table):
    broods = table("pacific_salmon").query("stock == 'Sockeye Weaver'")
    model = StockRecruit(spawners="spawners").fit(broods, broods["recruits"])
    slope, log_alpha = np.polyfit(broods["spawners"], np.log(broods["recruits"] / broods["spawners"]), 1)
    assert round((1 - lambertw(np.exp(1 - log_alpha)).real) / -slope, -2) == 53_300
    words = "With variance='constant' it is 53,300."
    assert words in model.reference_points().loc["S_MSY", "note"]
    assert all(words in each for each in footnotes(model))
    with ignoring():
        assert words in repr(model.harvest_table(FUTURE[:9], 20, 0, benchmark="S_MSY"))


@pytest.mark.parametrize("options", [{}, {"bias_correction": True}, {"at_age": life_table()}])
@pytest.mark.parametrize("kind", [StockRecruit, TimeVaryingStockRecruit])
def test_just_the_points_that_move_by_over_a_fifth_have_that_note(kind, options):
    moves = []
    for seed in range(3):
        rows = make_stock_recruit(25, eta0=1, eta1=-0.005, random_state=seed)
        with ignoring():
            own, constant = (
                kind(variance=variance).fit(*rows).reference_points(**options) for variance in ("loglinear", "constant")
            )
        is_known = own["estimate"].notna() & constant["estimate"].notna()
        is_moved = (constant["estimate"] / own["estimate"] - 1).abs()[is_known] > 0.2
        assert own["note"][is_known].str.contains("variance='constant'").tolist() == is_moved.tolist()
        moves += is_moved.tolist()
    assert any(moves) and not all(moves)


def test_everything_names_its_curve_and_says_when_caught_fish_are_taken_as_grown(ricker):
    assert all("median curve" in each and "at_age" not in each for each in footnotes(ricker))
    for each in footnotes(ricker, bias_correction=True, spawners_per_recruit=2):
        assert "mean curve" in each and "fully grown" in each and "at_age" in each
    assert "fully grown" in repr(ricker.harvest_table(FUTURE[:9], 20, 0, harvest_rates=0.5, spawners_per_recruit=2))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("recruitment", {"bias_correction": True, "covariates": {"sst": 1.0}}),
        ("drift", {"year": 1990}),
        ("pooled", {"stock": "stock 001"}),
    ],
)
def test_the_figure_draws_the_curve_that_its_points_are_of(name, options):
    points = fitted(name).reference_points(**options)["estimate"]
    ax = plot.benchmarks(fitted(name), **options)
    assert_allclose([line.get_xdata()[0] for line in ax.lines[-3:]], points[["S_gen", "S_MSY", "S_max"]])
    assert np.interp(points["S_gen"], *ax.lines[0].get_data()) == pytest.approx(points["S_MSY"], rel=1e-3)


@pytest.mark.parametrize("step", [1, 2])
def test_a_burn_in_leaves_out_so_many_years_of_the_same_paths(ricker, step):
    future = FUTURE[:30].assign(year=2030 + step * np.arange(30))
    paths = ricker.simulate(future, 50, 0, lag=4, harvest_rate=0.7).paths[:, 4 // step - 1 + 10 // step :]
    table = ricker.harvest_table(future, 50, 0, lag=4, harvest_rates=0.7, benchmark=120, burn_in=10)
    wanted = paths.mean() * 0.7 / 0.3, np.median(paths), np.mean(paths < 120), np.mean((paths < 120).any(axis=1))
    assert_allclose(table.loc[0.7, ["mean_catch", "median_spawners", "risk", "risk_ever"]], wanted)


def test_a_stock_that_is_being_fished_down_has_a_note_and_after_a_burn_in_no_catch(ricker):
    """α is 4, so no rate above 0.75 can last."""
    options = {"lag": 4, "harvest_rates": [0.0, 0.3, 0.5, 0.85, 1.0], "random_state": 0}
    assert "Note on harvest_rate 0.85, 1: The stock is still falling" in repr(
        ricker.harvest_table(FUTURE[:30], **options)
    )
    table = ricker.harvest_table(FUTURE, burn_in=40, **options)
    msy = ricker.reference_points().loc["MSY", "estimate"]
    assert "falling" not in repr(table)
    assert table.loc[0.85, "median_catch"] < 0.01 * msy and table.loc[0.5, "median_catch"] > 0.9 * msy


@pytest.mark.parametrize(("n_years", "burn_in"), [(6, 0), (10, 0), (30, 24)])
def test_too_few_years_to_show_a_fall_have_a_note_too(ricker, n_years, burn_in):
    table = ricker.harvest_table(FUTURE[:n_years], 50, 0, lag=4, harvest_rates=0.85, burn_in=burn_in)
    assert "too few to tell whether the stock is still falling" in repr(table)


def test_everything_states_its_year_and_its_covariates():
    model = fitted("drift")
    for each in footnotes(model, year=1990, covariates={"sst": 0.5}):
        assert "that of 1990" in each and "sst at 0.5" in each
    assert f"that of {model.productivity_.index[-1]}" in repr(model.reference_points())
    assert "sst at its mean" in repr(fitted("pooled").reference_points("stock 001"))
    lower = model.reference_points(1990, level=0.8).loc["S_MSY", "lower"]
    assert model.prob_below_benchmarks(lower, year=1990)["S_MSY"].item() == pytest.approx(0.9, abs=1e-3)


def test_a_mechanistic_variance_is_held_past_the_data_so_that_the_mean_curve_has_an_optimum():
    rng = np.random.default_rng(0)
    spawners = rng.uniform(20, 1500, 200)
    noise = np.hypot(0.3, 0.4 * (1 - spawners / 500)) * rng.standard_normal(200)
    model = StockRecruit(variance="mechanistic").fit(spawners[:, None], 4 * spawners * np.exp(noise - spawners / 500))
    grid = np.linspace(1, 1500, 100_000)
    best = grid[np.argmax(model.predict(grid[:, None], "mean") - grid)]
    assert model.reference_points(bias_correction=True).loc["S_MSY", "estimate"] == pytest.approx(best, rel=1e-4)
    with ignoring():
        steps = np.log(model.simulate([[4000.0]], 4000, 0, False).paths)
    sd = model.predict_std([[spawners.max()]]).item()
    assert abs(steps.std() - sd) < Z * sd / np.sqrt(2 * len(steps))


def test_a_mean_curve_with_a_dip_before_the_corner_of_its_variance_is_not_said_to_level_off(table):
    broods = table("pacific_salmon").query("stock == 'Sockeye Weaver'")
    points = StockRecruit(spawners="spawners").fit(broods, broods["recruits"]).reference_points(bias_correction=True)
    assert points.loc[["S_max", "max_recruitment"], "note"].str.contains("rises with its variance").all()


def test_a_mixed_fishery_has_a_burn_in_and_that_note_too():
    model = fitted("pooled")
    future = (
        model.stocks_["mean_spawners"]
        .rename("spawners")
        .reset_index()
        .merge(pd.Series(range(2005, 2045), name="year"), how="cross")
    )
    with ignoring():
        early, late = (
            model.harvest_table(future.assign(sst=0.0), 100, 0, harvest_rates=0.95, burn_in=years) for years in (0, 20)
        )
    assert "still falling" in repr(early) and "falling" not in repr(late)
    assert late["median_catch"].item() < 0.001 * early["median_catch"].item()


def test_a_depleted_stock_keeps_its_note_when_errors_are_autocorrelated():
    """Least squares lost it in 12% of such groups. It is meant to be lost in 2.5%."""
    lost = []
    for seed in range(1000):
        rows = with_a_depleted_stock(np.random.default_rng(seed), 0.8, n_stocks=1)
        s, ones = rows["spawners"].to_numpy(), np.ones(len(rows))
        series = Series(s / s.max(), rows["z"].to_numpy(), ones[None], ones, s.max(), np.empty(0), np.empty(0))
        lost.append(shows_density_dependence(series, np.empty(0)))
    assert abs(np.mean(lost) - 0.025) < Z * share_se(0.025, len(lost))


def test_a_borrowed_capacity_is_noted_everywhere():
    """Over a narrow range of spawners, the first stock's survival falls a little and swings widely."""
    table = with_a_depleted_stock(np.random.default_rng(0), 0.0)
    is_first = table["stock"] == "stock 000"
    table.loc[is_first, "spawners"] = spawners = np.repeat(np.linspace(50, 100, 15), 2)
    table.loc[is_first, "z"] = np.tile([1.0, 2.0], 15) - 0.006 * spawners
    with ignoring():
        model = HierarchicalStockRecruit(target="log_survival").fit(table, table["z"])
        harvest = model.harvest_table(table[table["year"] > 2000], 20, 0, harvest_rates=0.5)
        figure = plot.equilibrium_yield(model, life_table(), stock="stock 000").texts[0].get_text().replace("\n", " ")
    said = [model.reference_points("stock 000").loc["S_MSY", "note"], repr(harvest), figure]
    assert all("more depleted than its neighbours" in each for each in said + footnotes(model, stock="stock 000"))
