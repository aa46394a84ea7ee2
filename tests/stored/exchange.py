"""Write every kind of fit and result under one pandas, or read them under another. `.ci/installs pandas` runs it.

Usage: python tests/stored/exchange.py write | read
"""

import pickle
import sys
import warnings
from pathlib import Path

import pandas as pd
from numpy.testing import assert_allclose

if __name__ == "__main__":
    import make

    warnings.simplefilter("ignore")
    cases = make.cases()
    path = Path("exchanged.pickle")
    if sys.argv[1] == "write":
        fits = {name: make.record(*case) for name, case in cases.items()}
        results = [each["result"] for each in make.results(fits).values()]
        path.write_bytes(pickle.dumps(({name: (fit["model"], fit["predict"]) for name, fit in fits.items()}, results)))
    else:
        fits, results = pickle.loads(path.read_bytes())
        for name, (model, predictions) in fits.items():
            assert_allclose(model.predict(cases[name][1]), predictions, rtol=1e-9)
        assert all(map(str, [*(model for model, _ in fits.values()), *results]))
        print(f"{len(fits)} fits and {len(results)} results open under pandas {pd.__version__}.")
