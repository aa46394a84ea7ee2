"""Each survest call on the page "Coming from R" gives what the R call beside it gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from survest import AdditiveGAM, ContinuousGAM, HeteroscedasticStockRecruit, ThresholdGAM, meta_analysis
from survest.terms import factor, s
from tests.helpers.simulated import peer_tables
from tests.helpers.support import expected

# The table has every feature at once, so each model leaves some out, and may warn of that.
pytestmark = pytest.mark.filterwarnings("ignore::survest.exceptions.SurvestWarning")
R = expected("own_coming_from_r")
TABLE = peer_tables.every_column()
TERMS = {"density": "x", "smooth": ["e"]}
MAP = s("lon", "lat")
GAMS = {
    "plain": ("y", AdditiveGAM(**TERMS, linear=["z"])),
    "reml": ("y", AdditiveGAM(**TERMS, criterion="reml")),
    "cr": ("y", AdditiveGAM(**TERMS, basis="cr")),
    "gamma": ("y", AdditiveGAM(**TERMS, gamma=1.4)),
    "threshold": ("y", ThresholdGAM(**TERMS, threshold="sst")),
    "switch": ("y", ThresholdGAM(**TERMS, threshold="sst", switch=["e"])),
    "switching_map": ("mapped", ThresholdGAM(density=None, smooth=[MAP], threshold="sst", switch=[MAP])),
    "random": ("y", AdditiveGAM(**TERMS, random=["stock"], weights="w", offset="o")),
    "binomial": ("share", AdditiveGAM(**TERMS, family="binomial", weights="trials")),
    "poisson": ("count", AdditiveGAM(**TERMS, family="poisson")),
    "negative_binomial": ("count", AdditiveGAM(**TERMS, family="negative_binomial")),
    "gamma_family": ("amount", AdditiveGAM(**TERMS, family="gamma")),
    "tweedie": ("catch", AdditiveGAM(**TERMS, family="tweedie")),
    "map": ("mapped", AdditiveGAM(density=None, smooth=[MAP, s("day", by="gear")], linear=["gear", factor("year")])),
    "ar1": ("y", AdditiveGAM(**TERMS, ar1=True, year="year", series="stock")),
    "varying": ("y", ContinuousGAM(**TERMS, form="varying")),
    "tensor": ("y", ContinuousGAM(**TERMS, form="tensor", criterion="reml")),
}


def gam(name):
    response, model = GAMS[name]
    return model.fit(TABLE, TABLE[response])


def curve(**options):
    rows = TABLE.query("stock == 'A'")
    return HeteroscedasticStockRecruit(spawners="S", **options).fit(rows, rows["R"])


@pytest.mark.parametrize("name", R["fits"])
def test_a_gams_fitted_values_are_within_a_hundredth_of_their_sd_of_mgcvs(name):
    assert_allclose(gam(name).predict(TABLE), R["fits"][name], atol=0.01 * np.std(R["fits"][name]))


def test_a_gams_members_are_mgcvs():
    model = gam("plain")
    summary = model.summary()
    ours = {
        "se": model.predict_se(TABLE),
        "term": model.partial_effects(TABLE)["s(x)"],
        "gcv": model.gcv_,
        "edf": model.edf_,
        "scale": model.scale_,
        "smooth_edf": summary.loc[["s(x)", "s(e)"], "edf"],
        "slope_p": summary.loc["z", "p_value"],
        "concurvity": model.concurvity().loc[["s(x)", "s(e)"], "observed"],
        "ubre": gam("poisson").ubre_,
    }
    for name, theirs in R["members"].items():
        assert_allclose(ours[name], theirs, rtol=0.002, atol=1e-4, err_msg=name)


def test_curves_are_those_of_nlme_nls_and_metafor():
    ours = {
        "ricker": curve(method="reml").params_,
        "ar1": curve(method="reml", ar1=True, year="year").params_,
        "beverton_holt": curve(curve="beverton_holt", variance="constant").params_[["alpha", "beta"]],
        "beta_interval": curve(method="reml", variance="constant").summary().loc["beta", ["lower", "upper"]],
        "anova_p": curve(method="reml").heteroscedasticity_test().pvalue,
        "meta": meta_analysis(TABLE, spawners="S", recruits="R").overall[["eta1", "se"]],
    }
    for name, theirs in R["curves"].items():
        assert_allclose(ours[name], theirs, rtol=0.002, err_msg=name)
