"""What earlier releases stored still opens, and what they accepted is still accepted."""

import functools
import gzip
import inspect
import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import survest
from survest import plot
from survest._core.saving import storage
from tests.helpers.families import CASES, fitted
from tests.stored import make

pytestmark = pytest.mark.filterwarnings("ignore::survest.exceptions.SurvestWarning")
FORMATS = sorted(Path(__file__).parent.glob("format_*"))
FIGURES = {
    "AdditiveGAM": [plot.regime_curves, plot.survival_surface, plot.residual_diagnostics],
    "ContinuousGAM": [plot.regime_curves, plot.survival_surface],
    "ThresholdGAM": [plot.threshold_plane, plot.regime_curves],
    "HeteroscedasticStockRecruit": [plot.stock_recruit_curve, plot.residual_diagnostics],
    "TimeVaryingStockRecruit": [plot.productivity],
    "HierarchicalStockRecruit": [plot.alone_and_pooled, plot.year_effects],
    "AgeStructuredStockRecruit": [plot.runs, plot.age_composition],
    "TypeIISurvivalRegressor": [plot.predation_rate, plot.observed_against_fitted],
    "StageSurvivalModel": [plot.fitted_states],
    "StageChain": [],
}

# Defaults that gave wrong results. The changelog lists each.
CORRECTED_DEFAULTS = {
    ("survest.ThresholdGAM:threshold_test", "KEYWORD_ONLY resampling='residual'"): "KEYWORD_ONLY resampling='auto'",
    ("survest.gam.ThresholdGAM:threshold_test", "KEYWORD_ONLY resampling='residual'"): "KEYWORD_ONLY resampling='auto'",
}


@functools.cache
def contents(folder, name):
    return pickle.loads(gzip.decompress((folder / f"{name}.pickle.gz").read_bytes()))


def each(name):
    cases = {f"{folder.name}-{key}": stored for folder in FORMATS for key, stored in contents(folder, name).items()}
    return pytest.mark.parametrize("stored", cases.values(), ids=cases)


def seed():
    return np.random.Generator(np.random.PCG64(0))


@each("fits")
def test_a_stored_fit_says_what_it_said(stored):
    old = pickle.loads(stored)
    X, y = old["X"], old["y"]
    for model in (old["model"], pickle.loads(pickle.dumps(old["model"]))):
        assert_allclose(model.predict(X), old["predict"], rtol=1e-9)
        assert_allclose(model.predict_interval(X[:3]), old["interval"], rtol=1e-7)
        assert_allclose(model.log_density(X[:5], y[:5]), old["log_density"], rtol=1e-7)
        assert_allclose(model.simulate(X[:3], 4, seed(), False).paths, old["paths"], rtol=1e-9)
        assert_allclose(model.summary()["estimate"], old["estimates"], rtol=1e-9)


@each("fits")
def test_a_stored_fit_prints_plots_simulates_and_refits(stored):
    old = pickle.loads(stored)
    model, X, y = old["model"], old["X"], old["y"]
    assert f"Fitted to {len(X)} rows" in str(model)
    for figure in FIGURES[type(model).__name__]:
        assert all(ax.has_data() for ax in np.ravel(figure(model)))
        plt.close("all")
    assert np.ptp(model.simulate(X[:3], 5, 0).paths[:, -1]) > 0
    if hasattr(model, "posterior_"):
        assert np.isfinite(model.waic()).all()
        assert clone(model).fit(X, y).params_.index.equals(model.params_.index)
    elif not getattr(model, "year", None) or np.ptp(X["year"]) < 2 * len(X) - 2:  # but for a corrected step of AR(1)
        assert_allclose(clone(model).fit(X, y).predict(X), old["predict"], rtol=1e-3, atol=1e-4)
    assert model.fit(X, y).predict(X).shape == (len(X),)


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_stored_shepherd_draws_are_read_in_their_own_coordinates(folder):
    model = pickle.loads(contents(folder, "fits")["stages_shepherd"])["model"]
    stored = model.posterior_
    model._keep_estimates()
    for name, draws in stored.items():
        assert_allclose(model.posterior_[name], draws, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", [name for name in contents(FORMATS[0], "fits") if name != "chain"])
def test_an_upgrade_recovers_the_training_data(name):
    old = pickle.loads(contents(FORMATS[0], "fits")[name])
    upgraded, fresh = old["model"]._data, clone(old["model"]).fit(old["X"], old["y"])._data
    for field, value in vars(fresh).items():
        if field == "years" and upgraded.years is None:  # 0.1.0 kept only the years that a model used
            continue
        if value is None or value.dtype == object:
            assert np.array_equal(getattr(upgraded, field), value), field
        else:
            assert_allclose(getattr(upgraded, field), value, atol=1e-9, err_msg=field)


def assert_same(ours, theirs):
    if isinstance(theirs, pd.DataFrame | pd.Series | pd.Index):
        assert ours.equals(theirs)
    elif isinstance(theirs, dict):
        assert list(ours) == list(theirs)
    else:
        assert np.array_equal(ours, theirs)


@each("results")
def test_a_stored_result_opens_whole(stored):
    old = pickle.loads(stored)
    again = pickle.dumps(old["result"])
    assert b"survest._" not in again
    for result in (old["result"], pickle.loads(again)):
        assert repr(result)
        for name, value in old["fields"].items():
            assert_same(getattr(result, name), value)


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_every_released_call_is_still_accepted(folder):
    classes = [type(pickle.loads(stored)["result"]) for stored in contents(folder, "results").values()]
    today = make.signatures(classes)
    for name, old in json.loads((folder / "signatures.json").read_text()).items():
        assert name in today
        if old is not None:
            old = [CORRECTED_DEFAULTS.get((name, parameter), parameter) for parameter in old]
            positional = [parameter for parameter in old if parameter.startswith("POSITIONAL")]
            assert today[name][: len(positional)] == positional, name
            assert set(old) <= set(today[name]), name
            assert all("=" in new or new.startswith("VAR") for new in set(today[name]) - set(old)), name


def test_a_newer_format_is_refused_clearly(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", storage.FORMAT + 1)
        stored = pickle.dumps(fitted("additive"))
    with pytest.raises(ValueError, match=r"newer survest.*Upgrade survest"):
        pickle.loads(stored)


def test_an_estimators_source_can_be_shown():
    assert inspect.getsource(survest.ThresholdGAM).startswith("class ThresholdGAM")


class Subclass(survest.AdditiveGAM):
    pass


def test_a_users_subclass_is_stored_as_itself():
    _, X, y, *_ = CASES["additive"]
    model = pickle.loads(pickle.dumps(Subclass().fit(X, y)))
    assert type(model) is Subclass
    assert_allclose(model.predict(X), survest.AdditiveGAM().fit(X, y).predict(X))
