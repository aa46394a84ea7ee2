"""Stock-recruit answers that the data cannot support are withheld or flagged."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from survest import HeteroscedasticStockRecruit as StockRecruit
from survest import meta_analysis
from survest.datasets import make_stock_recruit
from survest.exceptions import DataWarning, LimitError, ReliabilityWarning, SimulationWarning
from tests.helpers.monte_carlo import assert_within, even_normals, share_se
from tests.helpers.support import ignoring

X, y = make_stock_recruit(random_state=0)
DRIFTING = y * np.exp(2 * np.sin(X["year"] / 3))


@pytest.mark.parametrize("step", [2, 3])
@pytest.mark.parametrize("recruits", [DRIFTING, y * np.exp(X["year"] % 2)])
def test_a_step_of_the_errors_is_the_broods_common_gap(step, recruits):
    with ignoring():
        yearly, spaced = (
            StockRecruit(ar1=True, year="year", variance="constant").fit(X.assign(year=g * X["year"]), recruits)
            for g in (1, step)
        )
    assert_allclose(spaced.params_, yearly.params_)
    assert f"step is {step} years" in str(spaced)
    # Broods that all start alike differ in the next generation by their errors alone.
    future = pd.DataFrame({"spawners": 1e-6, "year": np.arange(2 * step + 1)})
    with pytest.warns(DataWarning, match="a generation sooner"):
        logs = np.log(spaced.simulate(future, 20_000, 0, False, lag=step + 1).paths[:, step:])
    assert_within(np.corrcoef(logs.T)[0, [1, step]], [0, spaced.params_["rho"]], 20_000**-0.5)


def test_ar1_residuals_are_whitened_and_plain_ones_warn():
    with pytest.warns(ReliabilityWarning, match="ar1=True"):
        assert StockRecruit(variance="constant").fit(X, DRIFTING).flags_ == ["autocorrelated"]
    model = StockRecruit(variance="constant", ar1=True, year="year").fit(X[::-1], DRIFTING[::-1])
    errors, rho = model.residuals_[::-1] / np.exp(model.params_["eta0"] / 2), model.params_["rho"]
    assert_allclose(
        model.residual_table()["standardised"][::-1][1:], (errors[1:] - rho * errors[:-1]) / np.sqrt(1 - rho**2)
    )


def test_u_msy_is_continuous_where_a_refit_has_no_density_dependence():
    X, y = make_stock_recruit(20, alpha=3, beta=0.0001, eta1=0, random_state=1)
    with ignoring():
        model = StockRecruit(variance="constant").fit(X, y)
    points = model.reference_points()
    assert points.loc["S_MSY", "upper"] == np.inf
    # U_MSY is Lambert's W of α alone, and the upper tail of ln α's refits is a line's intercept's.
    se = stats.linregress(X["spawners"], np.log(y / X["spawners"])).intercept_stderr
    log_alpha = 1 - np.log(1 - points.loc["U_MSY", "upper"]) - (1 - points.loc["U_MSY", "upper"])
    assert_within(stats.t.sf((log_alpha - np.log(model.params_["alpha"])) / se, 18), 0.025, share_se(0.025, 2000))


@pytest.mark.parametrize(("curve", "power"), [("beverton_holt", -0.2), ("hockey_stick", -0.2), ("hockey_stick", 1.2)])
def test_an_optimisers_bound_is_no_reference_point(curve, power):
    with ignoring():
        model = StockRecruit(curve=curve, variance="constant").fit(
            X, 3000 * (X["spawners"] / 500) ** power * np.exp(0.1 * even_normals(40))
        )
    point = model.reference_points().loc["S_MSY"]
    assert np.isnan(point["estimate"])
    assert point["note"].startswith("None")


def test_a_stock_that_cannot_replace_itself_points_to_its_units():
    assert "spawners_per_recruit" in StockRecruit().fit(X, y / 1000).reference_points().loc["S_MSY", "note"]


def test_means_that_a_wide_variance_carries_warn():
    model = StockRecruit().fit(*make_stock_recruit(100, eta0=-2, eta1=0.005, beta=0.001, random_state=0))
    with pytest.warns(ReliabilityWarning, match="ten times the median in row 1"):
        model.predict(pd.DataFrame({"spawners": [50, 990]}), kind="mean")
    with pytest.warns(SimulationWarning, match="mean of the paths"):
        model.simulate(pd.DataFrame({"spawners": [990] * 10}), 5000, 0)


def test_years_filled_from_a_curve_are_flagged_and_can_be_left_out():
    stocks, recruits = make_stock_recruit(n_stocks=3, eta1=0, random_state=0)
    is_filled = (stocks["stock"] == "stock_02") & (stocks["year"] < 1991)
    stocks.loc[is_filled, "spawners"] = np.linspace(1100, 1000, 10)
    stocks["recruits"] = recruits.mask(is_filled, 2 * stocks["spawners"] / (1 + stocks["spawners"] / 600))
    own = stocks[stocks["stock"] == "stock_02"].sample(frac=1, random_state=0)
    with ignoring(), pytest.warns(DataWarning, match="10 of 40 rows.*years 1981"):
        assert "recruits_from_curve" in StockRecruit().fit(own, own["recruits"]).flags_
    with pytest.warns(DataWarning, match="stock_02.*drop_curve_years"):
        assert meta_analysis(stocks).populations["n_on_curve"].tolist() == [0, 10, 0]
    with pytest.warns(DataWarning, match="Left out 10 rows"):
        assert meta_analysis(stocks, drop_curve_years=True).overall.equals(meta_analysis(stocks[~is_filled]).overall)


def test_a_profile_interval_runs_to_its_end_where_spawners_vary_little():
    S = np.linspace(800, 1000, 25)
    z = 1 - S / 1000 + 0.3 * np.exp((S - 900) / 150) * even_normals(25)
    model = StockRecruit(target="log_survival").fit(S[:, None], z)

    def deviance(eta1, eta0):
        sd = np.exp((eta0 + eta1 * S / 1000) / 2)
        return -2 * stats.norm.logpdf(z, np.polyval(np.polyfit(S, z, 1, w=1 / sd), S), sd).sum()

    for end in model.summary().loc["eta0", ["lower", "upper"]]:
        lowest = optimize.minimize_scalar(deviance, (-end - 3, -end), args=(end,)).fun
        assert lowest + 2 * model.loglik_ == pytest.approx(stats.chi2(1).ppf(0.95), abs=0.01)


def test_the_meta_analysis_keeps_the_limit_on_covariates():
    names = [f"c{j}" for j in range(51)]
    with pytest.raises(LimitError, match="51 covariates"):
        meta_analysis(X.assign(recruits=y, stock=1, **dict.fromkeys(names, 1.0)), StockRecruit(covariates=names))


@pytest.mark.parametrize(("ratio", "is_flagged"), [(30, False), (30_000, True)])
def test_an_sd_that_changes_over_a_thousandfold_is_flagged(ratio, is_flagged):
    spawners = np.linspace(100, 1000, 60)
    errors = np.tile([1.0, -1.0], 30) * ratio ** -np.linspace(0, 1, 60)
    with ignoring():
        model = StockRecruit(target="log_survival").fit(spawners[:, None], 2 - spawners / 500 + errors)
    assert ("eta1_extreme" in model.flags_) == is_flagged


def test_a_variance_that_would_overflow_at_no_spawners_is_held_and_flagged():
    spawners = np.linspace(1000, 1010, 30)
    errors = np.tile([1.0, -1.0], 15) * np.exp(-4 * np.linspace(0, 1, 30))  # η1 S is -800
    with ignoring():
        model = StockRecruit(target="log_survival").fit(spawners[:, None], 2 + errors)
    assert "eta1_runaway" in model.flags_ and np.isfinite(model.predict_interval(spawners[:, None])).all()
