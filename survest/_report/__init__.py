"""A fit as one page of HTML."""

from survest._report.document import report

__all__ = ["report"]
