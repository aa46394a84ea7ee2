"""Spawners and recruits that were counted with error, by regression calibration of ln S.

With x̃ and v the mean and the variance of true ln S given its count w, a Ricker curve has

    E[ln R | w] = ln α + x̃ - β exp(x̃ + v / 2)

So any curve is fitted to z = ln R - x̃ at the spawners exp(x̃ + v / 2). Observation error adds a known variance to each
z, beside that of survival. With ε = d ln R / d ln S and ε' = dε / d ln S, it is

    ε² v + ε'² (exp(v) - 1 - v) + the recruits' own

which is exact for a Ricker curve, and right to second order for the others.
"""

from dataclasses import replace

import numpy as np

from survest._core.stats.calibration import Calibration
from survest._core.types import Array
from survest.recruitment.model.curves import evaluate
from survest.recruitment.model.specification import Data


def calibrated(calibration: Calibration | None, counted: Data, columns: Array) -> Data:
    """The rows at their true spawners' expectation. Their `sds` are then of what is still unknown."""
    if calibration is None or counted.sds is None:
        return counted
    is_present = counted.spawners > 0
    logs = np.log(np.where(is_present, counted.spawners, 1.0))
    true = calibration.at(logs, counted.sds[:, 0] * is_present, columns.T)
    error = logs - true.mean
    return replace(
        counted,
        spawners=counted.spawners * np.exp(true.variance / 2 - error),
        z=counted.z + error,
        sds=np.column_stack([np.sqrt(true.variance), counted.sds[:, 1]]),
    )


def with_known_variance(data: Data, family: int, largest: float, beta: float, shape: float) -> Data:
    """Calibrated rows, with their observation variance under a curve whose spawners are scaled by `largest`."""
    assert data.sds is not None
    v = data.sds[:, 0] ** 2
    # A wide difference, since the error is wide too, and a hockey stick's elasticity jumps.
    below, at, above = (
        evaluate(family, data.spawners / largest * np.exp(step), beta, shape).elasticity for step in (-0.25, 0, 0.25)
    )
    # Past the end of a curve its elasticity is infinite.
    gain, bend = (np.clip(np.nan_to_num(each), -10.0, 10.0) for each in (at, (above - below) / (2 * np.sinh(0.25))))
    return replace(data, known=gain**2 * v + bend**2 * (np.expm1(v) - v) + data.sds[:, 1] ** 2)
