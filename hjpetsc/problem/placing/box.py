"""The box that an array's own coordinates span."""

from collections.abc import Sequence
from typing import Any

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import MAYBE_DEGREES, NOT_SPACE
from hjpetsc.grids.grid import Box
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.problem.fields import Field

GIVE_SPACING = "give -hj_spacing (in Python, a box)"


def own_box(field: Field, faces: Any = None) -> Box:
    """For a problem whose box is left out. The field's axes become x, y and z, each ascending."""
    if field.stored is None:
        raise InputError(f"give a box: only a {field.role} with coordinates of its own can go without")
    array = field.stored.squeezed()
    _check_axes(array)
    field.data, field.gave_box = array.upright(), True
    # Longitudes close by themselves.
    wraps = [each and not array.is_geographic for each in periodic_axes(faces, len(array.shape))]
    return tuple(axis.extent(periodic) for axis, periodic in zip(field.data.axes, wraps, strict=True))


def periodic_axes(faces: Any, dim: int) -> list[bool]:
    """Of faces that are not checked yet."""
    entries = faces if isinstance(faces, Sequence) and not isinstance(faces, str) else [faces] * dim
    pairs = [entry if isinstance(entry, list | tuple) else [entry] for entry in entries]
    return ["periodic" in pair for pair in pairs] if len(pairs) == dim else [False] * dim


def _check_axes(array: GriddedArray) -> None:
    if max(array.shape) < 2:
        raise InputError(f"{array.title} holds a single value, and spans no box")
    for axis, n in zip(array.axes, array.shape, strict=True):
        if axis.direction == NOT_SPACE:
            raise InputError(
                f"{array.title} has {n} steps along {axis.name}, which is no direction in space: select one, "
                f"as xarray's isel({axis.name}=0) does"
            )
    for axis in array.axes:
        if axis.nodes is None:
            which = f" for its axis {axis.name}" if axis.name else ""
            raise InputError(f"{array.title} has no coordinates{which}: {'. '.join([GIVE_SPACING, *array.warnings])}")
        if not axis.sense:
            raise InputError(f"{array.title} has {axis}: sort or correct these coordinates, or {GIVE_SPACING}")
        if axis.in_degrees and axis.unit != MAYBE_DEGREES and not array.is_geographic:
            raise InputError(
                f"{array.title} has {axis}, and degrees are not lengths: give it both longitude and latitude, "
                f"or {GIVE_SPACING} in the speed's unit of length, for its axes as stored: "
                f"{', '.join(each.name for each in array.axes)}"
            )
