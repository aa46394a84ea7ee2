import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from survest import HeteroscedasticStockRecruit, StageSurvivalModel
from survest.datasets import make_stage_counts
from survest.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    LimitError,
    ReliabilityWarning,
)
from survest.stages import make_transitions, replicate_sd
from survest.stages.results.fit_warnings import warn_if_marginal
from tests.helpers.false_alarms import false_alarms
from tests.helpers.families import CASES, QUICK, fitted
from tests.helpers.monte_carlo import assert_within, share_se
from tests.helpers.simulated import peer_tables
from tests.helpers.simulated.hard_survey import hard_survey
from tests.helpers.stage_fits import X, quick
from tests.helpers.support import JAGS_STAGES, STAGES, expected, ignoring


@pytest.fixture(params=["own_", ""])
def reference(request):
    """Steps, and the start of the names of JAGS's answers for them."""
    surveys = peer_tables.stages() if request.param else request.getfixturevalue("table")("simulated_stages")
    return make_transitions(surveys, site="site"), request.param


@pytest.mark.parametrize("form", ["logistic", "shepherd"])
def test_the_posterior_agrees_with_jags(reference, form):
    steps, source = reference
    with ignoring(ConvergenceWarning), ignoring(ReliabilityWarning):
        model = StageSurvivalModel(**JAGS_STAGES, form=form, n_draws=3000, random_state=0).fit(*steps)
    theirs = expected(f"{source}stages_{form}")
    ours = model.summary().rename({f"sigma[{site}]": f"sigma[{k}]" for k, site in enumerate(model.sites_, 1)})
    for key, mean in theirs["mean"].items():
        assert_within(
            ours.loc[key, "mean"], mean, np.hypot(ours.loc[key, "mcse"], theirs["sd"][key] / theirs["min_ess"] ** 0.5)
        )
    sd = (model.states_["survival_upper"] - model.states_["survival_lower"]) / 3.92
    assert_within(model.survival_, theirs["survival"], sd * np.sqrt(1 / theirs["min_ess"] + 1 / ours["ess_bulk"].min()))
    assert model.posterior_predictive_check().pvalue.between(0.02, 0.98).all()


def test_selection_agrees_with_jags_and_between_seeds(reference):
    steps, source = reference
    options = JAGS_STAGES | {"covariates": ["prey", "habitat"], "density": ("adults", "juveniles"), "select": True}
    first, second = (StageSurvivalModel(**options, random_state=seed).fit(*steps).inclusion_ for seed in (0, 1))
    theirs = expected(f"{source}stages_logistic_select")
    included = [theirs["mean"][f"included_{name}"] for name in first.index]
    assert_within(
        first["probability"],
        included,
        np.hypot(first["probability_mcse"], share_se(first["probability"], theirs["min_ess"])),
    )
    assert_within(first["two_ln_b"], second["two_ln_b"], np.hypot(first["two_ln_b_mcse"], second["two_ln_b_mcse"]))


def assert_converged(model):
    assert model.summary()["r_hat"].max() <= 1.01
    assert model.summary()[["ess_bulk", "ess_tail"]].min(axis=None) >= 400


def test_defaults_converge_on_the_mack_creek_trout(table):
    surveys = table("mack_creek_cutthroat").assign(site=lambda rows: rows["section"] + rows["reach"])
    model = StageSurvivalModel(adults="older", juveniles="yoy", site="site", year="year", random_state=0)
    assert_converged(model.fit(*make_transitions(surveys, "older", site="site")))


@pytest.mark.parametrize("errors", [{"adults_sd": 1.0, "juveniles_sd": 0.5}, {}])
def test_defaults_converge_on_a_hard_survey(errors):
    with pytest.warns(DataWarning):
        X, y = make_transitions(hard_survey(1), site="site")
    model = StageSurvivalModel(**STAGES, covariates=["food"], **errors, random_state=0).fit(X, y)
    assert_converged(model)
    # Zero counts must not pull an estimated error down to 0.
    if not errors:
        assert_within(model.params_["adults_sd"], 1, model.posterior_["adults_sd"].std())


