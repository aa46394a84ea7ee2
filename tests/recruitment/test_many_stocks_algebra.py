"""The fit of many stocks, against the same mixed model written with dense matrices, and against glmmTMB."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from survest import HierarchicalStockRecruit
from survest.recruitment.hierarchy import likelihood, variances
from survest.recruitment.hierarchy.own_errors import OwnPrecision
from survest.recruitment.hierarchy.posterior import posteriors_at
from tests.helpers.simulated import many_stocks
from tests.helpers.support import expected, finite_differences

COLUMNS = {"year": "year", "covariates": ["sst"], "target": "log_survival"}


@pytest.fixture(scope="module")
def table():
    """Two groups, of which the second has broods in every other year, on two lines."""
    rng = np.random.default_rng(0)
    yearly, pink = (many_stocks.group(rng, 4, 12, effect=0.2)[0] for _ in range(2))
    pink = pink.assign(year=2 * pink["year"] - 1980 + (pink["stock"] > "stock 001"), stock="pink " + pink["stock"])
    return pd.concat([yearly.assign(group="a"), pink.assign(group="b")], ignore_index=True)


@pytest.fixture(scope="module")
def model(table):
    return HierarchicalStockRecruit(group="group", **COLUMNS).fit(table, table["z"])


def dense(rows, train, point):
    """The fixed effects' design and the covariance of `rows`, from the model's definition."""
    level_sd, slope_sd, year_sd = np.exp(point[[0, 1, 3]])
    correlation, year_rho, own_rho = np.tanh(point[[2, 4, 6]])
    share = special.expit(2 * point[5])
    own = rows["stock"].map(dict(zip(sorted(set(train["stock"])), np.exp(point[8:]) + 1e-4, strict=True))).to_numpy()
    below = (1 - rows["spawners"] / rows["stock"].map(train.groupby("stock")["spawners"].mean())).to_numpy()
    in_group = pd.get_dummies(rows["group"], dtype=float).to_numpy()
    same_stock = rows["stock"].to_numpy(object)[:, None] == rows["stock"].to_numpy(object)
    steps, off_line = np.divmod(np.abs(np.subtract.outer(*[rows["year"].to_numpy()] * 2)), 1 + in_group[:, [1]])
    of_curves = level_sd**2 + correlation * level_sd * slope_sd * np.add.outer(below, below)
    of_curves += slope_sd**2 * np.outer(below, below)
    covariance = same_stock * (of_curves + own * (share * own_rho**steps + (1 - share) * (steps == 0)))
    covariance += in_group @ in_group.T * (off_line == 0) * year_sd**2 * year_rho**steps
    sst = (rows["sst"] - train["sst"].mean()) / train["sst"].std(ddof=0)
    return np.column_stack([in_group, in_group * below[:, None], sst]), covariance


def generalised_least_squares(design, covariance, z):
    information = design.T @ np.linalg.solve(covariance, design) + np.diag([0, 0, 1e-4, 1e-4, 0])
    return np.linalg.solve(information, design.T @ np.linalg.solve(covariance, z)), information


@pytest.mark.parametrize("seed", range(3))
def test_the_restricted_deviance_and_its_gradient(table, model, seed):
    layout = model._fit.layout
    point = model._fit.point + np.random.default_rng(seed).normal(0, 0.5, len(model._fit.point))
    design, covariance = dense(table, table, point)
    coef, information = generalised_least_squares(design, covariance, table["z"])
    wanted = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1] + (len(table) - 5) * np.log(2 * np.pi)
    wanted += table["z"] @ np.linalg.solve(covariance, table["z"] - design @ coef)
    solution = likelihood.solve(layout, point)
    assert solution.deviance == pytest.approx(wanted, rel=1e-10)
    slow = finite_differences(lambda x: likelihood.solve(layout, x).deviance, point)
    assert_allclose(likelihood.gradient_of(solution), slow, atol=1e-6)
    slow = finite_differences(lambda x: variances.penalty(layout, x)[0], point)
    assert_allclose(variances.penalty(layout, point)[1], slow, atol=1e-6)


def test_the_fit_is_at_the_mode(model):
    layout = model._fit.layout
    slope = finite_differences(
        lambda x: likelihood.solve(layout, x).deviance + variances.penalty(layout, x)[0], model._fit.point
    )
    assert np.abs(slope).max() < 1e-2


def test_predictions_of_gaps_and_of_future_years_are_the_best_linear_unbiased_ones(table, model):
    yearly = table[table["group"] == "a"]
    every = (
        yearly.drop_duplicates("stock").drop(columns="year").merge(pd.DataFrame({"year": range(1978, 1996)}), "cross")
    )
    new = every[~every.set_index(["stock", "year"]).index.isin(yearly.set_index(["stock", "year"]).index)]
    pink = table[table["group"] == "b"].groupby("stock").tail(1)
    new = pd.concat([new, pink.assign(year=pink["year"] + 2)], ignore_index=True)
    design, covariance = dense(pd.concat([table, new]), table, model._fit.point)
    n = len(table)
    coef, information = generalised_least_squares(design[:n], covariance[:n, :n], table["z"])
    weights = np.linalg.solve(covariance[:n, :n], covariance[:n, n:]).T
    assert_allclose(model.predict(new), design[n:] @ coef + weights @ (table["z"] - design[:n] @ coef), atol=1e-9)
    left = design[n:] - weights @ design[:n]
    variance = np.diag(covariance[n:, n:] - weights @ covariance[:n, n:] + left @ np.linalg.solve(information, left.T))
    known = HierarchicalStockRecruit(group="group", **COLUMNS).fit(table, table["z"])
    known._fit.points[:] = known._fit.point  # as if the variances were known
    assert_allclose(np.ptp(known.predict_interval(new), axis=1) / 2, special.ndtri(0.975) * np.sqrt(variance), 1e-5)
    assert np.ptp(model.predict_interval(new), axis=1).mean() > np.ptp(known.predict_interval(new), axis=1).mean()


def test_with_one_variance_and_no_priors_the_estimates_are_those_of_glmmtmb():
    table, theirs = many_stocks.for_the_peer(), expected("own_many_stocks")
    model = HierarchicalStockRecruit(**COLUMNS).fit(table, table["z"])
    layout = model._fit.layout

    def point_of(x):
        return np.concatenate([x[:7], [0.0], np.full(24, x[7])])

    def deviance(x):
        solution = likelihood.solve(layout, point_of(x))
        gradient = likelihood.gradient_of(solution)
        return solution.deviance, np.append(gradient[:7], gradient[8:].sum())

    point = point_of(optimize.minimize(deviance, np.append(model._fit.point[:7], -1.0), jac=True).x)
    level_sd, slope_sd, correlation, year_sd, year_rho, share, own_rho, _ = variances.natural(point)
    own_sd, white_sd = np.sqrt((np.exp(point[-1]) + 1e-4) * np.array([share, 1 - share]))
    names = "level_sd", "slope_sd", "correlation", "year_sd", "year_rho", "own_sd", "own_rho", "white_sd"
    ours = level_sd, slope_sd, correlation, year_sd, year_rho, own_sd, own_rho, white_sd
    assert_allclose(ours, [theirs[name] for name in names], atol=1e-3)
    (found,) = posteriors_at(layout, point)
    effect = found.mean[-1] / layout.spread[0]
    assert effect == pytest.approx(theirs["fixed"][2], abs=1e-4)
    assert_allclose(found.curves - [effect * layout.centre[0], 0], theirs["curves"], atol=1e-3)
    assert_allclose(found.mean[found.years], theirs["year_effects"], atol=1e-3)


@pytest.mark.parametrize(("rho", "share"), [(0.8, 0.6), (-0.7, 0.95), (0.0, 0.3)])
def test_the_own_errors_precision_is_the_inverse_of_their_covariance(model, rho, share):
    rng = np.random.default_rng(0)
    for panel in model._fit.layout.panels:
        panel = replace(panel, rows=np.where(rng.random(panel.rows.shape) < 0.3, -1, panel.rows))
        own = rng.uniform(0.1, 2, len(panel.stocks))
        matrix = np.cov(rng.normal(size=(len(panel.years), 50)))

        def inverses(point, panel=panel, own=own):
            process = variances.Process(np.tanh(point[0]), special.expit(2 * point[1]), panel.step)
            masks = panel.is_seen[:, :, None] & panel.is_seen[:, None]
            filled = np.where(
                masks, own[:, None, None] * process.correlation(panel.years, panel.years), np.eye(len(masks[0]))
            )
            return np.linalg.inv(filled) * masks, np.linalg.slogdet(filled)[1].sum()

        point = np.array([np.arctanh(rho), special.logit(share) / 2])
        wanted, log_determinant = inverses(point)
        found = OwnPrecision(panel, variances.Process(rho, share, panel.step), own)
        assert_allclose([found.matrix(k) for k in range(len(own))], wanted, atol=1e-10)
        assert_allclose(found.total(), wanted.sum(axis=0), atol=1e-10)
        assert found.log_determinant == pytest.approx(log_determinant)
        traces = found.traces(matrix)
        assert_allclose(traces.by_stock, (wanted * matrix).sum(axis=(1, 2)))
        slow = finite_differences(lambda x, f=inverses, s=matrix: (f(x)[0] * s).sum() + f(x)[1], point)
        assert_allclose(traces.derivatives, slow, rtol=1e-6, atol=1e-6)


def test_a_long_fit_shows_its_progress(table, monkeypatch, capsys):
    monkeypatch.setattr("survest._core.parallel.is_watched", lambda: True)
    monkeypatch.setattr("survest._core.parallel._SECONDS_BEFORE_BAR", 0.0)
    HierarchicalStockRecruit(group="group", **COLUMNS).fit(table, table["z"])
    assert "Pooling stocks" in capsys.readouterr().err
