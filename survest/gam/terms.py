"""A GAM's terms, and the design that they make.

A term is a dict: its `name`, its `role` ("density", "smooth", "linear" or "interaction"), the `inputs` that
it reads (positions among the model's columns), and its `basis`. An interaction also has the `shift` and
`spread` of its two inputs.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survest._core.arguments import check_count, check_limit
from survest._core.notices import warn
from survest._core.tables import column_name, find_column
from survest._core.types import Array, Column, State
from survest._core.values import check_enough_rows, check_independent
from survest.exceptions import IdentifiabilityWarning
from survest.gam.bases import basis_columns, make_basis

DEFAULT_K = 4
MAX_COEFFICIENTS = 200


def basis_sizes(k: Any, frame: pd.DataFrame, labels: Sequence[Column]) -> list[int]:
    """The basis size that `k`, a number or a mapping by column, gives each of the model's columns."""
    if not isinstance(k, Mapping):
        return [check_count("k", k, 2)] * len(labels)
    sizes = {find_column(frame, column, "k"): check_count("k", size, 2) for column, size in k.items()}
    return [sizes.get(label, DEFAULT_K) for label in labels]


def plan_term(role: str, inputs: tuple[int, ...], k: int, labels: Sequence[Column], values: Array) -> State:
    """A term that has its size but no basis yet."""
    name = "*".join(column_name(labels[j]) for j in inputs)
    term: State = {"name": name, "role": role, "inputs": inputs, "k": k}
    if role == "interaction":
        term["shift"] = values[:, inputs].min(axis=0)
        term["spread"] = values[:, inputs].std(axis=0, ddof=1)
    return term


def term_input(term: State, values: Array) -> Array:
    """What a term is a function of: a column, or the paper's product of two standardised, shifted ones."""
    if term["role"] == "interaction":
        return np.prod((values[:, term["inputs"]] - term["shift"]) / term["spread"], axis=1)
    return values[:, term["inputs"][0]]


def build_terms(plans: list[State], values: Array, kind: str, n_regimes: int) -> list[State]:
    """Give each planned term its basis, made smaller where the data cannot support its size."""
    copies = np.array([n_regimes if plan["role"] == "density" else 1 for plan in plans], dtype=int)
    check_enough_rows(len(values), n_regimes + copies.sum() + 2)
    inputs = [term_input(plan, values) for plan in plans]
    distinct = [np.unique(x) for x in inputs]
    sizes = np.array([min(plan["k"], len(u)) for plan, u in zip(plans, distinct, strict=True)], dtype=int)
    for plan, size in zip(plans, sizes, strict=True):
        if size < plan["k"]:
            instead = "a straight line" if size <= 2 else f"k={size}"
            warn(
                IdentifiabilityWarning,
                f"{plan['name']!r} has only {size} distinct values, too few for k={plan['k']}, so it gets "
                f"{instead}. Lower its k, or list it in linear.",
            )
    wanted = int(n_regimes + copies @ (sizes - 1))
    check_limit(wanted, MAX_COEFFICIENTS, "coefficients", "Lower k or use fewer covariates.")
    if wanted >= len(values):
        while n_regimes + copies @ (sizes - 1) >= len(values):
            sizes = np.minimum(sizes, sizes.max() - 1)
        warn(
            IdentifiabilityWarning,
            f"Too few rows ({len(values)}) for {wanted} coefficients, so k was lowered to {sizes.max()} "
            "(2 is a straight line). Lower k or use fewer covariates.",
        )
    check_independent(np.reshape(inputs, (-1, len(values))).T, [plan["name"] for plan in plans])
    return [
        {**plan, "k": int(k), "basis": make_basis(x, u, int(k), kind)}
        for plan, k, x, u in zip(plans, sizes, inputs, distinct, strict=True)
    ]


def straightened(term: State) -> State:
    """The term with its straight line alone."""
    basis = {key: term["basis"][key][:, :1].copy() for key in ("values", "slopes")}
    return {**term, "k": 2, "basis": {**term["basis"], **basis}}


def term_label(term: State) -> str:
    """'s(x)' for a smooth and 'x' for a line."""
    return f"s({term['name']})" if term["k"] > 2 else str(term["name"])


def term_slices(terms: Sequence[State]) -> list[slice]:
    """Each term's columns in the design."""
    stops = np.cumsum([1, *(term["k"] - 1 for term in terms)]).tolist()
    return [slice(stops[j], stops[j + 1]) for j in range(len(terms))]


def design(terms: Sequence[State], values: Array) -> Array:
    """The intercept, then each term's basis. Density terms come first."""
    blocks = (basis_columns(term["basis"], term_input(term, values)) for term in terms)
    return np.concatenate([np.ones((len(values), 1)), *blocks], axis=1)
