"""A life cycle of density-dependent stages (Shea, Wolf and Mangel 2006, equations 2 to 7, 11 and 12)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import optimize

from survest._core.compiled.interrupts import interruptibly
from survest._core.inputs.arguments import (
    check_choice,
    check_count,
    check_each,
    check_limit,
    check_number,
    check_numbers,
    make_rng,
)
from survest._core.notices import warn
from survest._core.projection import Projection, check_paths, make_projection
from survest._core.saving.storage import Attributes, Stored
from survest._core.types import Array, Seed
from survest.exceptions import DataWarning
from survest.simulation.cycles import Steps, around, log_equilibrium, log_trajectories

MAX_STAGES = 100
MAX_SHAPE = 20.0
MAX_DURATION = 100
_RATES = ("productivity", "capacity")


def transition(stock: Any, productivity: float, capacity: float, shape: float) -> Array:
    """The recruits that a stock leaves in the next stage: equation 2, R = aS / (1 + b (aS / K)^b).

    Parameters
    ----------
    stock : float or list of float
        S, in individuals.
    productivity : float
        a, the slope at the origin.
    capacity : float
        K, in individuals.
    shape : float
        b: 0 is density independence, 1 is Beverton and Holt's curve, and 2 is Ricker-like.

    Returns
    -------
    ndarray
        R at each of `stock`.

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
class Decline(Stored):
    """A lasting fall in one stage's rate, such as a monitoring programme hopes to notice.

    Parameters
    ----------
    stage : int or str
        The stage, by position or by name.
    fraction : float
        The share of the rate that is lost, below 1. A negative one is a rise.
    years : int, default=1
        The years that the fall takes, at a steady proportional pace. It starts after year 0, which is a
        survey's first count.
    rate : {"productivity", "capacity"}, default="productivity"
        The rate that falls.

    Examples
    --------
    >>> from survest.simulation import trend_detection
    >>> found = trend_detection(LifeCycle.coho(), decline=Decline("juveniles", 0.8, 20, "capacity"), random_state=0)
    >>> bool(found["survey_decline"] > 0.8)
    True
    """

    stage: int | str
    fraction: float
    years: int = 1
    rate: str = "productivity"

    def __post_init__(self) -> None:
        check_number("fraction", self.fraction, high=1, ends="[)")
        check_count("years", self.years)
        check_choice("rate", self.rate, _RATES)


Declines: TypeAlias = Decline | Sequence[Decline] | None


