"""What the hypothesis tests share: the bootstrap p-value, and the base of their results."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from survest._core.display import Displayed
from survest._core.saving.storage import Attributes, from_stored, to_stored
from survest._core.types import Array


def bootstrap_pvalue(observed: float, null_statistics: Array) -> float:
    """The share of resamples with a statistic as large as the data's, counting the data as one of them.

    Counting them keeps the p-value above 0, and the test valid (Davison and Hinkley 1997, section 4.2).
    """
    return float(1 + np.sum(null_statistics >= observed)) / (1 + len(null_statistics))


def describe_test(title: str, method: str, null: str, pvalue: float) -> str:
    """A test's headline. `method` holds its verb, as in "999 resamples give", and `null` is a clause."""
    return f"Test of {title}: {method} p = {pvalue:.3g}.\nThe null hypothesis is that {null}."


class HypothesisTest(Displayed):
    """The result of any of survest's tests. It prints its verdict and its null hypothesis above its numbers."""

    statistic: float
    pvalue: float

    def _verdict(self) -> str:
        """`describe_test`'s headline, and any further lines."""
        raise NotImplementedError

    def _numbers(self) -> dict[str, float]:
        return {"statistic": self.statistic, "pvalue": self.pvalue}

    def _display(self) -> tuple[str, pd.DataFrame]:
        return self._verdict(), pd.DataFrame(self._numbers(), index=[""])


class SeriesResult(HypothesisTest, pd.Series):
    """A test's result that is also a Series, which holds `statistic` and `pvalue`.

    Whatever is computed from it is an ordinary Series.
    """

    _metadata: ClassVar = ["_name", "_headline"]

    def __init__(self, *arguments: Any, headline: str = "", **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._headline = headline

    def _verdict(self) -> str:
        return self._headline

    def _numbers(self) -> dict[str, float]:
        return self.to_dict()

    def __getstate__(self) -> Attributes:
        return to_stored({"values": pd.Series(self), "headline": self._headline})

    def __setstate__(self, state: Any) -> None:
        attributes, _ = from_stored(state)
        SeriesResult.__init__(self, attributes["values"], headline=attributes["headline"])
