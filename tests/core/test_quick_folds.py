"""Folds on checked arrays, against the general path and plain slow fits."""

import os
import subprocess
import sys

import numpy as np
import pytest
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline

from survest import (
    AdditiveGAM,
    ContinuousGAM,
    HeteroscedasticStockRecruit,
    StageSurvivalModel,
    ThresholdGAM,
    TimeVaryingStockRecruit,
    TypeIISurvivalRegressor,
)
from survest._core import crossval
from survest._core.compiled import compiling
from survest._core.notices import collecting
from survest.datasets import make_smolt_survival, make_stage_counts, make_stock_recruit, make_threshold_survival
from survest.gam.fitting import line_weights
from survest.gam.model import term_builder
from survest.gam.solvers import drivers
from tests.helpers.support import ROOT, SMOLTS, STAGES

LINE = {"density": "log_abundance", "smooth": ["wind"], "threshold": ["temperature", "wind"]}


def survival():
    X, y = make_threshold_survival(30, random_state=1)
    return X.reset_index().assign(w=np.arange(30) % 3 + 1.0, count=np.round(np.exp(y + 1)).to_numpy()), y.to_numpy()


def with_kinds(X, y):
    return X.assign(kind=np.resize(["c", "a", "b"], len(X))), y


def cohorts():
    X, y = with_kinds(*make_smolt_survival(30, random_state=0))
    X.loc[3, "temperature"] = 60.0
    return X, y


def gappy_steps():
    """Row 7's y is held out in the first fold, and is the count that row 8 lacks."""
    X, y = with_kinds(*make_stage_counts(2, 21, random_state=0))
    X = X.assign(error=1 + np.arange(40) % 4 / 10, span=1.0)
    X.loc[8, "adults"] = np.nan
    X.loc[15, "food"] = np.nan
    X.loc[30, "food"] = 400.0
    return X, y


