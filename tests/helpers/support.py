"""What tests and benchmarks share."""

import json
import os
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from survest.exceptions import SurvestWarning

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("SURVEST_TEST_DATA") or ROOT.parent / "shared" / "data")

SMOLTS = {"time": "travel_time", "prey": "smolts", "predators": "terns", "se": "survival_se"}
JAGS_SMOLTS = {**SMOLTS, "reach": ["wild", "velocity", "temperature"], "dam": ["spill"]}
TWO_PREDATORS = {**SMOLTS, "predators": ["terns", "pikeminnow"], "random": ["year"]}
FEEDING = {
    "time": "hours",
    "prey": "prey",
    "predators": None,
    "reach": None,
    "depletion": True,
    "likelihood": "binomial",
}
STAGES = {"adults": "adults", "juveniles": "juveniles", "site": "site", "year": "year"}
JAGS_STAGES = {**STAGES, "covariates": ["prey"], "adults_sd": 1.06, "juveniles_sd": 0.74}
SIMULATED_STAGES = {**STAGES, "covariates": ["food"], "adults_sd": 1.0, "juveniles_sd": 0.7}


def read_table(name):
    return pd.read_csv(DATA / f"{name}.csv")


def pollock_table():
    raw = read_table("goa_pollock").set_index("year_class")
    columns = {
        "y": np.log(raw.age1_model / raw.ssb),
        "x": np.log(raw.ssb),
        "e1": raw.sst_jan_jun,
        "e2": raw.wind_stress_fma,
    }
    complete = pd.DataFrame(columns).dropna()
    return complete.drop(columns="y"), complete["y"]


def expected_file(name):
    """Where a peer's answer is kept, in the folder of its family."""
    (path,) = ROOT.glob(f"tests/expected/*/{name}.json")
    return path


def expected(name):
    return json.loads(expected_file(name).read_text())


def finite_differences(function, x, step=1e-6):
    return np.array([(function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))])


@contextmanager
def ignoring(category=SurvestWarning):
    """survest's warnings are errors in the tests. This lets through those that are beside the point."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield
