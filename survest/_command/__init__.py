"""The `survest` command."""

from survest._command.running import main

__all__ = ["main"]