@pytest.mark.parametrize(("setting", "claim"), [("advised", "advised"), ("default", "default, unwarned")])
def test_census_error_seldom_passes_for_density_dependence_when_advised_or_unwarned(setting, claim):
    """A quick version of tests/benchmarks/stage_study.py."""
    claims = pd.DataFrame([false_alarms(seed, [setting]) for seed in range(40)]).sum()
    assert stats.binomtest(claims[claim], 40, 0.08, alternative="greater").pvalue > 0.001
    assert claims["naive"] > 20


@pytest.mark.parametrize(("sds_from_zero", "warns"), [(-2.4, 0), (1.9, 0), (2.0, 1), (2.75, 1), (2.9, 0)])
def test_only_marginal_density_dependence_warns(sds_from_zero, warns, recwarn):
    """A normal's 95 and 99.5% intervals reach 1.96 and 2.81 SDs."""
    warn_if_marginal(stats.norm(sds_from_zero).ppf(np.linspace(0, 1, 20_001)[1:-1]))
    assert [w.category for w in recwarn] == [ReliabilityWarning] * warns


@pytest.mark.parametrize("options", [{}, {"form": "shepherd"}, {"observation": "lognormal"}])
def test_counts_in_other_units_give_the_same_posterior(options):
    X, y = make_stage_counts(2, 9, random_state=0)
    thousands = X.assign(adults=X["adults"] / 1000, juveniles=X["juveniles"] / 1000)
    with ignoring():
        ours, theirs = (
            StageSurvivalModel(**STAGES, **options, **QUICK).fit(*data) for data in ((X, y), (thousands, y / 1000))
        )
    x = ours._chains()[0, -1]
    assert theirs._target().evaluate(x)[0] == pytest.approx(ours._target().evaluate(x)[0])


def test_pooling_juveniles_lessens_the_bias_in_maturation():
    X, y = make_stage_counts(30, density_effect=0, food_effect=0, adults_sd=0.3, juveniles_sd=1.2, random_state=0)
    options = {**STAGES, **QUICK, "form": "constant", "adults_sd": 0.3, "juveniles_sd": 1.2}
    with ignoring():
        plain, pooled = (
            StageSurvivalModel(**options, pool_juveniles=flag).fit(X, y).summary().loc["g"] for flag in (False, True)
        )
    assert plain["upper"] < 0.8
    assert plain["upper"] < pooled["mean"] < 0.8 + 3 * pooled["sd"]


def test_one_site_needs_no_site_or_year_column():
    X, y = make_stage_counts(1, 25, random_state=0)
    with ignoring():
        plain = StageSurvivalModel(**QUICK).fit(X[["adults", "juveniles"]].to_numpy(), y.to_numpy())
        named = StageSurvivalModel(**STAGES, **QUICK).fit(X, y)
    assert_allclose(plain.survival_, named.survival_)
    assert_allclose(plain.states_["adults"][1:], plain.states_["next_adults"][:-1])


def test_predictions_use_the_rows_own_counts():
    model, (_, X, *_) = fitted("stages"), CASES["stages"]
    draws = {name: values.reshape(-1, 1) for name, values in model.posterior_.items() if values.ndim == 2}
    rows, z = X[:10], (X[["adults", "food"]] - X[["adults", "food"]].mean()) / X[["adults", "food"]].std()
    eta = (
        draws["site_intercept[site_01]"]
        + draws["adults"] * z["adults"].to_numpy()[:10]
        + draws["food"] * z["food"].to_numpy()[:10]
    )
    assert_allclose(model.predict_survival(rows), special.expit(-eta).mean(axis=0))
    before = rows["adults"].to_numpy() + draws["g"] * rows["juveniles"].to_numpy()
    assert_allclose(model.predict(rows), (special.expit(-eta) * before).mean(axis=0))
    known, unseen = (
        np.ptp(model.predict_interval(table, kind="mean"), axis=1) for table in (rows, rows.assign(site="new"))
    )
    assert np.all(unseen > known)


def plain_step(p, adults, juveniles, food):
    X = CASES["stages"].X
    eta = p["site_intercept[site_01]"] + p["adults"] * (adults - X["adults"].mean()) / X["adults"].std()
    return special.expit(-eta - p["food"] * (food - X["food"].mean()) / X["food"].std()) * (adults + p["g"] * juveniles)


