"""The posterior of the age-structured model, against the model as it is written, and against JAGS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from survest.recruitment.runs.fit import Fit
from survest.recruitment.runs.layout import first_guess, make_layout, make_problem
from tests.helpers import runs
from tests.helpers.monte_carlo import assert_within
from tests.helpers.support import expected, finite_differences, ignoring


def awkward(maturity):
    """With a closed year, gaps of every kind, a missing row, and two indices."""
    table = runs.simulated(3, 15, maturity=maturity)
    table = table.assign(weir=(table["escapement"] / 2).where(table.index % 2 == 0), tagging=table["true_run"][5:])
    table.loc[2, "harvest"] = 0
    table.loc[[3, 4], "harvest"] = table.loc[[4, 6], "escapement"] = table.loc[[1, 14], "sst"] = np.nan
    table.loc[5, table.filter(like="age").columns] = 0
    return table.assign(weir_cv=0.2).drop(index=9)


def unsampled(table, **options):
    """A fit with no draws, and a function that makes points near its posterior."""
    model = runs.model_of(table, ages={int(name[3:]): name for name in table.filter(like="age")}, **options)
    with ignoring():
        model._read_table(table, table["escapement"])
    spec, data = model._spec, model._data
    layout = make_layout(spec, data)
    centre, sds = first_guess(data, make_problem(spec, data, layout))
    return Fit(spec, data, layout, None), lambda seed: centre + sds * np.random.default_rng(seed).normal(size=len(sds))


def test_the_density_is_that_of_the_model_as_written():
    """In the model's own variables, by SciPy, times the Jacobian of the change to the sampler's."""
    table = awkward({3: 0.02, 4: 0.5, 6: 0.48})
    fit, near = unsampled(
        table, covariates=["sst"], variance="loglinear", priors={"maturity": stats.dirichlet([1, 2, 3])}
    )
    table = table.set_index("year").reindex(range(1985, 2000))
    unit, ages = table["escapement"].mean(), np.array([3, 4, 6])
    sst = table["sst"].to_numpy()[:12]
    sst = (sst - np.nanmean(sst)) / np.nanstd(sst)
    is_fished = (table["harvest"] != 0).to_numpy()

    def unknowns(x):
        states = fit.states_of(x[None])
        cells, escapement = states.cells[0] / unit, states.spawners[0] / unit
        return states.values[0], states.maturity[0], cells, escapement, states.harvest[0] / unit, x[-2:]

    def variables(x):
        values, maturity, cells, escapement, harvest, gaps = unknowns(x)
        ratios = np.log(cells[:, 1:] / cells[:, :1]).ravel()
        rates = (harvest / (harvest + escapement))[is_fished]
        return np.concatenate(
            [values[fit.layout.estimated], maturity[1:], np.log(cells.sum(axis=1)), ratios, rates, gaps]
        )

    def plain(x):
        values, maturity, cells, S, H, gaps = unknowns(x)
        alpha, beta, sigma, rho, eta1, spread, first_mean, first_sd, rate, rate_spread, effect = values[:11]
        (q_tagging, q_weir), tagging_sd = values[12:14], values[15]
        by_age = np.array([[cells[t + 6 - age, a] for a, age in enumerate(ages)] for t in range(15)])
        assert_allclose(by_age.sum(axis=1), S + H)
        total = stats.lognorm.logpdf(alpha, 2, scale=np.e) + stats.halfnorm.logpdf(beta, scale=5)
        total += stats.halfnorm.logpdf([sigma, first_sd, tagging_sd]).sum() + stats.norm.logpdf([effect, *gaps]).sum()
        total += stats.norm.logpdf(eta1, 0, 2) + stats.norm.logpdf(first_mean, 0, 3)
        total += stats.lognorm.logpdf([q_tagging, q_weir], 10).sum() + stats.dirichlet.logpdf(maturity, [1, 2, 3])
        log_recruits = np.log(cells.sum(axis=1))
        for shares in cells / cells.sum(axis=1, keepdims=True):  # the variables are their log ratios
            total += stats.dirichlet.logpdf(shares, maturity / spread**2) + np.log(shares).sum()
        total += stats.norm.logpdf(log_recruits[:6], first_mean, first_sd).sum()
        filled = sst.copy()
        filled[np.isnan(sst)] = gaps
        sds = sigma / np.sqrt(1 - rho**2) * np.exp(eta1 * (S[:12] - 1) / 2)
        covariance = np.outer(sds, sds) * rho ** np.abs(np.subtract.outer(range(12), range(12)))
        curve = np.log(alpha * S[:12]) - beta * S[:12] + effect * filled
        total += stats.multivariate_normal.logpdf(log_recruits[6:], curve, covariance)
        total += stats.beta.logpdf((H / (S + H))[is_fished], rate / rate_spread**2, (1 - rate) / rate_spread**2).sum()
        usual, weir_sd = np.sqrt(np.log1p([0.15**2, 0.2**2]))
        for name, truth, sd in (
            ("escapement", S, usual),
            ("harvest", H, usual),
            ("weir", q_weir * S, weir_sd),
            ("tagging", q_tagging * S, tagging_sd),
        ):
            is_counted = (table[name] > 0).to_numpy()
            total += stats.lognorm.logpdf(table[name][is_counted] / unit, sd, scale=truth[is_counted]).sum()
        fish = table[["age3", "age4", "age6"]].fillna(0).to_numpy()
        total += stats.multinomial.logpmf(fish, fish.sum(axis=1), by_age / (S + H)[:, None]).sum()
        return total + np.linalg.slogdet(finite_differences(variables, x))[1]

    gaps = [plain(x) - fit.target().evaluate(x)[0] for x in map(near, range(4))]
    assert np.ptp(gaps) < 1e-5


@settings(max_examples=12)
@given(
    st.sampled_from([{2: 1.0}, {3: 0.01, 4: 0.5, 5: 0.49}, {2: 0.6, 5: 0.4}]),
    st.fixed_dictionaries(
        {
            "ar1": st.booleans(),
            "variance": st.sampled_from(["constant", "loglinear"]),
            "covariates": st.sampled_from([(), ["sst"]]),
            "priors": st.sampled_from([None, {"alpha": stats.uniform(1, 9), "q[weir]": stats.beta(3, 3)}]),
        }
    ),
    st.integers(0, 1000),
)
def test_the_gradient_is_the_densitys_own(maturity, options, seed):
    fit, near = unsampled(awkward(maturity), **options)
    target, x = fit.target(), near(seed)
    slopes = finite_differences(lambda point: target.evaluate(point)[0], x)
    assert_allclose(target.evaluate(x)[1], slopes, rtol=1e-5, atol=1e-5)


def test_a_left_out_density_integrates_the_whole_posterior_over_that_years_escapement():
    table = awkward({3: 0.2, 4: 0.5, 5: 0.3})
    with ignoring():
        fit = runs.model_of(table, n_chains=2, n_draws=40).fit(table, table["escapement"])._fit
    problem, target, x = make_problem(fit.spec, fit.data, fit.layout), fit.target(), fit.draws[-1]
    found = fit.left_out_densities(x[None])[0]
    shifts = np.linspace(-3, 3, 601)
    for t in np.flatnonzero(~np.isnan(fit.data.counts[:, 0])):
        points = x + np.outer(shifts, np.arange(len(x)) == problem.spawner_places[t])
        whole = np.array([target.evaluate(point)[0] for point in points])
        own = stats.lognorm.logpdf(
            fit.data.counts[t, 0], np.sqrt(np.log1p(0.15**2)), scale=fit.states_of(points).spawners[:, t]
        )
        assert found[t] == pytest.approx(special.logsumexp(whole) - special.logsumexp(whole - own), abs=0.01)


def assert_agrees_with_jags(table, jags):
    """A median's Monte Carlo error is 1.25 SDs over the root of the ESS. The fit must not warn."""
    model = runs.model_of(table).fit(table, table["escapement"])
    ours = model.summary()["ess_bulk"].min()
    for name, draws in runs.as_in_jags(model, jags["unit"]).items():
        se = 1.25 * jags["sd"][name] * np.sqrt(1 / ours + 1 / jags["ess"][name])
        assert_within(np.median(draws), jags["quantiles"][name][1], se)
        assert_within(np.quantile(draws, [0.025, 0.975]), jags["quantiles"][name][::2], 3 * se)
    for name, is_mean in (("S_MSY", False), ("S_MSY_mean_curve", True)):
        goal = model.reference_points(bias_correction=is_mean).loc["S_MSY", "estimate"]
        assert goal == pytest.approx(jags["quantiles"][name][1], rel=0.05)
    widths = (model.runs_["run_upper"] - model.runs_["run_lower"]) / 3.92
    assert_within(
        model.runs_["run"], jags["median_run"], 1.25 * widths * np.sqrt(1 / ours + 1 / min(jags["ess"].values()))
    )


