"""Reference points, projections, brood tables and theory."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

from survest import HeteroscedasticStockRecruit as StockRecruit
from survest.datasets import make_stock_recruit
from survest.exceptions import DataError, DataWarning, ReliabilityWarning
from survest.recruitment import deriso_schnute_variance, gompertz_variance, pair_by_brood_year, ricker_variance
from tests.helpers.families import fitted
from tests.helpers.monte_carlo import assert_mean, assert_within

X, y = make_stock_recruit(60, random_state=0)


def test_ricker_reference_points_are_lambert_ws():
    model = StockRecruit().fit(X, y)
    (alpha, beta), points = model.params_[:2], model.reference_points(spawners_per_recruit=0.5)
    rate = 1 - lambertw(np.e / (0.5 * alpha)).real
    wanted = [rate / beta, rate, rate**2 / (beta * (1 - rate)), alpha / (beta * np.e), np.log(0.5 * alpha) / beta]
    wanted += [-lambertw(-rate / (0.5 * alpha)).real / beta, 1 / beta, 0.2 * (0.5 * alpha) ** 0.8, wanted[4] / 0.5]
    assert_allclose(points["estimate"], wanted)
    assert np.all((points["lower"] < wanted) & (wanted < points["upper"]))


def test_beverton_holt_reference_points_with_adult_survival():
    model = StockRecruit(curve="beverton_holt").fit(X, y)
    (alpha, beta), points = model.params_[:2], model.reference_points(0.2, adult_survival=0.6)["estimate"]
    gain = alpha * 0.2 / 0.4
    assert_allclose(
        points[["S_MSY", "max_recruitment", "replacement"]], np.array([gain**0.5 - 1, alpha, gain - 1]) / beta
    )


def test_a_point_that_a_curve_lacks_is_explained():
    points = StockRecruit(curve="cushing").fit(X, y).reference_points()
    assert points["estimate"].isna().tolist() == [name in ("max_recruitment", "S_max") for name in points.index]
    assert "without limit" in points.loc["max_recruitment", "note"]
    assert (
        "without limit" in StockRecruit(curve="density_independent").fit(X, y).reference_points().loc["S_MSY", "note"]
    )
    assert "cannot replace itself" in StockRecruit().fit(X, y).reference_points(0.01).loc["U_MSY", "note"]
    with pytest.raises(ValueError, match="no slope at the origin"):
        StockRecruit(curve="cushing").fit(X, y).slope_at_origin()


def test_the_projection_kernel_matches_a_plain_loop():
    model, harvest = fitted("recruitment"), np.linspace(0, 0.5, 9)
    future = pd.DataFrame({"spawners": [100, 150, 120] + [np.nan] * 6, "sst": np.sin(np.arange(9))})
    life = {"lag": 3, "harvest_rate": harvest, "adult_survival": 0.3, "spawners_per_recruit": 0.2}
    paths, noise, p = (
        model.simulate(future, 2, 5, False, **life).paths,
        np.random.default_rng(5).normal(size=(2, 9)),
        model.params_,
    )
    for path, shocks in zip(paths, noise, strict=True):
        S, error = [100, 150, 120], shocks[0]
        for brood in range(7):
            error = p["rho"] * error + np.sqrt(1 - p["rho"] ** 2) * shocks[brood] if brood else error
            sd = np.exp((p["eta0"] + p["eta1"] * S[brood]) / 2)
            R = p["alpha"] * S[brood] * np.exp(-p["beta"] * S[brood] + p["sst"] * future["sst"][brood] + sd * error)
            S.append((1 - harvest[brood + 2]) * (0.3 * S[-1] + 0.2 * R))
        assert_allclose(path, S[1:])


def test_extinction_is_final_and_the_lag_needs_its_years():
    model, future = StockRecruit(curve="cushing").fit(X, y), pd.DataFrame({"spawners": [100] + [np.nan] * 4})
    assert not model.simulate(future, 10, harvest_rate=[0, 1, 0, 0, 0]).paths[:, 1:].any()
    with pytest.raises(DataError, match="Too few starting years: lag=2"):
        model.simulate(future, lag=2)


def test_a_rising_variance_stops_rising_past_the_data():
    model = StockRecruit().fit(*make_stock_recruit(200, eta0=-3, eta1=0.002, beta=0.0002, random_state=0))
    with pytest.warns(ReliabilityWarning, match="far outside the data"):
        steps = np.log(model.simulate([[5000.0, 0]], 4000, 0, False).paths)
    sd = model.predict_std([[model.training_data()[0]["spawners"].max(), 0]])[0]
    assert_within(steps.std(), sd, sd / np.sqrt(2 * len(steps)))


def test_broods_are_paired_within_populations_and_never_across_gaps():
    table = pd.DataFrame({"stock": list("aaaabbb"), "year": [1, 2, 4, 5, 1, 2, 3], "spawners": range(1, 8)})
    table = table.assign(recruits=10 * table["spawners"]).iloc[::-1]
    with pytest.warns(DataWarning, match=r"1 row \(a 1\)"):
        broods, recruits = pair_by_brood_year(table, 2, population="stock")
    assert (broods["spawners"].tolist(), recruits.tolist()) == ([2, 5], [30, 70])
    with pytest.raises(DataError, match="repeated"):
        pair_by_brood_year(table, 2)


def test_the_theoretical_variances_match_monte_carlo():
    larval, juvenile = np.random.default_rng(0).normal(size=(2, 400_000, 1))
    S = np.array([5.0, 30, 90])

    def squares(density_dependence, sd):
        survival = -sd * larval + density_dependence(S * np.exp(-sd * larval)) - 0.02 * juvenile
        return (survival - survival.mean(axis=0)) ** 2

    assert_mean(squares(lambda n: -0.5 * np.log(n), 0.7), gompertz_variance(0.5, 0.7, 0.02))
    assert_mean(squares(lambda n: -0.02 * n, 0.6), ricker_variance(S, 0.02, 0.6, 0.02))
    # The delta method's own error is of the order of σε⁴.
    assert_mean(squares(lambda n: -0.02 * n, 0.03), ricker_variance(S, 0.02, 0.03, 0.02, exact=False), 4 * 0.03**4)
    for shape in (-2, -1, 1):
        simulated = squares(lambda n, shape=shape: np.log(1 - 0.004 * shape * n) / shape, 0.03)
        assert_mean(simulated, deriso_schnute_variance(S, 0.004, shape, 0.03, 0.02), 4 * 0.03**4)
