"""Whether maps agree on their reference system, and whether its lengths are those on the ground."""

from collections.abc import Sequence

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import Axis
from hjpetsc.grids.crs import UnknownCRS
from hjpetsc.grids.grid import Array, all_points
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.grids.units import metres_in

# Shares by which a map's lengths may be off: without a warning, and if it is to give the box. Projections that were
# designed for their region keep to the first, and those for a continent to the second.
FAITHFUL, USABLE = 0.01, 0.1
POINTS_AN_AXIS = 9


def scale_warning(role: str, array: GriddedArray, gave_box: bool) -> str | None:
    """For the first map of a problem, whose coordinates the box has."""
    axes = array.map_axes
    if array.crs is None or axes is None or any(axis.in_degrees for axis in axes):
        return None
    subject = f"the {role} ({array.title}) has the CRS {array.crs}"
    try:
        least, most = array.crs.scale_factors(_points(axes), metres_in(axes[0].unit))
    except UnknownCRS as error:
        return f"{subject}, whose lengths were taken for those on the ground without a check: {error}"
    if (off := max(1 - least, most - 1)) <= FAITHFUL:
        return None
    text = (
        f"{subject}, whose lengths here are {least:.3g} to {most:.3g} times those on the ground, and so would the "
        "times be: warp it to a local projection, such as its UTM zone, as gdalwarp -t_srs does"
    )
    if gave_box and off > USABLE:
        raise InputError(f"{text}. To solve in the map's own lengths, give -hj_spacing (in Python, a box)")
    return text


def system_warning(
    role: str, array: GriddedArray, first_role: str, first: GriddedArray, slack: float, must_agree: bool
) -> str | None:
    """Two systems count as one if they place the first map within `slack` of this one's cells."""
    axes, own_axes = first.map_axes, array.map_axes
    if array.crs is None or first.crs is None or axes is None or own_axes is None:
        return None
    subject = f"the {role} ({array.title}) has the CRS {array.crs}, but the {first_role} has {first.crs}"
    points = _points(axes)
    try:
        shifts = np.abs(first.crs.moved_to(array.crs, points, metres_in(axes[0].unit)) - points).max(axis=1)
    except UnknownCRS as error:
        return f"{subject}. They were taken for one system without a check: {error}"
    cells = [axis.in_unit(axes[0].unit).widest_cell for axis in own_axes]
    if np.all(shifts <= slack * np.array(cells)):
        return None
    remedy = f"warp it to the {first_role}'s, as gdalwarp -t_srs does"
    if must_agree:
        raise InputError(f"{subject}: {remedy}")
    return f"{subject}, and its coordinates were not converted: {remedy}"


def _points(axes: Sequence[Axis]) -> Array:
    """[x or y, point], spread over the map, in the unit of its x."""
    return all_points([np.linspace(*axis.in_unit(axes[0].unit).extent(), POINTS_AN_AXIS) for axis in axes])