FEW_DRAWS = {"n_chains": 2, "n_draws": 30}
CASES = {
    "threshold": (ThresholdGAM(**LINE), survival),
    "averaged": (ThresholdGAM(**LINE, average=True, weights="w"), survival),
    "continuous": (ContinuousGAM(density="log_abundance", smooth=["wind"], interactions=["wind"]), survival),
    "ar1": (AdditiveGAM(density="log_abundance", smooth=["wind"], ar1=True, year="year", offset="w"), survival),
    "curve": (HeteroscedasticStockRecruit(spawners="spawners"), lambda: make_stock_recruit(random_state=0)),
    "residuals": (
        HeteroscedasticStockRecruit(spawners="spawners", year="year", ar1=True, use_residuals=True),
        lambda: make_stock_recruit(random_state=0),
    ),
    "drift": (TimeVaryingStockRecruit(spawners="spawners"), lambda: make_stock_recruit(random_state=0)),
    "factor": (ThresholdGAM(**LINE, linear=["kind"]), lambda: with_kinds(*survival())),
    "random": (AdditiveGAM(density="log_abundance", smooth=(), random=["kind"]), lambda: with_kinds(*survival())),
    "curve's factor": (
        HeteroscedasticStockRecruit(spawners="spawners", covariates=["kind"]),
        lambda: with_kinds(*make_stock_recruit(random_state=0)),
    ),
    "predation": (TypeIISurvivalRegressor(**SMOLTS, reach=["temperature", "kind"], method="ml"), cohorts),
    "sampled predation": (
        TypeIISurvivalRegressor(**SMOLTS, **FEW_DRAWS, random=["kind"], random_state=np.random.default_rng(0)),
        cohorts,
    ),
    "stages": (
        StageSurvivalModel(**STAGES, **FEW_DRAWS, covariates=["food", "kind"], adults_sd="error", random_state=0),
        gappy_steps,
    ),
    "shepherd": (
        StageSurvivalModel(**STAGES, **FEW_DRAWS, covariates=["food"], form="shepherd", time="span", random_state=0),
        gappy_steps,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_folds_on_arrays_equal_the_general_path(name, monkeypatch):
    model, table = CASES[name]
    X, y = table()
    with collecting() as slow_notices:
        study = crossval.make_folds(crossval.read_study(X, y, KFold(5), None, [model]), [crossval.Reader(model, X)])
        slow = crossval.score_folds(make_pipeline(model), study, None, False)
    predicted = slow.predictions  # cross_val_predict cannot pass over the rows that have gaps
    if not np.isnan(predicted).any():
        with collecting():
            predicted = cross_val_predict(model, X, y, cv=KFold(5))
    monkeypatch.setattr(crossval, "fit_clone", None)  # the general path would now fail
    with collecting() as notices:
        quick = model.genuine_cv(X, y, KFold(5))
    np.testing.assert_allclose(quick.predictions, predicted, rtol=1e-10)
    np.testing.assert_allclose(quick.log_densities, slow.log_densities, rtol=1e-9)
    assert sorted(str(note) for _, note in notices) == sorted(str(note) for _, note in slow_notices)


@pytest.mark.parametrize("rare", ["a", "z"])
def test_a_fold_that_lacks_a_level_learns_its_own(rare):
    X, y = survival()
    X["kind"] = [rare, *np.resize(["m", "n"], len(X) - 1)]
    model = AdditiveGAM(density="log_abundance", smooth=(), random=["kind"])
    with collecting():
        np.testing.assert_allclose(model.genuine_cv(X, y, 3).predictions, cross_val_predict(model, X, y, cv=3))


def test_a_subclass_is_fitted_in_its_own_way():
    class Shifted(AdditiveGAM):
        def fit(self, X, y):
            return super().fit(X, y + 1)

    X, y = survival()
    own, plain = (kind(density="log_abundance", smooth=()).genuine_cv(X, y, 3) for kind in (Shifted, AdditiveGAM))
    np.testing.assert_allclose(own.predictions, plain.predictions + 1)


def test_lines_solved_together_equal_lines_solved_one_by_one():
    model = ThresholdGAM(**LINE, weights="w").fit(*survival())
    solver, plane, above = model._searched()
    kept = line_weights.weigh_lines(solver.around(above, model._fit.nuisance), plane, False)
    fits, _ = solver.refit(plane, kept.lines, kept.penalties, model._fit.nuisance)
    for k in range(0, len(kept.lines), 7):
        one = solver.problem.solve(plane.above(kept.lines[k]), kept.penalties[k], solver.units)
        for name in fits._fields:
            np.testing.assert_allclose(getattr(fits, name)[k], getattr(one, name), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_sets_of_terms_that_share_their_best_score_equal_separate_searches(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 5))
    with collecting():
        model = ThresholdGAM(smooth="auto").fit(X, np.sin(2 * X[:, 3]) - X[:, 0] + rng.normal(0, 0.5, 30))
    _, plane, _ = model._searched()
    data = model._data.take(model._fit.order)
    scores = {}
    for terms in term_builder.term_sets(model._spec, model._fit.offered):
        found = drivers.make_solver(model._spec, data, terms).search(plane)
        scores[tuple(term.label for term in terms), found.number] = found.solved.objective
    assert min(scores, key=scores.get) == (tuple(model.terms_), model._fit.line.number)


def test_a_first_compile_says_so_once_and_a_cached_kernel_says_nothing(tmp_path):
    script = (
        "import gc, sys, numpy as np\nsys.stderr.isatty = lambda: True\nfrom survest.recruitment.model import curves\n"
        "curves.evaluate(0, np.ones(2), 1.0, 0.0)\nassert gc.isenabled()"
    )
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "cwd": ROOT, "text": True, "check": True}
    said = [subprocess.run([sys.executable, "-c", script], capture_output=True, **options).stderr for _ in range(2)]
    assert said == [compiling.NOTICE + "\n", ""]
