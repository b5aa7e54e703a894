"""A box in longitude, latitude and depth: which sphere it lies on, and where it closes on itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hjpetsc.checks import positive
from hjpetsc.errors import InputError
from hjpetsc.grids.axes import END_SLACK
from hjpetsc.grids.grid import Array, Box
from hjpetsc.grids.sphere import DEPTH, LATITUDE, LONGITUDE, POLE, TURN, Sphere
from hjpetsc.problem.fields import Field
from hjpetsc.problem.placing.alignment import LOOSE_KINDS
from hjpetsc.problem.placing.geographic import box_on_nodes, geographic, implied_radius, lies_on

Pairs = tuple[tuple[str, str], ...]
# The last row's cells reach a pole that is no more than this share of a cell away. A Gaussian grid's is at 0.77.
POLAR_CELL = 0.8
# Of a degree.
ROUND_OFF = 1e-9


def on_sphere(radius: Any, box: Box, faces: Pairs, fields: Sequence[Field]) -> tuple[Sphere | None, Box, Pairs]:
    """The sphere that is given or that an array implies, and the box and its faces on it."""
    arrays = [field.stored for field in sorted(fields, key=lambda f: f.kind in LOOSE_KINDS) if field.stored is not None]
    if radius is None:
        lead = next((array for array in arrays if array.is_geographic), None)
        if lead is None or any(array.spacing_given for array in arrays) or not lies_on(lead, box):
            return None, box, faces
        radius = implied_radius(lead)
    sphere = _sphere(radius, len(box))
    cells = np.zeros((len(box), 2))
    if lead := next(filter(None, (geographic(array, box, sphere) for array in arrays)), None):
        box = box_on_nodes(lead, box)
        cells[:2] = [np.diff(np.array(axis.nodes))[[0, -1]] for axis in lead.axes[:2]]
    elif arrays and len(shape := arrays[0].squeezed(len(box)).shape) == len(box):
        cells += (np.ptp(box, axis=1) / np.maximum(np.subtract(shape, 1), 1))[:, None] * np.greater(shape, 1)[:, None]
    _check_box(sphere, box)
    return closed(sphere, box, faces, cells)


def closed(sphere: Sphere, box: Box, faces: Pairs, cells: Array) -> tuple[Sphere, Box, Pairs]:
    """Joined where the box goes round, or would with one more cell. `cells[axis, end]` are their sizes, or 0."""
    ends, pairs, poles, columns = list(box), list(faces), [False, False], sphere.columns
    if LONGITUDE in sphere.kept:
        low, high = box[LONGITUDE]
        gaps = np.abs(TURN - (high - low) - np.array([0, cells[LONGITUDE].mean()]))
        if gaps.min() <= END_SLACK * cells[LONGITUDE].mean() + ROUND_OFF:
            ends[LONGITUDE], pairs[LONGITUDE] = (low, low + TURN), ("periodic", "periodic")
            columns = round(TURN / cells[LONGITUDE].mean()) if gaps.argmin() else columns
            if LATITUDE in sphere.kept:
                gaps = POLE - np.multiply(box[LATITUDE], (-1, 1))
                poles = ((gaps <= POLAR_CELL * cells[LATITUDE]) | sphere.poles & (gaps < POLE)).tolist()
    if any(face == ("periodic",) * 2 and k != LONGITUDE for k, face in zip(sphere.kept, pairs, strict=True)):
        raise InputError("on a sphere only the longitude can be periodic")
    if any(poles):
        pairs[LATITUDE] = ("pole" if poles[0] else faces[LATITUDE][0], "pole" if poles[1] else faces[LATITUDE][1])
    return Sphere(sphere, sphere.plane, poles, columns), tuple(ends), tuple(pairs)


def points_on_sphere(sphere: Sphere, points: Array, box: Box, role: str) -> tuple[Array, Box]:
    """The (m, dim) points on the box's turn of longitude, and the box with the poles that it closes over."""
    _, latitude, depth = (np.broadcast_to(row, len(points)) for row in sphere.whole(points.T))
    for beyond, cause in (
        (np.abs(latitude) > POLE + ROUND_OFF, "a latitude beyond 90 degrees: give the longitude first"),
        (depth > sphere, f"a depth beyond the radius, {sphere:g}"),
    ):
        if beyond.any():
            raise InputError(f"the {role} {tuple(points[np.argmax(beyond)].tolist())} has {cause}")
    ends = list(box)
    if any(sphere.poles):
        ends[LATITUDE] = (-POLE if sphere.poles[0] else box[LATITUDE][0], POLE if sphere.poles[1] else box[LATITUDE][1])
    if LONGITUDE in sphere.kept:
        (low, high), given, points = box[LONGITUDE], points[:, LONGITUDE], points.copy()
        with np.errstate(invalid="ignore"):
            turned = given - TURN * np.rint((given - (low + high) / 2) / TURN)
        # A pole is on every meridian.
        turned = np.where(np.abs(latitude) == POLE, np.clip(turned, low, high), turned)
        points[:, LONGITUDE] = np.where(
            np.abs(turned - (low + high) / 2) <= (high - low) / 2 + ROUND_OFF, turned, given
        )
    return points, tuple(ends)


def _sphere(radius: Any, dim: int) -> Sphere:
    if isinstance(radius, Sphere) and len(radius.kept) == dim:
        return radius
    if dim not in (2, 3):
        raise InputError(f"on a sphere the box has longitude, latitude and perhaps depth, but this one has {dim} axes")
    return Sphere(positive(radius, "sphere, the radius,"), (None, None, None if dim == 3 else 0.0))


def _check_box(sphere: Sphere, box: Box) -> None:
    (west, south, top), (east, north, bottom) = map(sphere.whole, zip(*box, strict=True))
    if max(-south, north) > POLE:
        raise InputError(
            f"the latitudes run from {south:g} to {north:g}, which is beyond 90 degrees: on a sphere, axis 0 is the "
            "longitude and axis 1 the latitude"
        )
    if east - west > TURN + ROUND_OFF:
        raise InputError(f"the longitudes run from {west:g} to {east:g}, which is more than 360 degrees")
    if bottom > sphere or top == sphere:
        raise InputError(f"the depth {bottom:g} lies beyond the radius, {sphere:g}: give both in one unit")
    if DEPTH not in sphere.kept and LATITUDE not in sphere.kept and abs(north) == POLE:
        raise InputError("the box is a single point, since it lies at a pole")
