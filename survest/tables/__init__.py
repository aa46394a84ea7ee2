"""Reading tables from files, and preparing them."""

from survest.tables.lags import add_lags
from survest.tables.reading import read_table

__all__ = ["add_lags", "read_table"]
