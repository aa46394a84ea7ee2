"""With NUMBA_DISABLE_JIT=1, every family fits in Python alone, and to the same result."""

import json
import os
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose

from tests.helpers.families import CASES, fitted
from tests.helpers.support import ROOT

SCRIPT = """
import json, warnings
from tests.helpers.families import CASES
from survest.exceptions import SurvestWarning
warnings.simplefilter("error", RuntimeWarning)
warnings.simplefilter("ignore", SurvestWarning)
found = {}
for name, (model, X, y, *_) in CASES.items():
    if getattr(model, "method", "") in ("mcmc", "laplace"):
        model.set_params(n_chains=1, n_draws=10)
        X, y = X[:10], y[:10]
    found[name] = model.fit(X, y).predict(X[:3]).tolist()
print(json.dumps(found))
"""


def test_every_family_fits_with_the_jit_disabled(unshifted):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    for name, predictions in json.loads(done.stdout).items():
        assert np.isfinite(predictions).all()
        if getattr(CASES[name].estimator, "method", "") not in ("mcmc", "laplace"):
            assert_allclose(predictions, fitted(name).predict(CASES[name].X[:3]), rtol=1e-5, err_msg=name)
