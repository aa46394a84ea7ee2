"""Ctrl-C ends a long job with KeyboardInterrupt, however often it is pressed. Each job here would take minutes."""

import os
import signal
import subprocess
import sys
import time

import pytest

from tests.helpers.support import ROOT

SCRIPT = """
import time, warnings
import numpy as np
from survest import *
from survest.datasets import *
from tests.helpers.support import SMOLTS
warnings.simplefilter("ignore")

def job(n):
    {}

job(40)
try:
    try:
        print("started", flush=True)
        job({})
    finally:
        time.sleep(1)
except KeyboardInterrupt:
    print("interrupted", flush=True)
"""
JOBS = {
    "sampling": ("TypeIISurvivalRegressor(**SMOLTS, n_draws=n).fit(*make_smolt_survival(n, random_state=0))", 20_000),
    "curve": (
        "HeteroscedasticStockRecruit(curve='hockey_stick', ar1=True, method='reml').fit(*make_stock_recruit(n, "
        "random_state=0)).reference_points()",
        20_000,
    ),
    "search": (
        "r = np.random.default_rng(0).normal(size=(n, 4 + n // 40)); ThresholdGAM().fit(r[:, 1:], r[:, 0])",
        1200,
    ),
}


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
@pytest.mark.parametrize("name", JOBS)
def test_a_long_job_stops_on_ctrl_c(name):
    command = [sys.executable, "-c", SCRIPT.format(*JOBS[name])]
    options = {"cwd": ROOT, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options) as run:
        try:
            assert run.stdout.readline() == "started\n"
            time.sleep(8 if name == "sampling" else 3)
            for _ in range(2):
                run.send_signal(signal.SIGINT)
                time.sleep(0.1)
            assert run.communicate(timeout=60)[0] == "interrupted\n"
            assert run.returncode == 0
        finally:
            run.kill()


THREADED = """
import time, warnings
import joblib
from survest import *
from survest.datasets import *
from tests.helpers.support import SMOLTS
warnings.simplefilter("ignore")
X, y = make_smolt_survival(2000, random_state=0)
model = TypeIISurvivalRegressor(**SMOLTS, n_draws=10).fit(X[:40], y[:40]).set_params(n_draws=20_000)
try:
    print("started", flush=True)
    with joblib.parallel_config("threading", n_jobs=2):
        model.genuine_cv(X, y, 4)
except KeyboardInterrupt:
    time.sleep(3)
    before = time.process_time()
    time.sleep(1)
    print("interrupted", "and idle" if time.process_time() - before < 0.1 else "but busy", flush=True)
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_chains_on_joblibs_threads_stop_on_ctrl_c():
    command = [sys.executable, "-c", THREADED]
    options = {"cwd": ROOT, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options) as run:
        try:
            assert run.stdout.readline() == "started\n"
            time.sleep(4)
            run.send_signal(signal.SIGINT)
            assert run.communicate(timeout=60)[0] == "interrupted and idle\n"
        finally:
            run.kill()
