"""The digamma function, for kernels. numba cannot cache SciPy's."""

import numpy as np

from survest._core.compiled.jit import inner_kernel


@inner_kernel
def digamma(x: float) -> float:
    """The digamma function, by recurrence up to 10 and then by its asymptotic series."""
    total = 0.0
    while 0 <= x < 10:  # at most ten passes
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    return total + np.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
