"""The survey test's false alarms on the real pollock eggs, against climates that have nothing to do with them.

Usage: python -m tests.benchmarks.gam.survey_study [climates]

The statistic depends on a climate only through the order in which it ranks the years, so each model is fitted once.
"""

from tests.benchmarks import timing  # noqa: F401  # isort: skip

import sys

import numpy as np
from scipy import stats

from survest._core.significance import bootstrap_pvalue
from survest.datasets import make_survey_catches
from survest.gam.bootstrap.climates import Climates
from survest.gam.bootstrap.survey_statistic import SurveyStatistic
from tests.helpers import support
from tests.helpers.simulated.dependent_nulls import red_noise
from tests.helpers.surveys import SWITCHES, survey_model

N_CLIMATES = int(sys.argv[1]) if sys.argv[1:] else 3000
EGGS = support.read_table("pollock_eggs")
SPAN = 38  # years
CLIMATES = {
    "white": lambda rng: red_noise(rng, 0.0, SPAN),
    "rho 0.5": lambda rng: red_noise(rng, 0.5, SPAN),
    "rho 0.8": lambda rng: red_noise(rng, 0.8, SPAN),
    "white, with a trend of 3 SDs": lambda rng: rng.normal(size=SPAN) + np.linspace(0, 3, SPAN),
    "rho 0.9, under as much white noise": lambda rng: red_noise(rng, 0.9, SPAN) + rng.normal(size=SPAN),
}


def false_alarms():
    years, numbers = np.unique(EGGS["year"], return_inverse=True)
    by_warmth = EGGS.groupby("year")["sst"].first().to_numpy().argsort()
    statistics = []
    for kind in SWITCHES:
        model = survey_model(kind).fit(EGGS, EGGS["catch"])
        statistics.append(SurveyStatistic(model._spec, model._search, model._data, model._fit.offered, numbers))
    rng = np.random.default_rng(0)
    for name, make in CLIMATES.items():
        rejected = []
        for _ in range(N_CLIMATES):
            climate = make(rng)[years - years[0]]
            own = by_warmth[stats.rankdata(climate).astype(int) - 1]
            orders = Climates(years, climate[:, None], rng).draw(39)
            rejected.append(
                [bootstrap_pvalue(each(own), np.array([each(own[k]) for k in orders])) <= 0.05 for each in statistics]
            )
        print(
            f"{name}: {dict(zip(SWITCHES, (100 * np.mean(rejected, axis=0)).round(1).tolist(), strict=True))}",
            flush=True,
        )


def planted(seed):
    """The real hauls, with a new climate. In its warm years the map tilts by 1 or 2 for each SD of distance."""
    rng = np.random.default_rng(seed)
    climate = red_noise(rng, 0.4, SPAN)[EGGS["year"] - 1979]
    X = EGGS.assign(sst=2.2 + climate - rng.uniform(*np.quantile(climate, [0.25, 0.75])))
    angle = rng.uniform(0, 2 * np.pi)
    tilt = stats.zscore(X[["lon", "lat"]]) @ (rng.choice([1, 2]) * np.array([np.cos(angle), np.sin(angle)]))
    return X, X["catch"] * np.exp((X["sst"] > 2.2) * tilt)


def power(make):
    """On other seeds than those that set the tempering of the confidence set."""
    found = []
    for seed in range(1000, 1000 + N_CLIMATES // 12):
        X, y = make(seed)
        model = survey_model().fit(X, y)
        lines = model.threshold_confidence_set()["r"]
        holds = any(np.array_equal(X["sst"] > r, X["sst"] > 2.2) for r in lines)
        found.append([model.threshold_test(199, seed).pvalue <= 0.05, holds, len(lines) / model.n_candidates_])
    print(f"{make.__name__}: power, the 95% set's coverage, and its share of splits:", 100 * np.mean(found, axis=0))


def two_trends():
    """A stock that drifts north, under a sea that warms for its own reasons."""
    rejected = []
    for seed in range(N_CLIMATES // 12):
        rng = np.random.default_rng([seed, 1])  # the survey's own climate comes from the seed alone
        X, y = make_survey_catches(seed)
        time = np.linspace(-1, 1, 24)[X["year"] - 2001]
        X = X.assign(sst=rng.normal(size=24)[X["year"] - 2001] + 1.5 * time)
        model = survey_model().fit(X, y * np.exp(time * stats.zscore(X["lat"])))
        rejected.append(model.threshold_test(99, seed).pvalue <= 0.05)
    print(f"Two unrelated trends: {100 * np.mean(rejected):.1f}")


def random_splits():
    """What AIC makes of splits of the years at random."""
    rng = np.random.default_rng(0)
    plain = survey_model("none").fit(EGGS, EGGS["catch"]).aic_
    years = np.unique(EGGS["year"], return_inverse=True)[1]
    tables = (EGGS.assign(sst=rng.permutation(26)[years]) for _ in range(20))
    falls = [plain - survey_model(line=(1, 12.5)).fit(X, X["catch"]).aic_ for X in tables]
    print(f"Twenty random halves of the years lower AIC by {min(falls):.0f} to {max(falls):.0f}")


random_splits()
two_trends()
power(make_survey_catches)
power(planted)
false_alarms()
