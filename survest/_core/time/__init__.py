"""A table's years and series: `finding` decides them, `timeline` records that, and `arithmetic` counts with them."""
