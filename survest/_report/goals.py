"""The yield profile as a short table of round escapements, from which a goal is chosen."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from survest._core.display import written
from survest.recruitment.management import OneStockCurve, reference_points_of

_SHARES = (0.9, 0.8, 0.7)
_MOST_ROWS = 25


def goal_table(model: OneStockCurve, conditions: Mapping[str, Any]) -> pd.DataFrame:
    """The chance of most of MSY, at round escapements up to at least twice S_MSY."""
    points = reference_points_of(model, **conditions)
    reach = 2.5 * points.estimates["S_MSY"] if "S_MSY" not in points.missing else points.curve.spawners.max()
    power = 10.0 ** math.floor(math.log10(reach / _MOST_ROWS))
    step = next(each * power for each in (1, 2, 5, 10) if reach <= _MOST_ROWS * each * power)
    escapements = step * np.arange(1, math.ceil(reach / step) + 1)
    table = pd.concat([points.yield_profile(escapements, share) for share in _SHARES], axis=1)
    return table.rename_axis("escapement")


def goal_in_words(table: pd.DataFrame) -> str:
    """What the first column of a `goal_table` shows."""
    chances = table.iloc[:, 0]
    likely = chances.index[chances > 0.5]
    if not len(likely):
        return f"No escapement is more likely than not to give {chances.name}."
    span = f"Escapements from about {written(likely[0])} to {written(likely[-1])} are"
    span = span if len(likely) > 1 else f"An escapement of about {written(likely[0])} is"
    return (
        f"{span} more likely than not to give {chances.name}. The chance is highest, {chances.max():.0%}, near "
        f"{written(chances.idxmax())}."
    )
