"""Speed, as ratios to peers in the same run. It needs R with mgcv, nlme, metafor, jsonlite and rjags.

Usage: python -m tests.benchmarks [PART ...], with the parts at the foot of this file.
"""

from tests.benchmarks import timing  # isort: skip

import functools
import itertools
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import survest
from survest import datasets
from survest.simulation import recruitment_sensitivity
from survest.stages import make_transitions
from tests.benchmarks.peers import numpy_sensitivity
from tests.benchmarks.timing import in_fresh_process, run_r, seconds
from tests.helpers import runs, support
from tests.helpers.simulated import peer_tables
from tests.helpers.surveys import SWITCHES, survey_model

SETUP = "import numpy as np, survest\nfrom survest.datasets import *"
ROUNDS = range(5)
# A density and eight covariates, with no threshold. One covariate has an effect, of this `size`.
SELECTION = (
    "rng = np.random.default_rng(0)\nX = rng.normal(size=({rows}, 9))\n"
    "y = {size} * np.sin(X[:, 1]) - X[:, 0] / 2 + rng.normal(0, 0.5, {rows})\nm = survest.ThresholdGAM(smooth='auto')"
)


def spread(values, digits=0):
    """The median, and the range."""
    return f"{np.median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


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
        for _ in ROUNDS:
            theirs = run_r("mgcv_threshold.R", X.assign(y=y), "fold")["seconds"] * len(y)
            rounds.append([theirs, seconds(jobs[0], 3), seconds(jobs[1], 1)])
        times = np.array(rounds)
        ratios = [spread(times[:, 0] / times[:, k]) for k in (1, 2)]
        shares = [f"{timing.kernel_share(job):.0%}" for job in jobs]
        print(
            f"{name}, {len(y)} rows: mgcv, best line, averaged {np.median(times, axis=0).round(3)} s; "
            f"{ratios} times as fast; in kernels {shares}",
            flush=True,
        )


