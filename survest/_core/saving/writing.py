"""Saving a file so that a full disk, a kill or Ctrl-C leaves the earlier one whole."""

import contextlib
import errno
import os
import secrets
import shutil
from pathlib import Path


def write_file(path: Path, contents: bytes) -> None:
    """Write beside the file, and rename. An `OSError` names `path`."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device, which a rename would remove
            path.write_bytes(contents)
        else:
            _replace(Path(os.path.realpath(path)), contents)
    except OSError as error:
        cause = f"{error.strerror}, so it was not written. Any earlier file of that name is unchanged"
        raise OSError(error.errno, cause, str(path)) from error


def _replace(target: Path, contents: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):  # a rename would ignore that it is read-only
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    partial = target.with_name(f".survest-{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            with contextlib.suppress(OSError):  # there may be no earlier file, and some drives have no permissions
                shutil.copymode(target, partial)
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())  # a network drive may not say until now that it is full
        partial.replace(target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
