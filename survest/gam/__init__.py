"""Additive, continuous and threshold GAMs of log survival (Ciannelli et al. 2004).

The code uses these words:

    line           a threshold, αE = r
    split, above   the division of the rows that a line makes; and which rows are in regime 1
    plane, walk    the standardised threshold covariates, with their candidate lines; those lines in the sweep's order
    floor          a lower bound on a line's criterion
    screen         a quick score of every line by least squares, which picks the lines to fit in full
    offered        every term that the model was given, before selection dropped any
    support        the lines with their weights
    rivals         a cheap approximation to the support, for a model that is not averaged
    reach          the range of a regime's own rows
    extension      how a regime's curve is extrapolated beyond its reach
    survey         rows whose threshold has one value a year, and switches a pattern within the years
"""

from survest.gam.additive import AdditiveGAM
from survest.gam.continuous import ContinuousGAM
from survest.gam.threshold import ThresholdGAM

__all__ = ["AdditiveGAM", "ContinuousGAM", "ThresholdGAM"]