def test_a_simulated_table_with_gaps_agrees_with_jags():
    assert_agrees_with_jags(runs.for_the_peer(), expected("own_runs"))


@pytest.mark.parametrize(("name", "run"), [*runs.REAL.items(), ("chilkat_sockeye", "chilkat_sticks")])
def test_the_real_stocks_agree_with_jags(table, name, run):
    assert_agrees_with_jags(table(name), expected(f"ages_{run}"))


def test_fraser_pinks_agree_with_their_published_fit(table):
    """It has U_MSY 0.56 (80%: 0.47 to 0.63) and S_gen 1.72 million (1.10 to 2.70), under other priors."""
    pinks = table("fraser_pink").rename(columns={"spawners_cv": "escapement_cv"})
    model = runs.model_of(pinks, ages={2: None}).fit(pinks, pinks["spawners"])
    points = model.reference_points(level=0.8).drop(columns="note")
    assert_allclose(points.loc["U_MSY"], [0.56, 0.47, 0.63], atol=0.03)
    assert_allclose(points.loc["S_gen"], [1.72e6, 1.1e6, 2.7e6], rtol=0.2)
    assert model.forecast(2).index.tolist() == [2025, 2027]


def test_a_covariate_and_a_changing_variance_are_recovered():
    table = runs.simulated(0, 150, effect=0.3, eta1=-3e-5)
    model = runs.model_of(table, covariates=["sst"], variance="loglinear").fit(table, table["escapement"])
    eta0 = np.log(0.5**2 / (1 - 0.4**2)) + 3e-5 * 40_000
    truth = {"beta": runs.BETA, "sst": 0.3, "rho": 0.4, "eta0": eta0, "eta1": -3e-5, "maturity_spread": 0.2}
    found = model.summary().loc[list(truth)]
    assert_within(found["estimate"], list(truth.values()), found["sd"])
    assert found.loc["eta1", "upper"] < 0 < found.loc["sst", "lower"]
    log_alpha = np.log(model.posterior_["alpha"])
    assert_within(log_alpha.mean(), np.log(runs.ALPHA) - 8 * 0.3, log_alpha.std())


