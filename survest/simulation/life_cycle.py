"""A life cycle of density-dependent stages (Shea, Wolf and Mangel 2006, equations 2 to 7, 11 and 12)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from survest._core.arguments import check_count, check_each, check_limit, check_number, check_numbers, make_rng
from survest._core.jit import kernel
from survest._core.notices import warn
from survest._core.projection import Projection, check_paths, make_projection
from survest._core.types import Array, Seed
from survest.exceptions import DataWarning

MAX_STAGES = 100
MAX_SHAPE = 20.0
# Beyond these logs a float is 0 or inf.
_EXTINCT = -745.0
_OVERFLOWN = 709.7


@kernel
def log_transition(log_potential: float, log_capacity: float, shape: float) -> tuple[float, float]:
    """ln R by equation 2, from ln aS; and d ln R / d ln S."""
    if shape == 0 or not math.isfinite(log_potential):
        return log_potential, 1.0
    crowding = math.log(shape) + shape * (log_potential - log_capacity)
    small = math.exp(-abs(crowding))
    return log_potential - max(crowding, 0.0) - math.log1p(small), 1 - shape * (1.0 if crowding > 0 else small) / (
        1 + small
    )


@kernel
def log_trajectories(stages: Array, start: Array, noise: Array, is_bounded: bool) -> Array:
    """Log abundance of shape (stages, paths, years), from `noise` of shape (paths, years, stages - 1).

    `stages` has rows of ln a, ln K, b, σM and ρ. With `is_bounded`, 0 and inf are final, as they are for floats.
    """
    n_paths = noise.shape[0]
    n_years = noise.shape[1]
    n_stages = len(start)
    out = np.empty((n_stages, n_paths, n_years))
    departure = np.zeros(n_stages)
    for path in range(n_paths):
        for t in range(n_years):
            for k in range(n_stages):
                if k:
                    carried = stages[4, k] if t else 0.0
                    departure[k] = carried * departure[k] + (1 - carried) * stages[3, k] * noise[path, t, k - 1]
                before = out[k - 1, path, t - 1] if t else start[k - 1]
                now = log_transition(before + stages[0, k] - departure[k], stages[1, k], stages[2, k])[0]
                if is_bounded and not _EXTINCT < now < _OVERFLOWN:
                    now = math.copysign(math.inf, now)
                out[k, path, t] = now
    return out


def transition(stock: Any, productivity: float, capacity: float, shape: float) -> Array:
    """Equation 2, R = aS / (1 + b (aS / K)^b), at each of `stock`.

    A `shape` b of 0 is density independence, 1 is Beverton and Holt's curve, and 2 is Ricker-like.

    Examples
    --------
    >>> transition([0, 50], productivity=2, capacity=100, shape=1).tolist()
    [0.0, 50.0]
    """
    potential = check_number("productivity", productivity, 0, ends="(]") * check_numbers("stock", stock, 0)
    relative = potential / check_number("capacity", capacity, 0, ends="(]")
    shape = check_number("shape", shape, 0, MAX_SHAPE)
    with np.errstate(over="ignore"):
        return potential / (1 + shape * relative**shape)


@dataclass(frozen=True)
class LifeCycle:
    """Stages that each last a year; the last one makes the first.

    Each argument has one entry for each stage, describing the step into it, or is one number for all.

    Parameters
    ----------
    productivity : list of float
        a: for the first stage, young per adult; for the others, survival at low density, exp(-mean M).
    capacity, shape : float or list of float
        K and b of `transition`.
    mortality_sd, rho : float or list of float, default=0
        M(t) = ρ M(t - 1) + (1 - ρ) Z(t), where Z has this standard deviation. The first stage has no noise.
        As in the paper, exp(-M) is not capped at 1.
    names : list of str, optional

    Examples
    --------
    >>> LifeCycle([8.0], capacity=100, shape=1).equilibrium().round(1).tolist()
    [87.5]
    """

    productivity: Any
    capacity: Any
    shape: Any
    mortality_sd: Any = 0.0
    rho: Any = 0.0
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        count = len(check_numbers("productivity", self.productivity, 0, ends="(]"))
        check_limit(count, MAX_STAGES, "stages")
        if np.ndim(self.mortality_sd) and len(set(self.mortality_sd)) > 1 and self.mortality_sd[0] != 0:
            warn(DataWarning, "The first stage is a fecundity and has no noise, so its mortality_sd is not used.")
        ranges = {
            "productivity": (0, np.inf, "(]"),
            "capacity": (0, np.inf, "(]"),
            "shape": (0, MAX_SHAPE, "[]"),
            "mortality_sd": (0, np.inf, "[]"),
            "rho": (0, 1, "[)"),
        }
        for name, limits in ranges.items():
            values = check_each(name, check_numbers(name, getattr(self, name), *limits), count, "stage")
            values[0] *= name != "mortality_sd"
            object.__setattr__(self, name, tuple(values.tolist()))
        names = tuple(f"stage_{k}" for k in range(count)) if self.names is None else tuple(self.names)
        if len(set(names)) != count or len(names) != count:
            raise ValueError(f"names must hold a different name for each of the {count} stages; got {self.names!r}.")
        object.__setattr__(self, "names", names)

    @classmethod
    def coho(cls, shape: Any = (1.0, 1.0, 0.2), capacity: Any = 100.0, mortality_sd: Any = 0.8) -> "LifeCycle":
        """The paper's California coho salmon: juveniles, immatures and adults.

        The default shapes and capacity are those of its Figure 3a. It omits `mortality_sd`; 0.8 is
        calibrated so that the figure's results come out.
        """
        return cls((92.5, 0.28, 0.31), capacity, shape, mortality_sd, 0.29, ("juveniles", "immatures", "adults"))

    def with_stage(self, stage: int | str, **values: Any) -> "LifeCycle":
        """A copy in which one stage has new values, such as ``with_stage(0, shape=1.5)``."""
        k = self._place(stage, "stage")
        changed: dict[str, Any] = {
            key: (*getattr(self, key)[:k], v, *getattr(self, key)[k + 1 :]) for key, v in values.items()
        }
        return replace(self, **changed)

    def equilibrium(self) -> pd.Series:
        """Each stage's abundance at the smallest equilibrium without noise, stable or not.

        It is 0 if the population cannot replace itself, and inf if nothing limits it.
        """
        with np.errstate(over="ignore"):
            return pd.Series(np.exp(self._log_equilibrium()), index=self.names, name="equilibrium")

    def slope(self) -> float:
        """dR/dS over one whole cycle, at the equilibrium (equation 12). Near 0, stages tell little of each other."""
        last = self._log_equilibrium()[-1]
        return float(np.prod(self._around(last)[1]) if np.isfinite(last) else np.prod(self.productivity))

    def least_informative_shape(self, stage: int | str = 0) -> float:
        """The shape of one stage at which `slope` crosses 0.

        It is a / (a - 1), for lifetime productivity a, when no other stage is density dependent.
        """
        k = self._place(stage, "stage")

        def elasticity(shape: float) -> float:
            cycle = self.with_stage(k, shape=shape)
            return cycle._around(cycle._log_equilibrium()[-1])[1][k]

        shapes = np.geomspace(1, MAX_SHAPE, 60)
        turned = next((i for i, shape in enumerate(shapes) if elasticity(shape) <= 0), None)
        if turned is None:
            raise ValueError(
                f"No shape up to {MAX_SHAPE:g} makes dR/dS 0: stage {stage!r} is too far below its capacity."
            )
        return float(optimize.brentq(elasticity, shapes[turned - 1], shapes[turned], xtol=1e-13)) if turned else 1.0

    def trajectories(
        self, n_years: int = 100, n_paths: int = 1000, random_state: Seed = None, *, start: Any = None
    ) -> dict[str, Projection]:
        """Each stage's simulated abundance in years 1 to `n_years`, by its name.

        `start` is each stage's abundance in year 0; by default, the equilibrium. A path that dies out stays
        at 0, and one that overflows warns.
        """
        count = len(self.shape)
        n_years = check_count("n_years", n_years)
        n_paths = check_paths(n_paths, n_years * count)
        first = self._log_equilibrium()
        if start is not None:
            with np.errstate(divide="ignore"):
                first = np.log(check_each("start", check_numbers("start", start, 0), count, "stage"))
        elif not np.isfinite(first).all():
            raise ValueError("This cycle has no positive equilibrium to start from. Pass start=.")
        noise = make_rng(random_state).standard_normal((n_paths, n_years, count - 1))
        paths = log_trajectories(self._table(), first, noise, True)
        np.exp(paths, out=paths)
        years = pd.RangeIndex(1, n_years + 1, name="year")
        return {name: make_projection(own, years, name) for name, own in zip(self.names or (), paths, strict=True)}

    def _place(self, stage: Any, role: str) -> int:
        names = list(self.names or ())
        if stage in names:
            return names.index(stage)
        if isinstance(stage, bool) or stage not in range(-len(names), len(names)):
            raise ValueError(f"{role} must be a stage's position, or one of {names}; got {stage!r}.")
        return int(stage) % len(names)

    def _table(self) -> Array:
        return np.array([np.log(self.productivity), np.log(self.capacity), self.shape, self.mortality_sd, self.rho])

    def _around(self, log_adults: float) -> Array:
        """Each stage's log abundance and elasticity over one cycle without noise, of shape (2, stages)."""
        steps = []
        for log_productivity, log_capacity, shape in self._table()[:3].T:
            steps.append(log_transition(log_adults + log_productivity, log_capacity, shape))
            log_adults = steps[-1][0]
        return np.array(steps).T

    def _log_equilibrium(self) -> Array:
        def growth(log_adults: float) -> float:
            return self._around(log_adults)[0, -1] - log_adults

        low = min(np.log(self.capacity)) - np.abs(np.log(self.productivity)).sum()
        if np.prod(self.productivity) <= 1 or not any(self.shape):
            return np.full(len(self.shape), -np.inf if np.prod(self.productivity) <= 1 else np.inf)
        reach = 1.0
        while growth(low) <= 0 or self._around(low)[1].min() <= 0:
            low = low - reach
            reach = 2 * reach
        # No stage's elasticity is below 1 - b, which bounds how fast growth can fall, and so a safe step.
        steepest = (
            1 + np.prod([max(b - 1, 1) for b in self.shape])
            if max(self.shape) > 1
            else max(self.shape) * len(self.shape)
        )
        while growth(high := low + max(growth(low) / steepest, 0.25)) > 0:
            low = high
        return self._around(optimize.brentq(growth, low, high, xtol=1e-14))[0]