def growth():
    """Each job in a fresh process, after a small one that loads its kernels; and then at ten times the rows."""
    threshold = (
        "X, y = make_threshold_survival({rows}, random_state=0)\nm = survest.ThresholdGAM(smooth=[2], average=%s)"
    )
    stocks = (
        "import pandas as pd\nfrom tests.helpers import support\nX = support.read_table('ram_legacy')\n"
        "all = pd.concat(X.assign(stock=X['stock'] + str(k)) for k in range({rows}))"
    )
    smolts = (
        "X, y = make_smolt_survival({rows}, random_state=0)\n"
        "m = survest.TypeIISurvivalRegressor(**dict(%s), reach=['temperature'], random_state=0)"
    )
    steps = (
        "X, y = make_stage_counts({rows} // 20, random_state=0)\n"
        "m = survest.StageSurvivalModel(**dict(%s), form='shepherd', random_state=0)"
    )
    runs_of = "X, y = make_salmon_runs({rows}, random_state=0)\nm = survest.AgeStructuredStockRecruit(random_state=0)"
    small_cv = "m.genuine_cv(X[:30], y[:30], 5)"
    small_fit = "m.fit(X[:40], y[:40])"
    jobs = {
        "Ten-fold CV": (40, threshold % False, small_cv, "m.genuine_cv(X, y, 10)"),
        "The same, averaged": (40, threshold % True, small_cv, "m.genuine_cv(X, y, 10)"),
        "smooth='auto'": (60, SELECTION.replace("{size}", "1"), "m.fit(X[:40, :3], y[:40])", "m.fit(X, y)"),
        "Meta-analysis, copies": (1, stocks, "survest.meta_analysis(X)", "survest.meta_analysis(all)"),
        "Predation": (200, smolts % list(support.SMOLTS.items()), small_fit, "m.fit(X, y)"),
        "Runs by age": (20, runs_of, "m.fit(X[:20], y[:20])", "m.fit(X, y)"),
        "Shepherd": (80, steps % list(support.SIMULATED_STAGES.items()), small_fit, "m.fit(X, y)"),
    }
    for name, (rows, data, small, work) in jobs.items():
        for size in (rows, 10 * rows):
            found = in_fresh_process(f"{SETUP}\n{data.format(rows=size)}\n{small}", work)
            print("{}, {}: {:.2f} s, {:.0f} MB".format(name, size, *found), flush=True)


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
    lines = model.fit(table, y).threshold_profile().filter(["a1", "a2", "r"]).to_numpy()
    lines = lines[:: -(-len(lines) // 100)]
    sides = table[model.threshold_columns_].to_numpy() @ lines[:, :-1].T > lines[:, -1]
    times = []
    for _ in ROUNDS:
        found = run_r("mgcv_search.R", table.join(pd.DataFrame(sides).add_prefix("split")), kind)
        times.append([found["seconds"] * model.n_candidates_ / len(lines), seconds(lambda: model.fit(table, y), 51)])
    theirs, ours = np.transpose(times)
    print(
        f"{name}, {model.n_candidates_} splits: {np.median(ours):.3f} s; mgcv {np.median(theirs):.1f} s; "
        f"{spread(theirs / ours)} times; its best is our number {found['best'] + 1}",
        flush=True,
    )


def terms():
    pooled = "density='x', smooth=['pdo'], switch=['pdo'], threshold='entry_year', criterion='reml'"
    table = peer_tables.gulf_of_alaska(support.read_table("pacific_salmon"))
    model = survest.ThresholdGAM(
        density="x", smooth=["pdo"], switch=["pdo"], threshold="entry_year", criterion="reml", random=["stock"]
    )
    against_the_loop("Pooled", model, table, table["y"], "pooled")
    setup = (
        f"{SETUP}\nfrom tests.helpers import support\nfrom tests.helpers.simulated import peer_tables\nX = "
        "peer_tables.gulf_of_alaska(support.read_table('pacific_salmon'), 'year > 0')"
    )
    found = in_fresh_process(setup, f"survest.ThresholdGAM({pooled}, random=['stock', 'year']).fit(X, X['y'])")
    print("Every stock, with effects of stock and year: {:.1f} s, {:.0f} MB".format(*found))


def binomial():
    table = peer_tables.pooled(1, 70).iloc[:60]
    for threshold in (["e1", "e2"], ["e2"]):
        model = survest.ThresholdGAM(
            density="x", smooth=["e1"], threshold=threshold, family="binomial", weights="trials"
        )
        against_the_loop("Binomial", model, table, table["share"], "binomial")
    for rows in (60, 600):
        setup = f"{SETUP}\nfrom tests.helpers.simulated import peer_tables\n"
        setup += f"X = peer_tables.pooled(10, 70)[:{rows}]\n"
        setup += f"m = survest.{model!r}.fit(X[:40], X['share'][:40])"
        print("{} rows: {:.3f} s, {:.0f} MB".format(rows, *in_fresh_process(setup, "m.fit(X, X['share'])")))


def families():
    """The binomial's table and search, with the other likelihoods."""
    table = peer_tables.pooled(1, 70).iloc[:60]
    for kind, options, response in [
        ("negative_binomial", {"family": "negative_binomial", "offset": "effort"}, "count"),
        ("gamma", {"family": "gamma"}, "amount"),
        ("ar1", {"ar1": True, "year": "year"}, "y"),
    ]:
        model = survest.ThresholdGAM(density="x", smooth=["e1"], threshold="e2", **options)
        against_the_loop(kind, model, table, table[response], kind)
    table = peer_tables.pooled(1, 100, effect=0.0).iloc[:90]
    for options, response in [
        ({"family": "negative_binomial"}, "count"),
        ({"family": "poisson", "random": ["year"]}, "count"),
        ({"family": "binomial", "weights": "trials", "random": ["year"]}, "share"),
    ]:
        model = survest.ThresholdGAM(density="x", smooth=["e1"], threshold=["e2", "effort"], **options)
        model.fit(table[:30], table[response][:30])
        taken = seconds(functools.partial(model.fit, table, table[response]), 1)
        print(f"{options}, 90 rows and two covariates: {taken:.2f} s", flush=True)
    table = peer_tables.pooled(50, 105)
    options = {"density": "x", "smooth": ["e1"], "k": 10, "random": ["year"], "family": "negative_binomial"}
    model = survest.ThresholdGAM(**options, threshold="e2")
    taken = seconds(lambda: model.fit(table, table["count"]), 1)
    print(f"Negative binomial, {len(table)} rows and 134 coefficients, {model.n_candidates_} splits: {taken:.2f} s")


def surveys():
    """Three rounds, since mgcv is slow. Then simulated surveys of 300 coefficients, each in a fresh process."""
    eggs = support.read_table("pollock_eggs")
    for kind in SWITCHES:
        model = survey_model(kind)
        fit = functools.partial(model.fit, eggs, eggs["catch"])
        theirs, ours = np.transpose(
            [[run_r("mgcv_survey.R", eggs, kind)["seconds"], seconds(fit, 9)] for _ in range(3)]
        )
        test = seconds(functools.partial(model.threshold_test, 999, 0), 1)
        folds = seconds(functools.partial(model.genuine_cv, eggs, eggs["catch"]), 1)
        print(
            f"Pollock eggs, {kind}: {np.median(ours):.2f} s; mgcv {np.median(theirs):.0f} s; {spread(theirs / ours)} "
            f"times; 999 resamples {test:.1f} s; leave-one-year-out {folds:.1f} s",
            flush=True,
        )
    for rows in (5000, 50_000):
        setup = (
            f"{SETUP}\nfrom tests.helpers.surveys import *\nX, y = large_survey({rows})\n"
            "survey_model().fit(*make_survey_catches(0))\n"
            "m = survey_model(smooth=[s('day'), s('depth', k=5), s('lon', 'lat', k=133)])"
        )
        print("{} hauls: {:.1f} s, {:.0f} MB".format(rows, *in_fresh_process(setup, "m.fit(X, y)")), flush=True)


def intervals():
    """As multiples of the fit's own time."""
    X, y = support.pollock_table()
    model = survest.ThresholdGAM(smooth=["e2"], average=True, criterion="reml")
    fit = seconds(lambda: model.fit(X, y), 51)  # the first fits interpret a kernel that later ones compile
    print(f"Averaged predict_interval: {seconds(lambda: model.predict_interval(X), 5) / fit:.1f} times the fit")
    X, y = datasets.make_smolt_survival(120, random_state=0)
    model = survest.TypeIISurvivalRegressor(
        **support.SMOLTS, reach=["temperature"], alpha_by=["temperature"], method="ml"
    )
    fit = seconds(lambda: model.fit(X, y), 5)
    print(f"holling_parameters of 120 rows: {seconds(model.holling_parameters, 5) / fit:.1f} times the fit")


def recruitment():
    stocks = support.read_table("ram_legacy")
    work = functools.partial(survest.meta_analysis, stocks)
    times = np.array([[run_r("nlme_stock_recruit.R", stocks, "REML")["seconds"], seconds(work, 5)] for _ in ROUNDS])
    theirs, ours = np.median(times, axis=0)
    print(
        f"Meta-analysis: {ours:.3f} s; nlme {theirs:.2f} s; {spread(times[:, 0] / times[:, 1], 1)} times as fast; in "
        f"kernels {timing.kernel_share(work):.0%}"
    )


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


def against_jags(name, model, X, y, *peer):
    """Each round has its own seeds."""
    model.set_params(random_state=99).fit(X, y)
    rates = []
    for number in ROUNDS:
        jags = run_r(*peer, number)
        rates.append([jags["min_ess"] / jags["seconds"], timing.ess_per_second(model, X, y, number)])
    theirs, ours = np.transpose(rates)
    share = timing.kernel_share(functools.partial(model.fit, X, y))
    print(
        f"{name}: {np.median(ours):.0f} ESS/s; JAGS {np.median(theirs):.2f}; {spread(ours / theirs)} times; in kernels "
        f"{share:.0%}",
        flush=True,
    )


def predation():
    X = support.read_table("simulated_smolts")
    model = survest.TypeIISurvivalRegressor(**support.JAGS_SMOLTS)
    against_jags("Type II", model, X, X["survival"], "jags_predation.R", X, 4000)


def predators():
    X = peer_tables.two_predators()
    model = survest.TypeIISurvivalRegressor(**support.TWO_PREDATORS)
    against_jags("Two predators", model, X, X["survival"], "jags_predators.R", X, 2000)


def stages():
    surveys = support.read_table("simulated_stages")
    for form in ("shepherd", "logistic"):
        model = survest.StageSurvivalModel(**support.JAGS_STAGES, form=form)
        steps = make_transitions(surveys, site="site")
        against_jags(form, model, *steps, "jags_stage.R", surveys, form, "fixed", 25_000)


def surfperch():
    surveys = support.read_table("surfperch")
    model = survest.StageSurvivalModel(**support.JAGS_STAGES)
    steps = make_transitions(surveys, site="site")
    against_jags("Surfperch", model, *steps, "jags_stage.R", surveys, "logistic", "fixed", 25_000)


def runs_by_age():
    for name in runs.REAL:
        table = support.read_table(name)
        against_jags(name, runs.model_of(table), table, table["escapement"], "jags_ages.R", table, 10_000)


def stage_cv():
    """On three simulated surveys. Each round times two folds of MCMC, and sixteen of Laplace's method."""
    exact, quick = (
        survest.StageSurvivalModel(**support.SIMULATED_STAGES, method=method, random_state=0)
        for method in ("mcmc", "laplace")
    )
    folds = [(np.delete(np.arange(80), row), [row]) for row in range(80)]

    def per_fold(model, chosen):
        start = time.process_time()
        model.genuine_cv(X, y, chosen, progress=False)
        return (time.process_time() - start) / len(chosen)

    for seed in range(3):
        X, y = datasets.make_stage_counts(random_state=seed)
        exact.fit(X, y), quick.fit(X, y)
        theirs, ours = 80 * np.transpose(
            [[per_fold(exact, folds[8 * k :: 40][:2]), per_fold(quick, folds[k::5])] for k in ROUNDS]
        )
        print(
            f"Leave-one-out: {np.median(ours):.1f} s; by MCMC {np.median(theirs):.0f} s; {spread(theirs / ours)} times",
            flush=True,
        )
    for sites in (4, 40):
        setup = f"{SETUP}\nX, y = make_stage_counts({sites}, random_state=0)\nm = survest.{quick!r}.fit(X[:40], y[:40])"
        print(
            "Ten folds of {} sites: {:.1f} s, {:.0f} MB".format(
                sites, *in_fresh_process(setup, "m.genuine_cv(X, y, 10)")
            )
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


def first_times(work):
    """Seconds with an empty cache, and then in a later process. The imports are not counted."""
    with tempfile.TemporaryDirectory() as cache:
        return [in_fresh_process(f"{SETUP}\nfrom survest import *", work, NUMBA_CACHE_DIR=cache)[0] for _ in range(2)]


def importing():
    def whole_process(*words):
        return seconds(lambda: subprocess.run([sys.executable, *words], capture_output=True), 5, time.perf_counter)

    peer = whole_process("-c", "import sklearn.linear_model")
    for words in (["-m", "survest", "--help"], ["-c", "import survest"], ["-c", "from survest import ThresholdGAM"]):
        print(f"{words[1:]}: {whole_process(*words) / peer:.2f} of sklearn.linear_model's {peer:.2f} s")


def start():
    jobs = {
        "ThresholdGAM": "ThresholdGAM().fit(*make_threshold_survival(random_state=0))",
        "The same, ten times the rows": "ThresholdGAM().fit(*make_threshold_survival(400, random_state=0))",
        "Its genuine CV": "ThresholdGAM().genuine_cv(*make_threshold_survival(random_state=0))",
        "Stock-recruit": "HeteroscedasticStockRecruit().fit(*make_stock_recruit(random_state=0))",
        "Predation": (
            f"TypeIISurvivalRegressor(**{support.SMOLTS}, n_draws=10).fit(*make_smolt_survival(random_state=0))"
        ),
        "Runs by age": "AgeStructuredStockRecruit(n_draws=10).fit(*make_salmon_runs(random_state=0))",
        "Stages": f"StageSurvivalModel(**{support.STAGES}, n_draws=10).fit(*make_stage_counts(random_state=0))",
    }
    for name, job in jobs.items():
        print("{}: at first {:.1f} s; later {:.1f} s".format(name, *first_times(f"survest.{job}")), flush=True)


parts = {
    part.__name__: part
    for part in (
        genuine_cv,
        growth,
        gam,
        terms,
        binomial,
        families,
        surveys,
        intervals,
        recruitment,
        drift,
        predation,
        predators,
        stages,
        surfperch,
        runs_by_age,
        stage_cv,
        sensitivity,
        importing,
        start,
    )
}
for name in sys.argv[1:] or parts:
    parts[name]()
