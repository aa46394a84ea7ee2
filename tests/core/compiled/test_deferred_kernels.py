"""Kernels that Python interprets at first give the same bits as their machine code, and compile once it pays."""

import os
import subprocess
import sys

import pytest
from numpy.testing import assert_array_equal

from survest import ThresholdGAM
from survest._core.compiled import jit
from survest._core.notices import collecting
from survest.datasets import make_threshold_survival
from survest.gam.fitting import extrapolation
from survest.gam.model import bases
from survest.gam.splits import sweep
from tests.helpers.support import ROOT
from tests.test_package import SOURCES

DEFERRED = {
    bases: ["_evaluate", "_take_out_line"],
    extrapolation: ["_find_reach"],
    sweep: ["list_pairs", "make_walk", "sweep"],
}


def test_every_deferred_kernel_is_listed():
    count = sum(path.read_text().count("@deferred_kernel") for path in SOURCES)
    assert count == sum(map(len, DEFERRED.values()))


@pytest.mark.parametrize("digits", [0, 1, 12])
def test_an_interpreted_fit_equals_a_compiled_one(digits, monkeypatch):
    X, y = make_threshold_survival(25, random_state=digits)
    X = X.round({"temperature": digits, "wind": digits})  # ties, and points on one line

    def results():
        with collecting():
            model = ThresholdGAM(smooth=["wind"], average=True).fit(X, y)
            return model.threshold_profile().to_numpy(float), model.predict_interval(1.2 * X)

    monkeypatch.setattr(jit, "_MOST_INTERPRETED_VALUES", 0)
    compiled = results()
    for module, names in DEFERRED.items():
        for name in names:
            monkeypatch.setattr(module, name, getattr(module, name).__wrapped__)
    for ours, theirs in zip(results(), compiled, strict=True):
        assert_array_equal(ours, theirs)


def test_a_short_job_compiles_nothing_and_a_long_one_does(tmp_path):
    script = (
        "import sys, pathlib, numpy as np\nfrom survest.gam.model.bases import Basis\n"
        "for size in (50, 50_000):\n"
        "    Basis(0.0, 1.0, np.arange(2.0), np.eye(2), np.eye(2)).columns(np.zeros(size))\n"
        "    print(len(list(pathlib.Path(sys.argv[1]).rglob('*.nbi'))))"
    )
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "cwd": ROOT, "text": True, "check": True}
    assert subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, **options).stdout == "0\n1\n"


def test_no_kernel_may_reorder_its_arithmetic():
    """With fastmath, freshly compiled code and cached code round differently, and so give different draws."""
    assert not [path.name for path in SOURCES if "fastmath" in path.read_text()]
