"""The survey test's false alarms on the real pollock eggs, against climates that have nothing to do with them.

Usage: python -m tests.benchmarks.survey_study [climates]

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
from tests.helpers.surveys import SWITCHES, red_noise, survey_model

N_CLIMATES = int(sys.argv[1]) if sys.argv[1:] else 1000
SPAN = 38  # years
CLIMATES = {
    "white": lambda rng: red_noise(rng, SPAN, 0.0),
    "rho 0.5": lambda rng: red_noise(rng, SPAN, 0.5),
    "rho 0.8": lambda rng: red_noise(rng, SPAN, 0.8),
    "white, with a trend of 3 SDs": lambda rng: rng.normal(size=SPAN) + np.linspace(0, 3, SPAN),
    "rho 0.9, under as much white noise": lambda rng: red_noise(rng, SPAN, 0.9) + rng.normal(size=SPAN),
}


def false_alarms():
    eggs = support.read_table("pollock_eggs")
    years, numbers = np.unique(eggs["year"], return_inverse=True)
    by_warmth = eggs.groupby("year")["sst"].first().to_numpy().argsort()
    statistics = []
    for kind in SWITCHES:
        model = survey_model(kind).fit(eggs, eggs["catch"])
        statistics.append(SurveyStatistic(model._spec, model._search, model._data, model._fit.offered, numbers))
    for name, make in CLIMATES.items():
        rng = np.random.default_rng(0)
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


def power():
    found = []
    for seed in range(N_CLIMATES // 10):
        X, y = make_survey_catches(seed)
        model = survey_model().fit(X, y)
        is_true = (X["sst"] > 2.2).to_numpy()
        lines = model.threshold_confidence_set()["r"]
        holds = any(np.array_equal(X["sst"] > r, is_true) for r in lines)
        found.append([model.threshold_test(199, seed).pvalue <= 0.05, (model.regime_ == is_true).all(), holds])
    print("Simulated surveys: power, true split found, and held by the 95% set:", 100 * np.mean(found, axis=0))


false_alarms()
power()
