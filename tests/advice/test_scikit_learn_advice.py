"""The advice about pipelines, scores, and columns that were scaled or logged."""

import numpy as np
from sklearn.compose import make_column_transformer
from sklearn.model_selection import LeaveOneOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from survest import AdditiveGAM, HeteroscedasticStockRecruit, TypeIISurvivalRegressor, compare, plot
from survest.model_selection import log_score
from tests.helpers.advice import advice, changing, each_of, follow
from tests.helpers.families import CASES as FAMILIES
from tests.helpers.families import fit

_, X, Y, *_ = FAMILIES["additive"]
_, BROODS, RECRUITS, *_ = FAMILIES["recruitment"]
STAGES = FAMILIES["stages_laplace"]
GAPPY = STAGES.y.mask(STAGES.y.index == STAGES.y.index[0])


def piped(scaled=("wind",), output="pandas", renames=False, **options):
    scale = make_column_transformer(
        (StandardScaler(), list(scaled)), remainder="passthrough", verbose_feature_names_out=renames
    )
    model = AdditiveGAM(**{"density": "log_abundance", "smooth": ()} | options)
    return make_pipeline(scale, model).set_output(transform=output).fit(X, Y)


def curve(y=RECRUITS, **options):
    return HeteroscedasticStockRecruit(spawners="spawners", **options).fit(BROODS, y)


def one_at_a_time(**options):
    return cross_val_score(AdditiveGAM(density="log_abundance", smooth=()), X, Y, cv=LeaveOneOut(), **options)


def uncounted_predators(**options):
    _, cohorts, survival, *_ = FAMILIES["predation_ml"]
    model = TypeIISurvivalRegressor(time="travel_time", prey="smolts", se="survival_se", method="ml", **options)
    return model.fit(cohorts.drop(columns="terns"), survival)


def noisy_curve():
    return curve(RECRUITS * np.exp(8 * np.sin(np.arange(len(RECRUITS)) ** 2)), variance="constant")


CASES = [
    changing("Pass it through unscaled", piped, {"scaled": ["wind"]}, scaled=X.columns, density_sd=0.1),
    changing("set_output(transform='pandas') to keep them", piped, {"output": "pandas"}, output="default"),
    changing("give that verbose_feature_names_out=False", piped, {"renames": False}, renames=True),
    changing("moves the columns that it scales", piped, {"density": "log_abundance"}, density=0),
    changing("take numpy.exp of it first", curve, {"y": RECRUITS}, y=np.log(RECRUITS).rename("ln_r")),
    changing("pass target='log_survival'", curve, {"target": "log_survival"}, y=np.log(RECRUITS / BROODS["spawners"])),
    changing("If it is the recruits, pass target='recruits'", curve, {"target": "recruits"}, target="log_survival"),
    changing("pass predators=None", uncounted_predators, {"predators": None}),
    changing("Pass scoring=", one_at_a_time, {"scoring": "neg_mean_squared_error"}, {"scoring": log_score}),
    advice(
        "Use genuine_cv or compare, which pass over such rows",
        lambda: fit("stages_laplace").score(STAGES.X[:1], GAPPY[:1]),
        lambda: STAGES.estimator.genuine_cv(STAGES.X, GAPPY, cv=2),
        lambda: compare({"stages": STAGES.estimator}, STAGES.X, GAPPY, cv=2),
        lambda: fit("stages_laplace").score(STAGES.X[:5], GAPPY[:5]),
    ),
    advice(
        "Use quantiles, such as those of predict_interval",
        lambda: noisy_curve().sample_y(BROODS, 1000, 0),
        lambda: noisy_curve().predict_interval(BROODS),
    ),
    advice(
        "Pass its last step",
        lambda: plot.residual_diagnostics(piped()),
        lambda: plot.residual_diagnostics(piped()[-1])[0].figure.clear(),
    ),
]


@each_of(CASES)
def test_following_the_advice_ends_the_trouble(case):
    follow(case)
