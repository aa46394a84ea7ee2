"""Checking the lines that a screen by least squares seems to rule out, but may have overrated.

The screen is the likelihood's quadratic around one split's fit, so it errs more, the more rows another split moves. On
real hauls it has overrated a line by up to 1.3 times its `skew`, the third-order term that it leaves out. So its error
is taken to change by at most twice that, over a quarter of the rows. A line that could still win gets a rough fit
of its own, which then bounds the error of its neighbours too. The rule is survest's own.
"""

import math

import numpy as np

from survest._core.types import Array
from survest.gam.solvers.general_model import GeneralModel
from survest.gam.splits.plane import Plane

_SKEWS = 2.0
_FAR = 0.25  # of the rows
_TOLERANCE = 0.5  # of IRLS in a rough fit, whose error is then well within the search's margin


class FarLines:
    """The check of distant lines, for the screen around the linear predictor `eta`. Objectives are per row."""

    def __init__(self, model: GeneralModel, plane: Plane, eta: Array, skew: float) -> None:
        self.model = model
        self.plane = plane
        self.eta = eta
        self.largest_error = _SKEWS * skew / model.n_rows  # the most by which any line may be overrated
        self.sides: list[Array] = []  # of the lines whose error is known, as bits. The screen's own comes first
        self.errors: list[float] = []  # their true objectives, less the screened ones

    def note(self, number: int, error: float) -> None:
        """Keep a line's error."""
        if math.isfinite(error):
            self.sides.append(np.packbits(self.plane.above(number)))
            self.errors.append(error)

    def may_win(self, number: int, screened: float, start: Array, to_beat: float) -> bool:
        """Whether a line may be below `to_beat`. `start` has the screen's penalties for it."""
        above = self.plane.above(number)
        if self.sides:
            moved = np.bitwise_count(np.packbits(above) ^ self.sides).sum(axis=1) / len(above)
            distances = np.minimum(np.minimum(moved, 1 - moved) / _FAR, 1)
            if screened + np.max(self.errors - self.largest_error * distances) > to_beat:
                return False
        if not self.model.use(above, self.eta):
            return False
        found = self.model.objective(start, _TOLERANCE)
        self.note(number, found - screened)
        # The screen's penalties may be as wrong again as its objective has proved to be.
        return math.isfinite(found) and found - abs(self.errors[-1] - self.errors[0]) < to_beat
