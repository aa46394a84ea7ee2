"""scikit-learn estimators for how density and the environment shape survival."""

import importlib
from typing import TYPE_CHECKING, Any

from survest._core.version import VERSION as _VERSION

if TYPE_CHECKING:  # for editors and type checkers; at run time, each name is imported when it is first used
    from survest import datasets, exceptions, model_selection, plot, recruitment, simulation, stages, tables, terms
    from survest import gam as gam
    from survest import predation as predation
    from survest._core.saving.storage import restore as restore
    from survest._report import report
    from survest.gam import AdditiveGAM, ContinuousGAM, ThresholdGAM
    from survest.model_selection import compare
    from survest.predation import TypeIISurvivalRegressor
    from survest.recruitment import (
        AgeStructuredStockRecruit,
        HeteroscedasticStockRecruit,
        HierarchicalStockRecruit,
        TimeVaryingStockRecruit,
        meta_analysis,
    )
    from survest.simulation import StageChain
    from survest.stages import StageSurvivalModel

__version__ = _VERSION

__all__ = [
    "AdditiveGAM",
    "AgeStructuredStockRecruit",
    "ContinuousGAM",
    "HeteroscedasticStockRecruit",
    "HierarchicalStockRecruit",
    "StageChain",
    "StageSurvivalModel",
    "ThresholdGAM",
    "TimeVaryingStockRecruit",
    "TypeIISurvivalRegressor",
    "compare",
    "datasets",
    "exceptions",
    "meta_analysis",
    "model_selection",
    "plot",
    "recruitment",
    "report",
    "simulation",
    "stages",
    "tables",
    "terms",
]

_FAMILIES = ("gam", "recruitment", "predation", "stages", "simulation")
_SUBPACKAGES = (*_FAMILIES, "datasets", "exceptions", "model_selection", "plot", "tables", "terms")
_HOMES = {
    **dict.fromkeys(["AdditiveGAM", "ContinuousGAM", "ThresholdGAM"], "gam"),
    **dict.fromkeys(["HeteroscedasticStockRecruit", "HierarchicalStockRecruit"], "recruitment"),
    **dict.fromkeys(["AgeStructuredStockRecruit", "TimeVaryingStockRecruit", "meta_analysis"], "recruitment"),
    "TypeIISurvivalRegressor": "predation",
    "StageSurvivalModel": "stages",
    "StageChain": "simulation",
    "compare": "model_selection",
    "report": "_report",
    "restore": "_core.saving.storage",
}


def _load(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"survest.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'survest' has no attribute {name!r}")
    # A pickle asks for `restore`, and may then hold any family's classes and records.
    for family in _FAMILIES if name == "restore" else ():
        importlib.import_module(f"survest.{family}")
    globals()[name] = getattr(importlib.import_module(f"survest.{_HOMES[name]}"), name)
    return globals()[name]


if not TYPE_CHECKING:  # a type checker that saw this would accept any name
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted({*__all__, *_SUBPACKAGES, *_HOMES, "__version__"})
