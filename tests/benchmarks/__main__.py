"""Speed, as ratios to peers in the same run. It needs R with mgcv, nlme, metafor, jsonlite and rjags.

Usage: python -m tests.benchmarks [PART ...], with the parts at the foot of this file.
"""

from concurrent.futures import ThreadPoolExecutor

from tests.benchmarks import timing  # isort: skip

import functools
import itertools
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import survest
from survest import datasets
from survest.simulation import recruitment_sensitivity
from survest.stages import make_transitions
from tests import peer_tables, support
from tests.benchmarks.peers import numpy_sensitivity
from tests.benchmarks.timing import in_fresh_process, run_r, seconds

SETUP = "import numpy as np, survest\nfrom survest.datasets import *"


def threshold_tables():
    yield "Pollock", *support.pollock_table()
    salmon = support.read_table("pacific_salmon")
    for stock in ("Sockeye Chilko", "Chum Kamishak", "Pink Stillaguamish.O"):
        rows = salmon[salmon["stock"] == stock].tail(40).set_index("year")
        X = pd.DataFrame({"x": np.log(rows["spawners"]), "e1": rows["sst"], "e2": rows["pdo"]})
        yield stock, X, np.log(rows["recruits"] / rows["spawners"])


def genuine_cv():
    """Each of five rounds times one fold of mgcv, and then all of ours."""
    plain, averaged = (survest.ThresholdGAM(smooth=["e2"], average=average) for average in (False, True))
    for name, X, y in threshold_tables():
        jobs = [functools.partial(model.genuine_cv, X, y) for model in (plain, averaged)]
        rounds = []
        for _ in range(5):
            theirs = run_r("mgcv_threshold.R", X.assign(y=y), "fold")["seconds"] * len(y)
            rounds.append([theirs, seconds(jobs[0], 3), seconds(jobs[1], 1)])
        times = np.array(rounds)
        ratios = np.median(times[:, :1] / times[:, 1:], axis=0)
        shares = [f"{timing.kernel_share(job):.0%}" for job in jobs]
        print(
            f"{name}, {len(y)} rows: mgcv, best line, averaged {np.median(times, axis=0).round(3)} s; "
            f"{ratios.round()} times as fast; in kernels {shares}",
            flush=True,
        )


def growth():
    for average in (False, True):
        for n in (40, 400):
            setup = (
                f"{SETUP}\nX, y = make_threshold_survival({n}, random_state=0)\nm = survest.ThresholdGAM(smooth=[2], "
                f"average={average})\nm.genuine_cv(X[:30], y[:30], 5)"
            )
            print(
                "Ten-fold CV, {} rows, average={}: {:.2f} s, {:.0f} MB".format(
                    n, average, *in_fresh_process(setup, "m.genuine_cv(X, y, 10)")
                )
            )


def selection():
    truths = {"one real covariate": "np.sin(X[:, 1])", "none": "0"}
    with tempfile.TemporaryDirectory() as old:
        timing.first_release(old)
        for name, truth in truths.items():
            setup = (
                f"{SETUP}\nrng = np.random.default_rng(0)\nX = rng.normal(size=(60, 9))\n"
                f"y = {truth} - X[:, 0] / 2 + rng.normal(0, 0.5, 60)\nsurvest.ThresholdGAM(smooth='auto').fit(X[:, "
                ":3], y)"
            )
            work = "survest.ThresholdGAM(smooth='auto').fit(X, y)"
            ours, theirs = np.median(
                [[in_fresh_process(setup, work, each)[0] for each in (None, old)] for _ in range(3)], axis=0
            )
            print(
                f"smooth='auto', {name}: {ours:.2f} s; 0.1.0 {theirs:.1f} s; {theirs / ours:.1f} times as fast",
                flush=True,
            )


def gam():
    from pygam import LinearGAM, f, s

    X, y = support.pollock_table()
    model = survest.ThresholdGAM(smooth=["e2"]).fit(X, y)
    search = run_r("mgcv_threshold.R", X.assign(y=y), "fold")["seconds"]
    ours = seconds(lambda: model.genuine_cv(X, y), 5)
    table = np.column_stack([X, model.regime_, 1 - model.regime_])
    terms = f(3) + s(0, 4, by=3) + s(0, 4, by=4) + s(2, 4)
    split = seconds(lambda: LinearGAM(terms).gridsearch(table, y.to_numpy(), progress=False))
    ratio = split * model.n_candidates_ * len(y) / ours
    print(f"pyGAM: {split:.3f} s a split, with one shared penalty; {ratio:,.0f} times as fast")
    test = seconds(lambda: model.threshold_test(999, 0))
    print(f"999 resamples: {test:.3f} s; {search / test:,.0f} times as fast as one mgcv search")
    for n, effect in [(40, 1), (400, 1), (2000, 1), (400, 0), (2000, 0)]:
        data = f"X, y = make_threshold_survival({n}, effect={effect}, random_state=0)"
        found = in_fresh_process(
            f"{SETUP}\n{data}\nm = survest.ThresholdGAM(smooth=[2]).fit(X[:30], y[:30])", "m.fit(X, y)"
        )
        print("{} rows, effect {}: {:.3f} s, {:.0f} MB".format(n, effect, *found))


