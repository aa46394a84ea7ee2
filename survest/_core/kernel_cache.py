"""Keeping numba's disk cache in step with the source.

numba checks only the file that a kernel is written in. But the machine code also holds the kernels that it calls
and the constants that it reads, from any file. So each kernel is cached under a digest of all that source.
"""

import contextlib
import functools
import hashlib
import re
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# The package imports itself in this one form, and a test says so.
_IMPORT = re.compile(rb"^\s*from (survest[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _source(module: str) -> bytes:
    """A module's source. It is empty for a package, and for a name that is no module."""
    try:
        return _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return b""


@functools.cache
def imported_modules(module: str) -> frozenset[str]:
    """The modules of this package that a module imports."""
    names = set()
    for parent, members in _IMPORT.findall(_source(module)):
        names.add(parent.decode())
        if not _source(parent.decode()):
            names.update(f"{parent.decode()}.{member}" for member in re.findall(r"\w+", members.decode()))
    return frozenset(name for name in names if _source(name))


@functools.cache
def source_digest(module: str) -> str:
    """A digest of a module's source, and of every module of this package that it imports, however indirectly."""
    found = {module}
    waiting = [module]
    while waiting:
        new = imported_modules(waiting.pop()) - found
        found |= new
        waiting.extend(new)
    return hashlib.sha256(b"".join(map(_source, sorted(found)))).hexdigest()[:10]


def is_cached(folder: str | None, name: str) -> bool:
    """Whether a kernel of this name, digest included, was ever compiled there."""
    return folder is not None and any(Path(folder).glob(f"*.{name}-*.nbi"))


@functools.cache
def remove_stale(folder: str, module: str) -> None:
    """Delete what other versions of a module cached, so that upgrades do not fill the disk."""
    with contextlib.suppress(OSError):
        for path in Path(folder).glob(f"{module.rpartition('.')[2]}.*.nb[ic]"):
            if source_digest(module) not in path.name:
                path.unlink()