@pytest.fixture(scope="module")
def recruitment():
    adults = np.linspace(3, 15, 30)
    return HeteroscedasticStockRecruit(curve="cushing", variance="constant").fit(
        adults[:, None], 1.5 * adults**0.4 * np.exp(1e-4 * np.cos(adults * 9))
    )


@pytest.mark.parametrize("lag", [None, 2])
def test_the_projection_kernel_matches_a_plain_loop(recruitment, lag):
    model, X = fitted("stages"), CASES["stages"].X[:8]
    options = {} if lag is None else {"recruitment": recruitment, "lag": lag}
    paths, rng = model.simulate(X, 2, 0, False, **options).paths, np.random.default_rng(0)
    rng.integers(1, size=2)
    phi, sigma = model.params_[["phi", "sigma[site_01]"]]
    for path, noise in zip(paths, rng.normal(size=(2, 8)), strict=True):
        adults, error = [X["adults"].iloc[0]], sigma * noise[0] / np.sqrt(1 - phi**2)
        for t, row in enumerate(X.itertuples()):
            error = phi * error + sigma * noise[t] if t else error
            juveniles = row.juveniles if lag is None or t < lag else 1.5 * adults[t - lag] ** 0.4
            adults.append(plain_step(model.params_, adults[t], juveniles, row.food) * np.exp(error))
        assert_allclose(path, adults[1:], rtol=1e-10 if lag is None else 1e-3)


def test_sites_are_projected_apart_and_years_must_follow_on():
    model, X = fitted("stages"), CASES["stages"].X.sort_values("year")
    assert model.simulate(X, 5).for_site("site_02").paths.shape == (5, 10)
    assert not model.simulate(X.assign(adults=0, juveniles=0), 5).paths.any()
    with pytest.raises(DataError, match="successive years"):
        model.simulate(X[X["year"] != 2004])


def test_equilibria_replace_themselves(recruitment):
    """An adult number lies below a draw's equilibrium if it grows, so it is a quantile if that share of draws grow."""
    model = fitted("stages")
    table = model.equilibrium(recruitment, {"food": [20, 30]}, site="site_01", level=0.8)
    draws = {name: model.posterior_[name].reshape(-1, 1) for name in model.params_.index}
    for column, share in (("lower", 0.9), ("adults", 0.5), ("upper", 0.1)):
        adults = table[column].to_numpy()
        grows = plain_step(draws, adults, 1.5 * adults**0.4, table["food"].to_numpy()) > adults
        # The table uses 200 of these 300 draws, so the error is that of sampling them.
        assert_within(grows.mean(axis=0), share, share_se(share, 200) * np.sqrt(1 - 200 / len(grows)), 1 / 200)
    assert model.equilibrium(0.0)["adults"].tolist() == [0]


def test_transitions_never_cross_a_gap_or_a_site():
    surveys = pd.DataFrame(
        {"site": list("aaaabb"), "year": [1, 2, 4, 5, 6, 7], "adults": range(6), "food": range(10, 16), "note": "x"}
    )
    with pytest.warns(DataWarning, match=r"1 row \(a 2\)"):
        X, y = make_transitions(surveys.iloc[::-1], site="site", lead=["food"])
    assert (X.index.tolist(), y.tolist(), X["food_next"].tolist()) == ([0, 2, 4], [1, 3, 5], [11, 13, 15])
    assert "note" in X
    with pytest.raises(DataError, match=r"rows 0, 0.*each site and year"):
        make_transitions(surveys.iloc[[0, 0, 1]], site="site")


def test_steps_that_do_not_join_are_reported():
    estimator, X, y, *_ = CASES["stages"]
    with pytest.raises(DataError, match=r"unlike the next year's count \(row 3\)"):
        StageSurvivalModel(**estimator.get_params()).fit(X, y + (y.index == 3))
    with ignoring(), pytest.warns(DataWarning, match="used twice"):
        StageSurvivalModel(adults="adults", juveniles="juveniles", **QUICK).fit(X[::-1], y[::-1])
    with pytest.raises(DataError, match="observation='normal'"):
        StageSurvivalModel(**STAGES, observation="lognormal").fit(X, 0 * y)


