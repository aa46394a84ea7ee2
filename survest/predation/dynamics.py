"""Passing a cohort through successive reaches."""

import math

import numpy as np

from survest._core.jit import kernel
from survest._core.types import Array
from survest.predation.likelihoods import BETA, BINOMIAL
from survest.predation.responses import Form, hazards


@kernel
def project(
    form: Form, parameters: Array, rows: Array, start: float, mean_prey: float, rng: np.random.Generator
) -> Array:
    """The survivors of each reach, with one row of `parameters` for each path."""
    paths = np.empty((len(parameters), len(rows)))
    for path in range(len(paths)):
        prey = start
        tau = parameters[path, -1]
        for i in range(len(rows)):
            if prey > 0:
                dam, reach, predation = hazards(form, parameters[path], rows[i], prey / mean_prey)[:3]
                survival = math.exp(-dam - reach - predation)
                if form[2] != BINOMIAL and 0 < survival < 1:
                    survival = rng.beta(survival * tau, (1 - survival) * tau)
                prey = prey * survival if form[2] == BETA else _survivors(prey, survival, rng)
            paths[path, i] = prey
    return paths


@kernel
def _survivors(count: float, survival: float, rng: np.random.Generator) -> float:
    """A binomial draw. Halving the cohort at the median of its uniforms makes the cost logarithmic."""
    alive = 0.0
    while count > 16 and 0 < survival < 1:
        rank = math.floor((count + 1) / 2)
        middle = rng.beta(rank, count + 1 - rank)
        if middle < survival:
            alive += rank
            count -= rank
            survival = (survival - middle) / (1 - middle)
        else:
            count = rank - 1.0
            survival = survival / middle
    if not 0 < survival < 1:
        return alive + count * survival
    for _ in range(int(count)):
        alive += rng.random() < survival
    return alive