@dataclass(frozen=True)
class LifeCycle(Stored):
    """Stages that each last a year or more; the last one makes the first.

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
        The stages' names. By default "stage_0", "stage_1" and so on.
    duration : int or list of int, default=1
        The years that each cohort spends in the stage, after which it moves on, or spawns and dies. The stage's
        abundance is the sum of its cohorts, and the next step's `productivity` covers their deaths over those years.

    References
    ----------
    Shea, Wolf and Mangel (2006). Influence of density dependence on the detection of trends in unobserved life-history
    stages. Journal of Zoology. doi:10.1111/j.1469-7998.2006.00161.x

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
    duration: Any = 1

    def __post_init__(self) -> None:
        count = len(check_numbers("productivity", self.productivity, 0, ends="(]"))
        check_limit(count, MAX_STAGES, "stages")
        if np.ndim(self.mortality_sd) and len(set(self.mortality_sd)) > 1 and self.mortality_sd[0] != 0:
            warn(
                DataWarning,
                "noise_not_used",
                "The first stage is a fecundity and has no noise, so its mortality_sd is not used.",
            )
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
        years = np.array(
            [check_count("duration", each) for each in np.atleast_1d(np.array(self.duration, dtype=object))]
        )
        check_limit(years.max(), MAX_DURATION, "years in a stage")
        object.__setattr__(self, "duration", tuple(check_each("duration", years, count, "stage").tolist()))

    def _from_format_1(self, attributes: Attributes) -> Attributes:
        return attributes | {"duration": (1,) * len(attributes["shape"])}

    @classmethod
    def coho(cls, shape: Any = (1.0, 1.0, 0.2), capacity: Any = 100.0, mortality_sd: Any = 0.8) -> "LifeCycle":
        """The paper's California coho salmon: juveniles, immatures and adults.

        The default shapes and capacity are those of its Figure 3a. It omits `mortality_sd`; 0.8 is
        calibrated so that the figure's results come out.

        Parameters
        ----------
        shape, capacity, mortality_sd : float or list of float
            As for `LifeCycle`.

        Returns
        -------
        LifeCycle
            The three stages, with the paper's productivities and ρ.

        Notes
        -----
        The value 0.8 was tuned to the paper's probabilities of 0.12 and 0.31. Two other results are not reproduced at
        that value: its 20% of opposite trends, and its claim that a shape of 1 in the immature stage alone takes
        detection below one half. Its "minimum" of dR/dS at a + b = ab is where dR/dS crosses zero.
        """
        return cls((92.5, 0.28, 0.31), capacity, shape, mortality_sd, 0.29, ("juveniles", "immatures", "adults"))

    def with_stage(self, stage: int | str, **values: Any) -> "LifeCycle":
        """A copy in which one stage has new values, such as ``with_stage(0, shape=1.5)``.

        Parameters
        ----------
        stage : int or str
            The stage, by position or by name.
        **values
            Its new values of any of the arguments of `LifeCycle`.

        Returns
        -------
        LifeCycle
            The changed copy.
        """
        k = stage_place(self, stage, "stage")
        changed: dict[str, Any] = {
            key: (*getattr(self, key)[:k], v, *getattr(self, key)[k + 1 :]) for key, v in values.items()
        }
        return replace(self, **changed)

    def equilibrium(self) -> pd.Series:
        """The smallest equilibrium without noise, stable or not.

        Returns
        -------
        Series
            Each stage's abundance. It is 0 if the population cannot replace itself, and inf if nothing limits it.
        """
        with np.errstate(over="ignore"):
            return pd.Series(
                np.exp(log_equilibrium(steps_of(self))) * self.duration, index=self.names, name="equilibrium"
            )

    def slope(self) -> float:
        """dR/dS over one whole cycle, at the equilibrium (equation 12).

        Returns
        -------
        float
            The slope. Where it is near 0, one stage's trend tells little of another's.
        """
        last = log_equilibrium(steps_of(self))[-1]
        return float(
            np.prod(around(steps_of(self), last).elasticities) if np.isfinite(last) else np.prod(self.productivity)
        )

    def least_informative_shape(self, stage: int | str = 0) -> float:
        """The shape of one stage at which `slope` crosses 0.

        Parameters
        ----------
        stage : int or str, default=0
            The stage, by position or by name.

        Returns
        -------
        float
            The shape. It is a / (a - 1), for lifetime productivity a, when no other stage is density dependent.
        """
        k = stage_place(self, stage, "stage")

        def elasticity(shape: float) -> float:
            steps = steps_of(self.with_stage(k, shape=shape))
            return around(steps, log_equilibrium(steps)[-1]).elasticities[k]

        shapes = np.geomspace(1, MAX_SHAPE, 60)
        turned = next((i for i, shape in enumerate(shapes) if elasticity(shape) <= 0), None)
        if turned is None:
            raise ValueError(
                f"No shape up to {MAX_SHAPE:g} makes dR/dS 0: stage {stage!r} is too far below its capacity."
            )
        return float(optimize.brentq(elasticity, shapes[turned - 1], shapes[turned], xtol=1e-13)) if turned else 1.0

    def trajectories(
        self,
        n_years: int = 100,
        n_paths: int = 1000,
        random_state: Seed = None,
        *,
        start: Any = None,
        decline: Declines = None,
    ) -> dict[str, Projection]:
        """Simulate every stage. A path that dies out stays at 0, and one that overflows warns.

        Parameters
        ----------
        n_years : int, default=100
            The number of years.
        n_paths : int, default=1000
            The number of simulated paths.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers. The same seed gives the same result.
        start : float or list of float, optional
            Each stage's abundance in year 0. By default, the equilibrium.
        decline : Decline or list of them, optional
            Imposed from the first year.

        Returns
        -------
        dict of name to Projection
            Each stage's abundance in years 1 to `n_years`.
        """
        count = len(self.shape)
        n_years = check_count("n_years", n_years)
        n_paths = check_paths(n_paths, n_years * count)
        first = log_equilibrium(steps_of(self))
        if start is not None:
            with np.errstate(divide="ignore"):
                first = np.log(check_each("start", check_numbers("start", start, 0), count, "stage") / self.duration)
        elif not np.isfinite(first).all():
            raise ValueError("This cycle has no positive equilibrium to start from. Pass start=.")
        noise = make_rng(random_state).standard_normal((n_paths, n_years, count - 1))
        paths = interruptibly(
            100 * n_paths * n_years * count,
            log_trajectories,
            steps_of(self),
            first,
            noise,
            changes_of(self, decline, n_years, 0),
            True,
            description="Paths",
        )
        np.exp(paths, out=paths)
        years = pd.RangeIndex(1, n_years + 1, name="year")
        return {name: make_projection(own, years, name) for name, own in zip(self.names or (), paths, strict=True)}


def stage_place(cycle: LifeCycle, stage: Any, role: str) -> int:
    """The position of a stage that is given by name or by position."""
    names = list(cycle.names or ())
    if stage in names:
        return names.index(stage)
    if isinstance(stage, bool) or stage not in range(-len(names), len(names)):
        raise ValueError(f"{role} must be a stage's position, or one of {names}; got {stage!r}.")
    return int(stage) % len(names)


def steps_of(cycle: LifeCycle) -> Steps:
    """A cycle as the kernels read it."""
    logs = np.log(cycle.productivity), np.log(cycle.capacity)
    return Steps(
        *logs, np.array(cycle.shape), np.array(cycle.mortality_sd), np.array(cycle.rho), np.array(cycle.duration)
    )


def declines_of(decline: Declines) -> list[Decline]:
    """No, one or several declines, checked."""
    found: list[Any] = [] if decline is None else list(decline) if isinstance(decline, list | tuple) else [decline]
    for each in found:
        if not isinstance(each, Decline):
            raise ValueError(
                f"decline must be a Decline, such as Decline('adults', 0.3), or a list of them; got {each!r}."
            )
    return found


def changes_of(cycle: LifeCycle, decline: Declines, n_years: int, first: int) -> Array:
    """What declines that start in year `first` add to the logs of the rates, of shape (rates, stages, years)."""
    changes = np.zeros((len(_RATES), len(cycle.shape), n_years))
    for each in declines_of(decline):
        progress = np.clip((np.arange(n_years) + 1 - first) / each.years, 0, 1)
        changes[_RATES.index(each.rate), stage_place(cycle, each.stage, "A decline's stage")] += progress * np.log1p(
            -each.fraction
        )
    return changes
