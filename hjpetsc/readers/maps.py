"""The axes and the reference system of a map."""

from dataclasses import replace

import numpy as np

from hjpetsc.grids.axes import MAYBE_DEGREES, Axis, X, Y
from hjpetsc.grids.crs import CRS
from hjpetsc.grids.grid import Array
from hjpetsc.grids.gridded import GriddedArray


def map_axes(y: Array, x: Array, unit: str | None) -> tuple[Axis, Axis]:
    """Of a raster, whose rows run along x. `unit` is None if the map does not name its coordinate system."""
    if unit is None:
        fits_the_globe = np.abs(x).max() <= 360 and np.abs(y).max() <= 90
        unit = MAYBE_DEGREES if fits_the_globe and np.ptp(x) < x.size - 1 else ""
    return Axis.named("y", y, unit), Axis.named("x", x, unit)


def on_map(array: GriddedArray, crs: CRS | None) -> GriddedArray:
    """With this system. In a geographic one, x and y are degrees unless they state a unit."""
    if crs is None:
        return array
    unit = "degrees" if crs.is_geographic else ""
    axes = [replace(axis, unit=axis.unit or unit) if axis.direction in (X, Y) else axis for axis in array.axes]
    return replace(array, axes=tuple(axes), crs=crs)
