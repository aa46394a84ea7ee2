import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from survest import HeteroscedasticStockRecruit as StockRecruit
from survest import meta_analysis
from survest.datasets import make_stock_recruit
from survest.exceptions import DataWarning, FitError
from tests.helpers.monte_carlo import RARE, assert_within
from tests.helpers.simulated import peer_tables
from tests.helpers.support import expected, ignoring


def stocks(count, **options):
    X, y = make_stock_recruit(25, n_stocks=count, random_state=0, **options)
    return X.assign(recruits=y)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_real_stocks_match_nlme_and_metafor(table, method):
    with ignoring(DataWarning), pytest.warns(DataWarning, match="5 rows"):
        result = meta_analysis(table("ram_legacy"), StockRecruit(method=method))
    reference = expected(f"ram_ricker_{method}")
    theirs = pd.DataFrame(reference["fits"]).set_index("stock")
    ours = result.populations.loc[theirs.index]
    assert len(result.populations) == 244
    assert len(result.excluded) == 439 - 244
    assert ours["flags"].str.contains("beta_at_zero").tolist() == (theirs["beta"] < 0).tolist()
    assert_allclose(ours["eta1"][theirs["beta"] > 0], theirs["eta1"][theirs["beta"] > 0], atol=1e-4)
    # nlme's standard errors come from differences relative to the estimate, so they are rough near 0.
    assert np.median(np.abs(ours["eta1_se"] / theirs["eta1_se"] - 1)) < 0.002
    assert result.overall[["eta1", "se", "tau2"]].to_dict() == pytest.approx(reference["pooled_over_stocks"], rel=0.01)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_simulated_stocks_match_nlme_and_metafor(method):
    result, reference = (
        meta_analysis(peer_tables.stocks(), StockRecruit(method=method)),
        expected(f"own_ricker_{method}"),
    )
    theirs = pd.DataFrame(reference["fits"]).set_index("stock")
    assert_allclose(result.populations["eta1"], theirs["eta1"], atol=1e-4)
    assert np.median(np.abs(result.populations["eta1_se"] / theirs["eta1_se"] - 1)) < 0.002
    assert result.overall[["eta1", "se", "tau2"]].to_dict() == pytest.approx(reference["pooled_over_stocks"], rel=0.01)


def test_the_three_levels():
    data = stocks(8)
    data["species"] = np.where(data["stock"] < "stock_06", "cod", "hake")
    result = meta_analysis(data, StockRecruit(), species="species")
    assert result.species["method"].tolist() == ["joint fit", "weighted mean"]
    hake = result.populations.query("species == 'hake'")
    assert result.species.loc["hake", "eta1"] == pytest.approx(np.average(hake["eta1"], weights=hake["eta1_se"] ** -2))

    def deviance(eta1):
        total = 0
        for _, own in data.query("species == 'cod'").groupby("stock"):
            s, z = own["spawners"] / own["spawners"].max(), np.log(own["recruits"] / own["spawners"])
            rss = np.polyfit(s, z, 1, w=np.exp(-eta1 * s / 2), full=True)[1][0]
            total += len(s) * np.log(rss) + eta1 * s.sum()
        return total

    best = optimize.minimize_scalar(deviance).x
    bend = (deviance(best + 0.01) + deviance(best - 0.01) - 2 * deviance(best)) / 1e-4
    assert result.species.loc["cod", ["eta1", "eta1_se"]].tolist() == pytest.approx([best, np.sqrt(2 / bend)], abs=1e-4)
    effects, weights = result.species["eta1"], result.species["eta1_se"] ** -2
    q = weights @ (effects - np.average(effects, weights=weights)) ** 2
    tau2 = max(0, (q - 1) / (weights.sum() - weights @ weights / weights.sum()))
    assert result.overall["eta1"] == pytest.approx(np.average(effects, weights=1 / (1 / weights + tau2)))


def test_bad_populations_are_excluded_with_reasons():
    data = stocks(6).drop(range(12))
    data.loc[data["stock"] == "stock_02", "spawners"] += 5000
    data.loc[[60, 80, 101, 102], "recruits"] = -1, np.inf, 0, np.nan
    with pytest.warns(DataWarning, match="2 rows.*stock_05"):
        result = meta_analysis(data)
    reasons = ["Too few pairs", "Too little contrast", "negative or infinite", "negative or infinite"]
    assert all(reason in found for reason, found in zip(reasons, result.excluded["reason"], strict=True))
    assert result.populations["n_dropped"].tolist() == [2, 0]
    with pytest.raises(FitError, match="No population"), ignoring():
        meta_analysis(data, min_pairs=100)


def test_reml_finds_no_slope_where_there_is_none_and_its_intervals_cover():
    """A quick version of tests/benchmarks/recruitment/recruitment_study.py."""
    result = meta_analysis(stocks(1200, eta1=0))
    assert_within(result.overall["eta1"], 0, result.overall["se"])
    covered = np.abs(result.populations["eta1"]) < 1.96 * result.populations["eta1_se"]
    assert stats.binomtest(covered.sum(), len(covered), 0.95).pvalue > RARE


def test_covariates_and_factors_give_each_stock_its_own_fit():
    data = stocks(4)
    data["sst"] = np.cos(data["year"]).mask(data.index == 3)
    data["phase"] = np.where(data["year"] % 3, "warm", "cool")
    model = StockRecruit(spawners="spawners", covariates=["sst", "phase"], method="reml")
    with pytest.warns(DataWarning):
        result = meta_analysis(data, model)
    with ignoring():
        alone = [
            model.fit(own, own["recruits"]).params_["eta1"] * own["spawners"].max()
            for _, own in data.dropna().groupby("stock")
        ]
    assert_allclose(result.populations["eta1"], alone, rtol=1e-6)
