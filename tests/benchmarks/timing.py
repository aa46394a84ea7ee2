"""What the benchmarks share. Import it before NumPy, so that every library runs on one thread."""

import cProfile
import io
import json
import os
import pstats
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
warnings.simplefilter("ignore")

PEERS = Path(__file__).parent / "peers"


def seconds(work, repeats=3, clock=time.process_time):
    """The median time of `work`, after one call that compiles it."""
    work()
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return sorted(times)[repeats // 2]


def run_r(script, table, *arguments):
    """The JSON that one of the R peers prints for a DataFrame."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder) / "table.csv", index=False)
        command = ["Rscript", PEERS / script, Path(folder) / "table.csv", *map(str, arguments)]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)


def in_fresh_process(setup, work, folder=None, **environment):
    """The seconds of the statement `work`, and the process's peak memory in MB. A survest in `folder` comes first."""
    script = (
        f"import re, time, warnings\nwarnings.simplefilter('ignore')\n{setup}\n"
        f"start = time.perf_counter()\n{work}\n"
        "print(time.perf_counter() - start, int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]) "
        "/ 1024)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | environment, cwd=folder, check=True, stdout=subprocess.PIPE
    )
    return tuple(map(float, done.stdout.split()))


def ess_per_second(estimator, X, y, seeds=range(5)):
    """For each seed, the lowest bulk ESS over the CPU seconds of the whole fit, warm-up included."""
    estimator.set_params(random_state=99).fit(X, y)
    rates = []
    for seed in seeds:
        start = time.process_time()
        estimator.set_params(random_state=seed).fit(X, y)
        spent = time.process_time() - start
        rates.append(estimator.summary()["ess_bulk"].min() / spent)
    return sorted(rates)


def seconds_per_draw(estimator, X, y):
    """From two runs that share their warm-up."""
    short, long = (seconds(lambda n=n: estimator.set_params(n_draws=n, random_state=0).fit(X, y), 1) for n in (50, 350))
    return (long - short) / (300 * estimator.n_chains)


def first_release(folder):
    """Unpack 0.1.0, to be a peer."""
    packed = subprocess.run(["git", "archive", "2e208b3", "survest"], check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")


def kernel_share(work):
    """The share of the time in kernels that Python calls on this thread. The profiler slows the rest, so it is set
    against a plain run."""
    from numba.extending import is_jitted

    modules = [module for name, module in list(sys.modules.items()) if name.startswith("survest.")]
    names = {each.py_func.__name__ for module in modules for each in vars(module).values() if is_jitted(each)}
    plain = seconds(work, 3)
    profile = cProfile.Profile()
    profile.runcall(work)
    found = pstats.Stats(profile).stats
    return sum(times[2] for (path, _, name), times in found.items() if name in names and "survest" in path) / plain