def against_the_loop(name, model, table, y, kind):
    """mgcv fits up to 100 of the splits, spread evenly down the profile from the best."""
    ours = seconds(lambda: model.fit(table, y), 5)
    lines = model.threshold_profile().filter(["a1", "a2", "r"]).to_numpy()
    lines = lines[:: -(-len(lines) // 100)]
    sides = table[model.threshold_columns_].to_numpy() @ lines[:, :-1].T > lines[:, -1]
    found = run_r("mgcv_search.R", table.join(pd.DataFrame(sides).add_prefix("split")), kind)
    theirs = found["seconds"] * model.n_candidates_ / len(lines)
    print(
        f"{name}, {model.n_candidates_} splits: {ours:.3f} s; mgcv {theirs:.1f} s; {theirs / ours:.0f} times; its "
        f"best is our number {found['best'] + 1}"
    )


def terms():
    pooled = "density='x', smooth=['pdo'], switch=['pdo'], threshold='entry_year', criterion='reml'"
    table = peer_tables.gulf_of_alaska(support.read_table("pacific_salmon"))
    model = survest.ThresholdGAM(
        density="x", smooth=["pdo"], switch=["pdo"], threshold="entry_year", criterion="reml", random=["stock"]
    )
    against_the_loop("Pooled", model, table, table["y"], "pooled")
    table = peer_tables.pooled(1, 70).iloc[:60]
    for threshold in (["e1", "e2"], ["e2"]):
        model = survest.ThresholdGAM(
            density="x", smooth=["e1"], threshold=threshold, family="binomial", weights="trials"
        )
        against_the_loop("Binomial", model, table, table["share"], "binomial")
    setup = (
        f"{SETUP}\nfrom tests import peer_tables, support\nX = "
        "peer_tables.gulf_of_alaska(support.read_table('pacific_salmon'), 'year > 0')"
    )
    found = in_fresh_process(setup, f"survest.ThresholdGAM({pooled}, random=['stock', 'year']).fit(X, X['y'])")
    print("Every stock, with effects of stock and year: {:.1f} s, {:.0f} MB".format(*found))


def recruitment():
    stocks = support.read_table("ram_legacy")
    theirs, ours = (
        run_r("nlme_stock_recruit.R", stocks, "REML")["seconds"],
        seconds(lambda: survest.meta_analysis(stocks), 7),
    )
    print(f"Meta-analysis: {ours:.3f} s; nlme {theirs:.2f} s; {theirs / ours:.0f} times as fast")
    print(f"In kernels: {timing.kernel_share(lambda: survest.meta_analysis(stocks)):.0%}")
    tenfold = pd.concat(stocks.assign(stock=stocks["stock"] + str(k)) for k in range(10))
    print(f"Ten times the stocks: {seconds(lambda: survest.meta_analysis(tenfold)) / ours:.1f} times the time")


def drift():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    model = survest.TimeVaryingStockRecruit(spawners="spawners", year="year", target="log_survival")
    for n in (50, 500, 5000):
        X, y = datasets.make_stock_recruit(n, random_state=0)
        z = np.log(y / X["spawners"]).to_numpy() + np.cumsum(np.random.default_rng(0).normal(0, 0.2, n))
        options = {
            "exog": (X["spawners"] / X["spawners"].max()).to_numpy(),
            "mle_regression": False,
            "use_exact_diffuse": True,
        }
        theirs = seconds(lambda: UnobservedComponents(z, "llevel", **options).fit(disp=False), 5)  # noqa: B023
        ours = seconds(lambda: model.fit(X, z), 25)  # noqa: B023
        print(
            f"Drift, {n} years: {1000 * ours:.2f} ms; statsmodels {1000 * theirs:.0f} ms; {theirs / ours:.1f} times "
            "as fast"
        )


def against_jags(name, jags, rates):
    theirs = jags["min_ess"] / jags["seconds"]
    ratios = f"{np.median(rates) / theirs:.0f} times ({rates[0] / theirs:.0f} to {rates[-1] / theirs:.0f})"
    print(f"{name}: {np.median(rates):.0f} ESS/s; JAGS {theirs:.2f}; {ratios}")


def predation():
    X, model = support.read_table("simulated_smolts"), survest.TypeIISurvivalRegressor(**support.JAGS_SMOLTS)
    against_jags("Type II", run_r("jags_predation.R", X, 4000), timing.ess_per_second(model, X, X["survival"]))
    for n in (200, 2000):
        model = survest.TypeIISurvivalRegressor(**support.SMOLTS, reach=["temperature"], n_chains=2)
        each = timing.seconds_per_draw(model, *datasets.make_smolt_survival(n, random_state=0))
        print(f"{n} cohorts: {1000 * each:.2f} ms a draw")


def predators():
    X, model = peer_tables.two_predators(), survest.TypeIISurvivalRegressor(**support.TWO_PREDATORS)
    against_jags("Two predators", run_r("jags_predators.R", X, 2000), timing.ess_per_second(model, X, X["survival"]))


def stages():
    surveys = support.read_table("simulated_stages")
    for form in ("logistic", "shepherd"):
        model = survest.StageSurvivalModel(**support.JAGS_STAGES, form=form)
        rates = timing.ess_per_second(model, *make_transitions(surveys, site="site"))
        against_jags(form, run_r("jags_stage.R", surveys, form, "fixed", 25_000), rates)
    for n in (4, 40):
        model = survest.StageSurvivalModel(**support.SIMULATED_STAGES)
        each = timing.seconds_per_draw(model, *datasets.make_stage_counts(n, random_state=0))
        print(f"{n} sites: {1000 * each:.2f} ms a draw")


def stage_cv():
    """MCMC is timed on every tenth fold."""
    X, y = datasets.make_stage_counts(random_state=0)
    exact, quick = (
        survest.StageSurvivalModel(**support.SIMULATED_STAGES, method=method, random_state=0)
        for method in ("mcmc", "laplace")
    )
    some = [(np.delete(np.arange(80), row), [row]) for row in range(5, 80, 10)]
    exact.fit(X, y)
    start = time.process_time()
    exact.genuine_cv(X, y, some)
    theirs = 10 * (time.process_time() - start)
    ours = seconds(lambda: quick.genuine_cv(X, y), 1)
    print(f"Leave-one-out of 80 steps: {ours:.1f} s; by MCMC {theirs:.0f} s; {theirs / ours:.0f} times as fast")
    for shape in ((4, 21), (40, 21), (4, 201)):
        print(
            f"{shape} sites and years: "
            f"{seconds(lambda shape=shape: quick.fit(*datasets.make_stage_counts(*shape, random_state=0))):.2f} s"
        )


def sensitivity():
    grid = [0, 1, 2, 3, 4], [0.25, 0.9, 1.5], [0.25, 0.5], [0.5, 0.65, 0.8]
    theirs = seconds(lambda: [numpy_sensitivity.sensitivity(*values, 1000) for values in itertools.product(*grid)], 1)
    one, two = (
        seconds(lambda n=n: recruitment_sensitivity(*grid, 1000, n_jobs=n), 3, time.perf_counter) for n in (1, 2)
    )
    print(
        f"Sensitivity: {one:.2f} s; NumPy {theirs:.1f} s; {theirs / one:.1f} times; {one / two:.2f} more on two cores"
    )
    paper = "np.linspace(0, 4, 81), np.linspace(0.25, 1.5, 68), [0.25, 0.5], [0.5, 0.65, 0.8]"
    found = in_fresh_process(SETUP, f"survest.simulation.recruitment_sensitivity({paper}, n_jobs=2)")
    print("81 x 68 x 2 x 3 settings x 10 CVs = 330,480 combinations, on two cores: {:.0f} s, {:.0f} MB".format(*found))


def start():
    ours, theirs = np.median(
        [[in_fresh_process("", f"import {name}")[0] for name in ("survest", "sklearn.linear_model")] for _ in range(7)],
        axis=0,
    )
    print(f"import survest: {ours:.2f} s, {ours / theirs:.2f} times sklearn.linear_model's")
    fits = {
        "ThresholdGAM()": "make_threshold_survival",
        "HeteroscedasticStockRecruit()": "make_stock_recruit",
        f"TypeIISurvivalRegressor(**{support.SMOLTS}, n_draws=10)": "make_smolt_survival",
        f"StageSurvivalModel(**{support.STAGES}, n_draws=10)": "make_stage_counts",
    }
    for model, maker in fits.items():
        with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as old:
            timing.first_release(old)
            work = f"survest.{model}.fit(*{maker}(random_state=0))"
            # A shared machine's speed drifts, so the two releases compile at the same time, each on its own core.
            with ThreadPoolExecutor(2) as pool:
                runs = [
                    pool.submit(in_fresh_process, SETUP, work, folder, NUMBA_CACHE_DIR=own)
                    for folder, own in ((None, cache), (old, f"{old}/cache"))
                ]
            first, before = (run.result()[0] for run in runs)
            second = in_fresh_process(SETUP, work, NUMBA_CACHE_DIR=cache)[0]
        print(
            f"{model.partition('(')[0]}: first fit {first:.1f} s, {first / before:.2f} of 0.1.0's; in a later process "
            f"{second:.1f} s",
            flush=True,
        )


parts = {
    part.__name__: part
    for part in (
        genuine_cv,
        growth,
        selection,
        gam,
        terms,
        recruitment,
        drift,
        predation,
        predators,
        stages,
        stage_cv,
        sensitivity,
        start,
    )
}
for name in sys.argv[1:] or parts:
    parts[name]()
