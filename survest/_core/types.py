"""Type aliases."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Column: TypeAlias = Hashable
Columns: TypeAlias = Hashable | Sequence[Hashable] | None
Progress: TypeAlias = bool | Literal["auto"]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
# A pandas or Polars frame, a Series, or anything that NumPy reads as an array.
Table: TypeAlias = Any
