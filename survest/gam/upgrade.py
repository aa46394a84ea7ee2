"""Opening the GAMs that earlier releases stored."""

import numpy as np

from survest._core.saving.storage import Attributes, as_record, record, upgrades
from survest._core.types import Array
from survest.gam.fitting.estimates import Fit, Line
from survest.gam.fitting.mixture import Mixture
from survest.gam.model.bases import Basis
from survest.gam.model.specification import DEFAULT_K, LineSearch, Specification, is_keyword, plain_data
from survest.gam.model.term import Argument
from survest.gam.model.terms import FactorTerm, Product, RandomEffect, Smooth
from survest.gam.solvers.general_model import no_nuisance
from survest.gam.solvers.least_squares import Solution


@record("gam.by")
class _By:
    """Up to format 3, the covariate's half of a `Product`."""

    column: int
    basis: Basis
    roughness: Array | None


@upgrades("gam.term", from_format=3)
def _term_of_its_kind(old: Attributes) -> Attributes:
    """One record used to serve every kind of term."""
    name, basis, by = old["name"], old["basis"], old["by"]
    column = old["argument"].columns[0]
    if old["role"] == "random":
        return as_record(RandomEffect, name=name, column=column, n_levels=basis.width)
    if old["role"] == "factor":
        fields = {"table": basis.values, "levels": old["levels"], "switches": old["switches"]}
        return as_record(FactorTerm, name=name, column=column, **fields)
    if by is not None:
        covariate = {"covariate": by.column, "covariate_basis": by.basis, "roughness": by.roughness}
        return as_record(Product, name=name, density=column, density_basis=basis, **covariate)
    return as_record(Smooth, **{field: old[field] for field in ("name", "role", "argument", "basis", "switches")})


@upgrades("gam.nuisance", from_format=3)
def _named_parameters(old: Attributes) -> Attributes:
    """The log penalties used to be followed by ρ or θ. A ρ of exactly 0 is left there, and is never read."""
    estimates = {name: old[name] for name, absent in (("rho", 0.0), ("theta", np.inf)) if old[name] != absent}
    log_penalties = old["parameters"][: len(old["parameters"]) - len(estimates)]
    return {"log_penalties": log_penalties, "sds": old["sds"], "estimates": estimates}


def _term(old: Attributes) -> Smooth:
    argument = Argument(old["inputs"], old.get("shift"), old.get("spread"))
    return Smooth(old["name"], old["role"], argument, Basis(**old["basis"]), switches=old["role"] == "density")


def _search(options: Attributes) -> LineSearch:
    return LineSearch(
        columns=list(dict.fromkeys(j for chosen in options["choices"] for j in chosen)),
        selects_columns=len(options["choices"]) > 1,
        candidates=options["candidates"],
        min_fraction=options["min_fraction"],
        fixed_line=options["line"],
        is_averaged=options["is_averaged"],
        extrapolation="basis",
    )


def from_format_1(old: Attributes) -> Attributes:
    """The specification, the data and the fit."""
    model = old["_model"]
    options = old["_options"]
    training = old["_training"]
    # Only threshold models kept the terms that selection dropped, and only their test needs them.
    offered = [_term(term) for term in options.get("offered", model["terms"])]
    sizes = {term.argument.columns[-1]: term.width + 1 for term in reversed(offered)}

    def columns_of(role: str) -> list[int]:
        return list(dict.fromkeys(term.argument.columns[-1] for term in offered if term.role == role))

    spec = Specification(
        labels=model["labels"],
        target_name=old["_target_name"],
        density=columns_of("density"),
        smooth=columns_of("smooth"),
        linear=columns_of("linear"),
        interactions=columns_of("interaction"),
        sizes=[sizes.get(j, DEFAULT_K) for j in range(len(model["labels"]))],
        basis=options["basis"],
        criterion=options["criterion"],
        gamma=options["gamma"],
        selects_smooths=is_keyword(old["smooth"], "auto"),
        interaction_form=old.get("form", "smooth"),
        search=_search(options) if "choices" in options else None,
        factors={},
        switch=columns_of("density") if "choices" in options else [],
        random=[],
        family_name="gaussian",
        ar1=False,
        weights=None,
        offset=None,
        year=None,
        series=None,
    )
    fit = Fit(
        order=training["order"],
        offered=list(offered),
        terms=[_term(term) for term in model["terms"]],
        places=model["places"],
        line=Line(model["threshold"], model["line"], model.get("split", 0), old.get("n_candidates_", 1)),
        solution=Solution(**old["_fit"]),
        mixture=Mixture(**old["_mixture"]),
        extension=None,
        cost=0.0,
        rivals=None,
        nuisance=no_nuisance(),
    )
    data = plain_data(training["values"], training["y"]).take(np.argsort(training["order"]))
    return {"_spec": spec, "_data": data, "_fit": fit} | ({} if spec.search is None else {"extrapolation": "basis"})
