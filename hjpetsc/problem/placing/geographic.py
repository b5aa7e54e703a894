"""Arrays in longitude and latitude, whichever meridian they start from."""

import re
from dataclasses import replace

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import END_SLACK, Axis
from hjpetsc.grids.grid import Array, Box, Window
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.grids.sphere import DEPTH, EARTH, LATITUDE, LONGITUDE, POLE, TURN, Sphere
from hjpetsc.grids.units import length_in_speed, metres_in

# The Earth's ellipsoids stay within this share of its mean radius.
FLATTENED = 0.01
UPWARD = r"(height|alt|altitude|elevation)(?![a-z])"


def geographic(array: GriddedArray, box: Box, sphere: Sphere) -> GriddedArray | None:
    """Upright, if its own coordinates are to place it on the sphere."""
    array = array.squeezed(len(box)).upright()
    if not sphere.has_map or len(array.shape) != len(box) or min(array.shape) < 2:
        return None
    if array.spacing_given or not array.is_placed:
        return None
    return array if all(axis.in_degrees for axis in array.axes[:2]) or lies_on(array, box) else None


def lies_on(array: GriddedArray, box: Box) -> bool:
    """Whether the box's first two sides are those of the array's nodes, or of its cells."""
    array = array.squeezed().upright()
    if min(len(box), len(array.shape)) < 2 or not all(axis.is_placed for axis in array.axes[:2]):
        return False
    east, north = from_meridian(array, box[LONGITUDE][0]).axes[:2]
    sides = np.abs(np.subtract([east.extent(), north.extent()], box[:2]))
    if _columns_round(east):
        sides[LONGITUDE, 1] = abs(TURN - np.ptp(box[LONGITUDE])) / 2
    return bool(np.all(sides.max(axis=1) <= (0.5 + END_SLACK) * np.array([east.widest_cell, north.widest_cell])))


def implied_radius(array: GriddedArray) -> float:
    """The Earth's, unless the reference system is another body's. In metres, or in the unit of the array's depths."""
    radius = array.crs and array.crs.radius or EARTH
    unit = [metres_in(axis.unit) for axis in array.squeezed().upright().axes[DEPTH:]]
    return (EARTH if abs(radius / EARTH - 1) < FLATTENED else radius) / (unit and unit[0] or 1.0)


def box_on_nodes(array: GriddedArray, box: Box) -> Box:
    """With each side of longitude and latitude moved to the array's nodes, if these are within half a cell."""
    (low, high), moved = box[LONGITUDE], []
    for axis, ends in zip(from_meridian(array, low).axes[:2], box, strict=False):
        nodes = np.array(axis.nodes)
        # Of two nodes that are as near, the inner one.
        nearest = nodes[np.abs(nodes[:, None] - ends - END_SLACK * axis.widest_cell * np.array([1, -1])).argmin(axis=0)]
        shifts = np.abs(nearest - ends) / axis.widest_cell
        moved.append(np.where((shifts > END_SLACK) & (shifts <= 0.5 + END_SLACK), nearest, ends))
    if abs(high - low - TURN) <= END_SLACK * array.axes[LONGITUDE].widest_cell:
        moved[LONGITUDE] = moved[LONGITUDE][0] + np.array([0, TURN])
    rounded = np.abs(np.abs(moved[LATITUDE]) - POLE) <= END_SLACK * array.axes[LATITUDE].widest_cell
    moved[LATITUDE] = np.where(rounded, np.copysign(POLE, moved[LATITUDE]), moved[LATITUDE])
    return (*((float(low), float(high)) for low, high in moved), *box[2:])


def from_meridian(array: GriddedArray, start: float) -> GriddedArray:
    """An upright array on the turn of longitude that holds `start`. One that goes round begins there, and ends once."""
    axis = array.axes[LONGITUDE]
    nodes, columns = np.array(axis.nodes), _columns_round(axis)
    if not columns:
        turns = np.rint((start - (nodes[0] + nodes[-1]) / 2) / TURN)
        return replace(array, axes=(replace(axis, nodes=nodes + TURN * turns), *array.axes[1:]))
    nodes = nodes[:columns]
    nodes = nodes - TURN * np.floor((nodes - start + (0.5 - END_SLACK) * axis.widest_cell) / TURN)
    first = int(nodes.argmin())

    def fetch(window: Window) -> Array:
        begin, end = first + window[0].start, first + window[0].stop
        runs = slice(begin, min(end, columns)), slice(max(begin - columns, 0), end - columns)
        return np.ma.concatenate([array.fetch((run, *window[1:])) for run in runs if run.stop > run.start])

    axes = replace(axis, nodes=np.roll(nodes, -first)), *array.axes[1:]
    return replace(array, shape=(columns, *array.shape[1:]), fetch=fetch, axes=axes)


def repeats_meridian(array: GriddedArray, sphere: Sphere) -> bool:
    """Whether the last column of an array that goes round is its first again.

    Without coordinates, an odd number of columns says so, and so does a last column that has the first's values and
    not its neighbour's.
    """
    axis, columns = array.axes[LONGITUDE], array.shape[LONGITUDE]
    if axis.is_placed:
        return _columns_round(axis) < columns
    if columns % 2 or columns == sphere.columns:
        return columns != sphere.columns
    first, before, last = (_column(array, k) for k in (0, columns - 2, columns - 1))
    return _agree(last, first) and not _agree(last, before)


def check_depths(role: str, array: GriddedArray) -> None:
    for axis in array.axes[DEPTH:]:
        if re.match(UPWARD, axis.name, re.IGNORECASE) or (axis.unit and not metres_in(axis.unit)):
            raise InputError(
                f"the {role} ({array.title}) has {axis}, but on a sphere the third axis is the depth, as a length: "
                "select one level, or give depths, which are negative above the radius"
            )


def radius_warning(role: str, array: GriddedArray, sphere: Sphere) -> str | None:
    """If the radius is the Earth's in one unit, and the array's values or depths have another."""
    for unit in (length_in_speed(array.unit), *(axis.unit for axis in array.axes[DEPTH:])):
        own, is_earth = metres_in(unit), any(abs(sphere * each / EARTH - 1) < FLATTENED for each in (1.0, 1e3))
        if own and is_earth and abs(sphere * own / EARTH - 1) >= FLATTENED:
            return (
                f"the {role} ({array.title}) has lengths in {unit}, but the radius is {sphere:.8g}. No unit is "
                f"converted: use one for speeds, depths and the radius, which -hj_sphere (in Python, sphere) sets"
            )
    return None


def _columns_round(axis: Axis) -> int:
    """The number of different meridians if the nodes go round, and else 0."""
    nodes, slack = np.array(axis.nodes), END_SLACK * axis.widest_cell
    if nodes[-1] - nodes[0] + axis.widest_cell < TURN - slack:
        return 0
    return int(np.count_nonzero(nodes < nodes[0] + TURN - slack))


def _column(array: GriddedArray, index: int) -> Array:
    return array.read((slice(index, index + 1), *(slice(0, n) for n in array.shape[1:])))


def _agree(one: Array, other: Array) -> bool:
    return np.allclose(one, other, 1e-9, 1e-9 * np.abs(one[np.isfinite(one)]).max(initial=0.0), equal_nan=True)
