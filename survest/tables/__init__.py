"""Preparing tables."""

from survest.tables.lags import add_lags

__all__ = ["add_lags"]
