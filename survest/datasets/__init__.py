"""Simulated tables (`make_*`) and published ones (`fetch_*`)."""

from survest.datasets.published import (
    fetch_auke_coho,
    fetch_goa_pollock,
    fetch_king_crab,
    fetch_mack_creek_trout,
    fetch_pacific_salmon,
    fetch_ram_legacy,
    fetch_yukon_chinook,
)
from survest.datasets.simulated import (
    make_salmon_runs,
    make_smolt_survival,
    make_stage_counts,
    make_stock_recruit,
    make_survey_catches,
    make_threshold_survival,
)

__all__ = [
    "fetch_auke_coho",
    "fetch_goa_pollock",
    "fetch_king_crab",
    "fetch_mack_creek_trout",
    "fetch_pacific_salmon",
    "fetch_ram_legacy",
    "fetch_yukon_chinook",
    "make_salmon_runs",
    "make_smolt_survival",
    "make_stage_counts",
    "make_stock_recruit",
    "make_survey_catches",
    "make_threshold_survival",
]