def test_draws_that_would_not_fit_in_memory_are_refused():
    with pytest.raises(LimitError, match="Lower n_draws"):
        StageSurvivalModel(**STAGES, n_draws=25_000).fit(*make_stage_counts(100, random_state=0))


def test_replicate_counts_give_their_error():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame({"site": np.arange(3000) % 10, "year": np.arange(3000) // 30})
    counts["adults"] = 10 + counts["site"] + np.sin(counts["year"]) + rng.normal(0, 1.06, 3000)
    assert_within(replicate_sd(counts), 1.06, 1.06 / np.sqrt(2 * 2000))
    with pytest.raises(DataError, match="no repeated counts"):
        replicate_sd(counts[:10])


def test_growth_that_the_model_cannot_make_warns_and_its_figure_stays_on_the_logit_scale():
    years = np.arange(21)
    surveys = pd.DataFrame(
        {
            "year": years,
            "adults": 40 * 1.12**years * (1 + 0.03 * np.cos(years**2)),
            "juveniles": 1.5 + np.sin(years) / 2,
        }
    )
    with ignoring(), pytest.warns(BoundaryWarning, match="survival near or above 1.*same units"):
        model = StageSurvivalModel(adults="adults", juveniles="juveniles", year="year", **QUICK).fit(
            *make_transitions(surveys)
        )
    assert model.added_variables().filter(like="logit").abs().max(axis=None) < 2 * special.logit(0.999)


def test_an_error_in_counts_is_not_taken_for_one_in_logs():
    with pytest.raises(ValueError, match="juveniles_sd is the SD of the counts' logs"):
        StageSurvivalModel(**STAGES, observation="lognormal", juveniles_sd=8).fit(*CASES["stages"][1:3])


def test_a_marginal_claim_is_led_to_the_test():
    with pytest.warns(ReliabilityWarning, match="density_dependence_test.*pool_juveniles=True"):
        warn_if_marginal(stats.norm(2.3).ppf(np.linspace(0, 1, 2001)[1:-1]))


def test_automatic_sampling_keeps_the_limit_on_memory():
    with pytest.raises(LimitError, match="Lower n_chains"):
        StageSurvivalModel(**STAGES, n_chains=64).fit(*make_stage_counts(4900, 2, random_state=0))


def test_weak_priors_are_the_advised_ones_and_pooling_needs_no_given_error():
    weak = {"intercept": stats.norm(0, 1), "site_sd": stats.halfnorm(0, 0.5), "adults": stats.norm(0, 0.5)}
    assert_array_equal(quick(priors="weak").params_, quick(priors=weak).params_)
    model = quick(juveniles_sd=None, pool_juveniles=True)
    assert model.states_["juveniles"].std() < X["juveniles"].std()
    assert model.posterior_["juveniles_sd"].max() < X.groupby("site")["juveniles"].var().mean() ** 0.5


def test_harvest_takes_its_share_and_its_equilibrium_replaces_itself():
    model = fitted("stages")
    rows = X[:1]
    assert_allclose(model.simulate(rows, 9, 0, harvest_rate=0.3).paths, 0.7 * model.simulate(rows, 9, 0).paths)
    table = model.equilibrium(4.0, harvest_rate=[0, 0.2, 1])
    assert table["adults"][0] == model.equilibrium(4.0)["adults"].item() > table["adults"][1] > table["adults"][2] == 0
    constant = quick(form="constant", site=None, year=None, n_draws=50)
    s = 0.8 * special.expit(-constant.posterior_["site_intercept"])
    wanted = np.quantile(s * constant.posterior_["g"] * 4 / (1 - s), 0.5, method="nearest")
    assert_allclose(
        constant.equilibrium(4.0, harvest_rate=0.2)[["adults", "catch"]].iloc[0], [wanted, wanted / 4], rtol=1e-6
    )


def test_combinations_add_up_to_each_variables_probability():
    model = quick(X.assign(noise=np.cos(X.index**2)), covariates=["food", "noise"], select=True)
    table = model.combinations_
    assert (len(table), table.index[0]) == (8, "adults + food")
    assert table["probability"].sum() == pytest.approx(1)
    assert_allclose(
        table["probability"] @ table[model.inclusion_.index].astype(float), model.inclusion_["probability"], atol=0.05
    )
    assert not hasattr(quick(**STAGES), "combinations_")
