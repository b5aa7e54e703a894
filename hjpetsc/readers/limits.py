"""Limits for what every rank must read whole."""

import math
from collections.abc import Sequence

from hjpetsc.errors import InputError
from hjpetsc.grids.gridded import GriddedArray

MAX_TEXT_BYTES = 1 << 29
MAX_LINES = 10_000_000
MAX_VALUES = 64_000_000
MAX_COORDINATES = 10_000_000


def too_large(name: str, amount: str, kind: str) -> InputError:
    return InputError(
        f"{name} holds more than {amount}, the limit for {kind}, which every rank reads whole: "
        "save it as .npy, NetCDF or HDF5"
    )


def check_values(name: str, shape: Sequence[int], kind: str) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise too_large(name, f"{MAX_VALUES:,} values", kind)


def has_too_many_nodes(shape: Sequence[int]) -> bool:
    """Whether an axis is too long for its coordinates to be read. A small file can declare any length."""
    return max(shape) > MAX_COORDINATES


def with_limit_warning(array: GriddedArray) -> GriddedArray:
    if not has_too_many_nodes(array.shape):
        return array
    return array.with_warning(
        f"{array.title} has an axis of over {MAX_COORDINATES:,} nodes, the limit up to which coordinates are read: "
        "it counts as evenly spaced"
    )
