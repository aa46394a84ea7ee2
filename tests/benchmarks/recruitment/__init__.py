"""Simulation studies of the stock-recruit models."""