def test_an_age_that_no_sample_saw_converges_and_changes_little():
    table = runs.simulated(0)
    plain, wider = (runs.model_of(each).fit(each, each["escapement"]) for each in (table, table.assign(age3=0, age7=0)))
    assert wider.params_[["maturity[3]", "maturity[7]"]].max() < 0.003
    assert_allclose(wider.broods_["recruits"][:28], plain.broods_["recruits"][:28], rtol=0.03)


def test_priors_are_in_the_units_that_are_reported():
    table = runs.simulated(0, 20)
    priors = {
        "alpha": stats.lognorm(0.01, scale=2),
        "beta": stats.uniform(3e-5, 1e-7),
        "sst": stats.norm(0.1, 0.001),
        "eta1": stats.norm(1e-5, 1e-8),
        "maturity": stats.dirichlet([3e4, 4e4, 3e4]),
    }
    with ignoring():
        model = runs.model_of(table, covariates=["sst"], variance="loglinear", priors=priors, n_draws=200)
        model.fit(table, table["escapement"])
    wanted = {
        "alpha": 2 * np.exp(-0.1 * table["sst"][:16].mean()),
        "beta": 3e-5,
        "sst": 0.1,
        "eta1": 1e-5,
        "maturity[5]": 0.4,
    }
    for found in (model.params_, model.prior_draws(500, 0).median()):
        assert_allclose(found[list(wanted)], list(wanted.values()), rtol=0.02)
    best = 1 - special.lambertw(np.e / 2).real
    assert model.reference_points().loc["S_MSY", "estimate"] == pytest.approx(best / 3e-5, rel=0.02)
