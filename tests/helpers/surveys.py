"""The survey models that tests and benchmarks share."""

import numpy as np

from survest import AdditiveGAM, ThresholdGAM
from survest.datasets import make_survey_catches
from survest.terms import factor, s

MAP = s("lon", "lat")
TERMS = {
    "density": None,
    "smooth": [s("day"), s("depth", k=5), MAP],
    "linear": [factor("year")],
    "family": "tweedie",
    "criterion": "reml",
    "year": "year",
}
SWITCHES = {"geography": MAP, "phenology": s("day")}


def survey_model(kind="geography", **options):
    """The models of `mgcv_survey.R`."""
    if kind == "none":
        return AdditiveGAM(**TERMS | options)
    return ThresholdGAM(**TERMS | {"threshold": "sst", "switch": [SWITCHES[kind]]} | options)


def small_survey():
    """Twelve simulated years of 25 hauls, with a response for each family."""
    X, y = make_survey_catches(1)
    table = X.assign(catch=y.round(3)).query("year < 2013").groupby("year").head(25).reset_index(drop=True)
    return table.assign(
        gear=np.where(table.index % 3, "bongo", "tucker"),
        effort=np.sin(table.index).round(2) / 5,
        log_catch=np.log1p(table["catch"]),
        present=(table["catch"] > 5).astype(int),
        count=table["catch"].round(),
    )


def large_survey(n_hauls):
    """Copies of one simulated survey, each haul moved a little and its catch scaled at random."""
    rng = np.random.default_rng(0)
    X, y = make_survey_catches(0)
    rows = np.resize(rng.permutation(len(X)), n_hauls)
    X = X.iloc[rows].reset_index(drop=True)
    X[["lon", "lat"]] += rng.normal(0, 0.2, (n_hauls, 2))
    return X, y.to_numpy()[rows] * rng.gamma(4, 1 / 4, n_hauls)


def _by_warmth(term, others=(), **options):
    fixed = {"threshold": "sst", "line": (1, 2.2), "min_fraction": 0.1, "extrapolation": "basis", "criterion": "reml"}
    return ThresholdGAM(density=None, smooth=[*others, term], switch=[term], **fixed, **options)


YEARS = {"linear": [factor("year")]}
# Named as in mgcv_survey.R, each with its response.
CASES = {
    "surface": (AdditiveGAM(density=None, smooth=[MAP]), "log_catch"),
    "by": (
        AdditiveGAM(density=None, smooth=[s("day", k=6, by="gear")], linear=["gear"], criterion="reml"),
        "log_catch",
    ),
    "surface_by": (AdditiveGAM(density=None, smooth=[s("lon", "lat", k=12, by="gear")], criterion="reml"), "log_catch"),
    "shared_intercept": (_by_warmth(s("day"), switch_intercept=False), "log_catch"),
    "tweedie": (_by_warmth(s("lon", "lat", k=15), [s("day")], **YEARS, family="tweedie", offset="effort"), "catch"),
    "tweedie_random": (_by_warmth(s("lon", "lat", k=15), random=["year"], family="tweedie"), "catch"),
    "binomial": (_by_warmth(s("lon", "lat", k=10), **YEARS, family="binomial"), "present"),
    "negative_binomial": (_by_warmth(s("lon", "lat", k=15), **YEARS, family="negative_binomial"), "count"),
}
