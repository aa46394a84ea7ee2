"""Warnings have codes and fields, and nothing reads their sentences."""

import ast
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from survest import AdditiveGAM
from survest._command import voice
from survest.exceptions import DataWarning
from survest.recruitment.results.fit_warnings import FLAGS
from tests.helpers.support import ROOT

CALLS = [
    (path, node)
    for path in ROOT.glob("survest/**/*.py")
    for node in ast.walk(ast.parse(path.read_text("utf-8")))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args
]


def constants(name, place):
    return {
        call.args[place].value
        for _, call in CALLS
        if call.func.id == name and isinstance(call.args[place], ast.Constant)
    }


def test_the_manual_lists_every_code_and_no_other():
    notes_of_points = {
        call.args[0].value
        for path, call in CALLS
        if call.func.id == "Note" and path.name in ("notes.py", "harvest.py") and isinstance(call.args[0], ast.Constant)
    }
    codes = constants("warn", 1) | (constants("Note", 0) - notes_of_points) | set(FLAGS) | {"implausibly_productive"}
    page = (ROOT / "docs" / "warnings.md").read_text("utf-8").partition("## Errors")[0]
    assert {code for cell in re.findall(r"^\| (`.*?) \|", page, re.M) for code in re.findall(r"`(\w+)`", cell)} == codes


def test_a_template_is_never_an_f_string_that_could_hold_a_users_text():
    for path, call in CALLS:
        if call.func.id == "warn":
            assert not any(isinstance(part, ast.JoinedStr) for part in ast.walk(call.args[2])), (path, call.lineno)


def test_the_command_has_words_for_every_phrase():
    assert constants("phrase", 0) == set(voice._PHRASES)


def test_a_warning_keeps_its_code_and_its_users_text_through_folds_and_pickles():
    X = pd.DataFrame({"{x} ar1=True": np.append(np.arange(19.0) / 5, -999)})
    model = AdditiveGAM(density=None, smooth=(), linear=list(X))
    with pytest.warns(Warning) as caught:
        model.genuine_cv(X, np.sin(np.arange(20)), cv=4, n_jobs=2)
    (warning,) = [pickle.loads(pickle.dumps(each.message)) for each in caught if each.category is DataWarning]
    assert warning.code == "missing_value_code" and "'{x} ar1=True' holds -999" in str(warning)


def test_folds_merge_warnings_by_code_and_column():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(30, 3)), columns=["x", "x1", "x2"])
    X.loc[3, "x1"] = X.loc[17, "x2"] = 40.0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        AdditiveGAM(density="x", smooth=(), linear=["x1", "x2"]).genuine_cv(X, rng.normal(size=30))
    far = [str(each.message) for each in caught if each.message.code == "far_covariate"]
    assert len(far) == 2 and "'x1'" in far[0] and "'x2'" in far[1]
