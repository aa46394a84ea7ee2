"""The one call to walnutpie, and the warm-up and stopping rules around it.

walnutpie runs WALNUTS: the No-U-Turn sampler, with leapfrog steps that are halved where the posterior is tight. Its own
stopping rules depend on thread timing. So every call here has fixed iteration counts, and whether to go on is decided
from the draws. Every draw that is kept comes from one Markov kernel: the whitening and the step size are fixed by the
warm-up.
"""

import ctypes
import functools
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from survest._bayes import diagnostics
from survest._bayes.target import Target, Whitening, callback_buffer, compiled, in_python
from survest._core.compiled.interrupts import forward_interrupt, interruptibly, was_forwarded_since
from survest._core.compiled.jit import IS_INTERPRETED
from survest._core.inputs.arguments import check_count, check_limit
from survest._core.parallel import progress_bar
from survest._core.saving.storage import record
from survest._core.types import Array

Report = Callable[[Array], dict[str, Array]]

MAX_CHAINS = 64
MAX_DRAWS = 100_000
MAX_ITERATIONS = 64_000
MAX_VALUES = 2**27
_FIRST_DRAWS = 1200
_MOST_KEPT = 8000
_ITERATIONS_PER_CALL = 500
_VALUES_PER_CALL = 2**25
# walnutpie swaps the process's Ctrl-C handler for its own during a call, so calls must not overlap.
_one_at_a_time = threading.Lock()


@record("sampling")
class Sampling:
    """The number of chains, and of draws in each."""

    n_chains: int
    n_draws: int | None  # None goes on until the chains have converged


def check_sampling(n_chains: Any, n_draws: Any) -> Sampling:
    """An estimator's two arguments, checked."""
    check_limit(check_count("n_chains", n_chains), MAX_CHAINS, "chains")
    if n_draws is None:
        return Sampling(int(n_chains), None)
    check_limit(int(n_chains) * check_count("n_draws", n_draws, 10), MAX_DRAWS, "chains x draws")
    return Sampling(int(n_chains), int(n_draws))


def _sampler_library() -> Any:
    try:
        import walnutpie
    except ImportError as error:
        raise ImportError(
            "MCMC needs walnutpie, which is not installed by default on macOS before 15 or on Windows on ARM. "
            "Install a C++ compiler, and then survest with its extra, '.[mcmc]'. Or do without: method='ml' for "
            "predation, and method='laplace' for stages. Runs by age cannot do without it."
        ) from error
    return walnutpie


