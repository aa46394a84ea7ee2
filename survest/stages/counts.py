"""Reading and checking a table of transitions."""

import numpy as np
import pandas as pd

from survest._core.notices import warn
from survest._core.roles import refuse_response
from survest._core.storage import record
from survest._core.surveys import later_rows
from survest._core.types import Array, Column
from survest._core.values import (
    NEGATIVE,
    check_enough_rows,
    distinct_years,
    group_labels,
    non_negative,
    refuse,
    refuse_no_log,
)
from survest.exceptions import DataWarning
from survest.stages.specification import Specification


@record("stages.data")
class Data:
    """Transitions, in the table's order and units."""

    adults: Array
    juveniles: Array
    y: Array  # the adults of the next year
    covariates: Array  # for the Shepherd form, the logs of those that are not factors
    sites: Array  # each row's name, or None
    years: Array | None

    def take(self, rows: Array) -> "Data":
        """Some of the rows, such as a fold's."""
        years = None if self.years is None else self.years[rows]
        return Data(
            self.adults[rows], self.juveniles[rows], self.y[rows], self.covariates[rows], self.sites[rows], years
        )

    def site_numbers(self) -> Array:
        """Each row's site, numbered in the order met."""
        return pd.factorize(self.sites, use_na_sentinel=False)[0]

    def links(self) -> tuple[Array, Array]:
        """Each row's successor at its site, or -1; and whether that one starts from another count than its `y`."""
        sites = self.site_numbers()
        steps = self.years
        if steps is None:
            steps = np.argsort(np.argsort(sites, kind="stable"))
        later = later_rows(sites, steps, 1)[0]
        # Counts that passed through float32 differ by this much.
        return later, (later >= 0) & ~np.isclose(self.y, self.adults[later], rtol=1e-6, atol=0)


def read_covariates(frame: pd.DataFrame, spec: Specification) -> Array:
    """The covariates, or for the Shepherd form their logs."""
    values = spec.covariates.read(frame)
    for label in logged(spec):
        column = spec.covariates.places([label])[0]
        refuse_no_log(values[:, column], frame.index, label)
        values[:, column] = np.log(values[:, column])
    return values


def logged(spec: Specification) -> list[Column]:
    """The covariates that enter as logs."""
    return [
        label for label in spec.covariates.labels if spec.form.is_shepherd and spec.covariates.factor(label) is None
    ]


def check_counts(values: Array, index: pd.Index, label: Column, spec: Specification) -> None:
    """Refuse adult counts that the observation model cannot have made."""
    refuse(values < 0, index, label, "negative value", NEGATIVE)
    if spec.is_lognormal:
        refuse(values == 0, index, label, "value of 0", "Lognormal errors never give 0: use observation='normal'.")


def read_data(spec: Specification, frame: pd.DataFrame, y: Array, name: str) -> Data:
    """The training rows, checked."""
    check_enough_rows(len(frame), 4 + len(spec.density) + len(spec.covariate_names))
    adults = non_negative(frame, spec.adults)
    juveniles = non_negative(frame, spec.juveniles)
    covariates = read_covariates(frame, spec)
    check_counts(adults, frame.index, spec.adults, spec)
    check_counts(y, frame.index, name, spec)
    refuse_response(
        {
            spec.adults: adults,
            spec.juveniles: juveniles,
            **dict(zip(spec.covariate_names, spec.covariates.read(frame).T, strict=True)),
        },
        y,
    )
    is_exact = spec.is_lognormal or spec.juveniles_sd == 0
    if spec.form.is_shepherd and "juveniles" in spec.density and is_exact:
        refuse_no_log(juveniles, frame.index, spec.juveniles)
    sites = np.full(len(y), None) if spec.site is None else group_labels(frame, spec.site)
    years = None if spec.year is None else distinct_years(frame, spec.year, pd.factorize(sites)[0])
    data = Data(adults, juveniles, y, covariates, sites, years)
    later, differs = data.links()
    if years is not None:
        remedy = f"It must be the next year's {spec.adults!r}. Build X and y with survest.stages.make_transitions."
        refuse(differs, frame.index, name, "value unlike the next year's count", remedy)
    elif differs.sum() > np.sum(later >= 0) / 2:
        warn(
            DataWarning,
            f"In most rows {name!r} is not the next row's {spec.adults!r}, so the rows are taken as separate "
            "steps, and a count that is in two rows is used twice. Name the year and site columns.",
        )
    return data
