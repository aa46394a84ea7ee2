"""Terms for the GAMs' `smooth`, `linear` and `switch`, where a column's name alone cannot say what is wanted."""

from survest._core.inputs.written_terms import factor, s

__all__ = ["factor", "s"]