class Chains:
    """Markov chains that can be warmed up, and continued from where they stopped."""

    def __init__(self, target: Target, whitening: Whitening, starts: Array, rng: np.random.Generator) -> None:
        self.target = target
        self.whitening = whitening
        self.positions = starts
        self.rng = rng
        self.step_size = 0.5
        self.pace: Array | float = 1.0  # of each coordinate, as a share of what its own scale would give it
        self.began = time.monotonic()

    def warm_up(self, windows: Sequence[int], bar: tqdm) -> None:
        """After each window of draws, whiten by them. Then tune the step size."""
        for number, size in enumerate(windows):
            self.whiten_by(self._call(size // 2 if number else size, size, adapts_metric=True))
            bar.update(size)
        self.tune()

    def tune(self) -> None:
        """Tune the step size alone."""
        self._call(60, 1)

    def draw(self, count: int, bar: tqdm, thin: int = 1) -> Array:
        """The next `count` draws, of shape (chains, count, size), keeping one iteration in `thin`."""
        each = max(1, min(_ITERATIONS_PER_CALL, _VALUES_PER_CALL // self.positions.size) // thin)
        parts = []
        for done in range(0, count, each):
            parts.append(self._call(0, min(each, count - done) * thin)[:, thin - 1 :: thin].copy())
            bar.update(parts[-1].shape[1] * thin)
        return np.concatenate(parts, axis=1)

    def _call(self, n_warmup: int, n_draws: int, adapts_metric: bool = False) -> Array:
        walnutpie = _sampler_library()
        buffer = callback_buffer(self.target, self.whitening, 0 if n_warmup else len(self.positions))
        log_density: Any = in_python(self.target, buffer)
        if not IS_INTERPRETED:
            assert self.target.callback is not None
            callback = ctypes.cast(compiled(self.target.callback).address, walnutpie.logp_cfunc_type)
            log_density = callback, ctypes.c_void_p(buffer.ctypes.data)
        sample_chains = functools.partial(
            walnutpie.walnuts_pyfunc,
            log_density,
            inits=np.ascontiguousarray(self.whitening.inverse(self.positions)),
            num_chains=len(self.positions),
            seed=int(self.rng.integers(2**31 - 1)),
            init_inv_metric=np.ones(self.positions.shape[1]),
            mass_init_count=20.0 if adapts_metric else 1e12,
            min_warmup_iter=n_warmup,
            max_warmup_iter=n_warmup,
            min_sampling_iter=n_draws,
            max_sampling_iter=n_draws,
            step_size_init=self.step_size,
            max_trajectory_doublings=7,
            max_step_halvings=8,
            max_hamiltonian_error=1.0,
            max_macro_steps_target=1e6,  # the count that it would tune cannot be carried to the next call
        )
        is_worker = threading.current_thread() is not threading.main_thread()

        def run() -> list[Any]:
            with _one_at_a_time:
                if buffer[-1] or was_forwarded_since(self.began):
                    raise KeyboardInterrupt
                try:
                    return sample_chains()
                except KeyboardInterrupt:
                    if is_worker:
                        forward_interrupt()
                    raise

        chains = interruptibly(np.inf, run, stop=buffer[-1:])
        steps = [chain.warmup.stepsize for chain in chains]
        if n_warmup:
            self.step_size = float(np.median(steps))
        elif not np.allclose(steps, self.step_size, rtol=1e-9, atol=0):
            raise RuntimeError("This walnutpie changed the step size while sampling. Install survest's own, 0.0.3.")
        draws = self.whitening.forward(np.array(chains))
        self.positions = draws[:, -1].copy()
        return draws

    def whiten_by(self, draws: Array) -> None:
        """Whiten by the geometric mean of the draws' covariance and the inverse of their gradients' covariance.

        For a Gaussian both are its covariance. Elsewhere the first follows the long tails and the second
        the tight spots, and the mean serves both better than either.
        """
        draws = draws.reshape(-1, draws.shape[2])[:: max(1, draws[..., 0].size // 600)]
        gradients = np.array([self.target.evaluate(x)[1] for x in draws])
        scale = np.sqrt((draws.std(axis=0) + 1e-12) / (gradients.std(axis=0) + 1e-12))
        dense = len(self.whitening.root)
        spread, pull = (
            np.atleast_2d(np.cov(values[:, :dense].T)) + 1e-3 * np.eye(dense)
            for values in (draws / scale, gradients * scale)
        )
        factor = np.linalg.cholesky(pull)
        values, vectors = np.linalg.eigh(factor.T @ spread @ factor)
        values = np.maximum(values, 1e-16 * values.max())  # rounding can leave the least below 0
        self.whitening = Whitening(
            draws.mean(axis=0), scale * self.pace, np.linalg.solve(factor.T, vectors * values**0.25)
        )


def sample(
    chains: Chains, windows: Sequence[int], n_draws: int | None, reported: Report, fewest: int = _FIRST_DRAWS
) -> Array:
    """Warm up, then draw `n_draws` in each chain; or with None, `fewest` in all and on until `reported` converges."""
    n_chains = len(chains.positions)
    first = n_draws or max(fewest // n_chains, 100)
    remedy = "Lower n_draws." if n_draws else "Lower n_chains."
    check_limit(chains.positions.size * max(first, *windows), MAX_VALUES, "values in the draws", remedy)
    most_kept = min(max(_MOST_KEPT, 500 * n_chains), MAX_VALUES // chains.positions.shape[1])
    with progress_bar(None if n_draws is None else sum(windows) + n_draws, "Sampling") as bar:
        chains.warm_up(windows, bar)
        draws = chains.draw(first, bar)
        thin = 1
        # Each pass lengthens the chains by 30% or more, up to their cap.
        while n_draws is None and (length := draws.shape[1] * thin) < MAX_ITERATIONS:
            run_length_factor = diagnostics.run_length_factor(np.stack(list(reported(draws).values()), axis=2))
            if run_length_factor <= 1:
                break
            wanted = min(int(length * np.clip(1.1 * run_length_factor, 1.3, 2.0)), MAX_ITERATIONS)
            while n_chains * -(-wanted // thin) > most_kept:  # each pass halves the draws that are kept
                draws = draws[:, (draws.shape[1] + 1) % 2 :: 2]
                thin = 2 * thin
            draws = np.concatenate([draws, chains.draw(-(-wanted // thin) - draws.shape[1], bar, thin)], axis=1)
    return draws
