"""Passing a cohort through successive reaches."""

import math

import numpy as np

from survest._core.jit import kernel
from survest._core.types import Array
from survest.predation.forms import TAU, Form
from survest.predation.responses import hazards, total_hazard


@kernel
def project(
    form: Form, parameters: Array, rows: Array, start: float, mean_prey: float, rng: np.random.Generator
) -> Array:
    """The survivors of each reach, with one row of `parameters` for each path."""
    paths = np.empty((len(parameters), len(rows)))
    for path in range(len(paths)):
        prey = start
        tau = parameters[path, TAU]
        for i in range(len(rows)):
            if prey > 0:
                survival = math.exp(-total_hazard(hazards(form, parameters[path], rows[i], prey / mean_prey)))
                if form.has_tau and 0 < survival < 1:
                    survival = rng.beta(survival * tau, (1 - survival) * tau)
                prey = _survivors(prey, survival, rng) if form.is_counted else prey * survival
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
