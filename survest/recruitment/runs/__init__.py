"""The age-structured state-space model: from a table of runs by calendar year to a stock-recruit curve."""
