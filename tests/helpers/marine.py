"""An age-structured stock, and its equilibrium by brute force."""

import numpy as np
import pandas as pd

# Gulf of Alaska pollock, as NOAA gave them to its projection model in September 2023, and what that model printed
# (afsc-assessments/GOApollock, commit c0af092). Spawning biomass is of females, 2.52 months into the year.
POLLOCK_F40 = 0.286208
POLLOCK = pd.DataFrame(
    {
        "age": np.arange(1, 11),
        "natural_mortality": [1.39, 0.69, 0.48, 0.37, 0.34, 0.3, 0.3, 0.29, 0.28, 0.29],
        "maturity": np.array([0, 0.01516, 0.06119, 0.28003, 0.61484, 0.86249, 0.94143, 0.97903, 0.98972, 0.99382]) / 2,
        "weight": np.array([12.28, 88.91, 267.65, 435.34, 574.95, 675.8, 722, 784.91, 856.63, 1009.97]) / 1000,
        "selectivity": [0.001598, 0.042608, 0.328398, 0.654721, 0.917661, 1, 1, 0.991877, 0.888814, 0.107514],
        "f_before_spawning": 0.21,
        "m_before_spawning": 0.21,
    }
)


def life_table(n_ages=10, mortality=0.2, matures=4.0, caught=3.0, dome=0.0, spawning=0.0, unfished=2.0):
    """A simulated fish whose recruit makes `unfished` spawning biomass."""
    age = np.arange(1, n_ages + 1)
    table = pd.DataFrame(
        {
            "age": age,
            "natural_mortality": mortality,
            "maturity": 1 / (1 + np.exp(2 * (matures - age))),
            "weight": (1 - np.exp(-0.25 * age)) ** 3,
            "selectivity": np.exp(-dome * np.maximum(age - caught, 0)) / (1 + np.exp(2 * (caught - age))),
            "f_before_spawning": spawning,
            "m_before_spawning": spawning,
        }
    )
    return table.assign(weight=table["weight"] * unfished / per_recruit(table, 0.0)[0])


def per_recruit(table, fishing):
    """The spawning biomass, yield and total biomass of one recruit, which is followed from year to year."""
    alive, spawning, catch, biomass = 1.0, 0.0, 0.0, 0.0
    rows = table.to_dict("records")
    for row in rows:
        f, m = fishing * row["selectivity"], row["natural_mortality"]
        if row is rows[-1]:
            alive = alive / (1 - np.exp(-f - m))
        early = f * row.get("f_before_spawning", 0) + m * row.get("m_before_spawning", 0)
        spawning = spawning + alive * np.exp(-early) * row["maturity"] * row["weight"]
        catch = catch + alive * f / (f + m) * (1 - np.exp(-f - m)) * row.get("catch_weight", row["weight"])
        biomass = biomass + alive * row["weight"]
        alive = alive * np.exp(-f - m)
    return spawning, catch, biomass


def equilibria(table, spawners, recruits, fishing):
    """By F, the most of some rising `spawners` that replace themselves, and their yield."""
    spawning, catch, biomass = per_recruit(table, fishing)
    best_above = np.maximum.accumulate((recruits / spawners)[::-1])
    held = np.interp(1 / spawning, best_above, spawners[::-1], right=0.0)
    return pd.DataFrame({"spawners": held, "yield": held / spawning * catch, "rate": catch / biomass}, index=fishing)
