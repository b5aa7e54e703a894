"""One message for whatever a library raises on a file that it cannot read."""

import errno
import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from hjpetsc.errors import InputError


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
    """Libraries spread their failures over Python's built-in exceptions and their own."""
    try:
        yield
    except (InputError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or error.__cause__ or error
        raise InputError(f"{name} is truncated or damaged: {cause}") from error


@contextmanager
def reporting_hdf5_obstacles(name: str) -> Iterator[None]:
    """Tell a sound file that HDF5 will not read from a damaged one."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if obstacle := _obstacle(name, str(error)):
            raise InputError(f"{name} {obstacle}") from error
        raise


def _obstacle(name: str, complaint: str) -> str | None:
    # The NetCDF library says only "HDF error", so try the lock that HDF5 takes.
    code = _lock_failure(name)
    if code == errno.EWOULDBLOCK or re.search("already open", complaint):
        return "is locked: this or another program has it open for writing. Close it there, or read a copy"
    if code in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP) and re.search("lock|HDF error", complaint):
        return "lies on a file system that refuses HDF5's locks: set HDF5_USE_FILE_LOCKING=FALSE"
    if re.search("plugin|not registered|undefined filter", complaint):
        return "is compressed by a filter that this HDF5 lacks: set HDF5_PLUGIN_PATH to it, or save the file with zlib"
    return None


def _lock_failure(name: str) -> int | None:
    if os.environ.get("HDF5_USE_FILE_LOCKING") in ("FALSE", "0"):
        return None
    try:
        with open(name, "rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno
    return None
