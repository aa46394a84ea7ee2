"""Simulation studies of the GAMs' tests and intervals."""
