"""Choosing among a posterior's draws and names."""

from collections.abc import Mapping

import numpy as np

from survest._core.types import Array

# Predictions use at most this many draws, evenly spaced.
PREDICTIVE_DRAWS = 2000


def spread_over(total: int, size: int) -> Array:
    """Exactly `size` evenly spaced positions among `total`, which repeat if there are too few."""
    return np.arange(size) * total // size


def spaced(total: int, most: int) -> Array:
    """At most `most` evenly spaced positions among `total`."""
    return spread_over(total, min(total, most))


def some_draws(chains: Array, most: int) -> Array:
    """Rows of draws, evenly spaced over chains of shape (chains, draws, size)."""
    flat = chains.reshape(-1, chains.shape[2])
    return flat[spaced(len(flat), most)]


def is_entry(name: str, posterior: Mapping[str, Array]) -> bool:
    """Whether a name such as "sigma[north]" is one entry of another array of the posterior."""
    whole, bracket, _ = name.partition("[")
    return bool(bracket) and whole in posterior and posterior[whole].ndim > 2
