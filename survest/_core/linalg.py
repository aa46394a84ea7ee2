"""Dense linear algebra for kernels. At these sizes a LAPACK call costs more than its arithmetic."""

import math

from survest._core.jit import kernel
from survest._core.types import Array


@kernel
def cholesky(matrix: Array, size: int) -> bool:
    """Overwrite the lower triangle of the leading block with its factor; False if not positive definite."""
    definite = True
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total / matrix[j, j]
            else:
                definite = definite and total > 0.0
                matrix[i, i] = math.sqrt(total) if total > 0.0 else 1.0
    return definite


@kernel
def solve_factored(factor: Array, vector: Array, size: int) -> None:
    """Overwrite `vector` with the solution of L Lᵀ x = vector."""
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]


@kernel
def invert_factored(factor: Array, inverse: Array, size: int) -> None:
    """Write (L Lᵀ)⁻¹ to `inverse`, overwriting L with L⁻¹."""
    for i in range(size):
        reciprocal = 1.0 / factor[i, i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total += factor[i, k] * factor[k, j]
            factor[i, j] = -total * reciprocal
        factor[i, i] = reciprocal
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, size):
                total += factor[k, i] * factor[k, j]
            inverse[i, j] = inverse[j, i] = total


@kernel
def newton_step(gradient: Array, hessian: Array, free: Array, factor: Array, step: Array) -> None:
    """A descent step in the `free` coordinates: Newton's, with the diagonal raised until it is definite."""
    size = len(step)
    damping = 0.0
    for _ in range(40):
        for i in range(size):
            for j in range(i):
                factor[i, j] = hessian[i, j] if free[i] and free[j] else 0.0
            floor = damping * (abs(hessian[i, i]) + abs(gradient[i]) + 1e-300)
            factor[i, i] = hessian[i, i] + floor if free[i] else 1.0
        if cholesky(factor, size):
            break
        damping = 0.02 if damping == 0.0 else 4.0 * damping
    for i in range(size):
        step[i] = -gradient[i] if free[i] else 0.0
    solve_factored(factor, step, size)
