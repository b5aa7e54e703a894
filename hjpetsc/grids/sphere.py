"""Longitude and latitude in degrees, and depth below a radius. Vectors point east, north and down."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

LONGITUDE, LATITUDE, DEPTH = range(3)
TURN, POLE = 360.0, 90.0
DEGREE = math.pi / 180
# The mean radius, in metres.
EARTH = 6_371_000.0

# Rows of coordinates or components, which broadcast against each other.
Rows = Sequence[Any] | np.ndarray[Any, Any]


class Sphere(float):
    """A radius. `plane` has None for each of longitude, latitude and depth that is an axis, and else its value.

    `poles` says whether the south and the north end of the latitudes join the opposite meridian. `columns` is the
    number of meridians of a box that was closed by adding a cell, so that they are known to differ, or else 0.
    """

    plane: tuple[float | None, ...]
    poles: tuple[bool, ...]
    columns: int

    def __new__(
        cls,
        radius: float,
        plane: Sequence[float | None] = (None, None, 0.0),
        poles: Sequence[bool] = (False, False),
        columns: int = 0,
    ) -> "Sphere":
        sphere = super().__new__(cls, radius)
        sphere.plane, sphere.poles, sphere.columns = tuple(plane), tuple(poles), columns
        return sphere

    @property
    def kept(self) -> list[int]:
        """The coordinate on each axis."""
        return [k for k, at in enumerate(self.plane) if at is None]

    @property
    def has_map(self) -> bool:
        """Whether both longitude and latitude are axes."""
        return self.kept[:2] == [LONGITUDE, LATITUDE]

    def axis(self, coordinate: int) -> int | None:
        return self.kept.index(coordinate) if coordinate in self.kept else None

    def restricted(self, axes: Sequence[int], point: Rows) -> "Sphere":
        """To some of its axes, through `point`."""
        kept = [self.kept[axis] for axis in axes]
        plane = [None if k in kept else float(at) for k, at in enumerate(self.whole(point))]
        return Sphere(self, plane, self.poles if {LONGITUDE, LATITUDE} <= set(kept) else (False, False), self.columns)

    def whole(self, x: Rows) -> list[Any]:
        """Longitude, latitude and depth, from the coordinates on the axes."""
        rows = iter(x)
        return [next(rows) if at is None else at for at in self.plane]

    def scale_factors(self, x: Rows) -> list[Any]:
        """The length of a unit of each axis's coordinate."""
        _, latitude, depth = self.whole(x)
        arc = (self - depth) * DEGREE
        factors = arc * np.abs(np.cos(latitude * DEGREE)), arc, 1.0
        return [factors[k] for k in self.kept]

    def cartesian(self, x: Rows) -> np.ndarray[Any, Any]:
        longitude, latitude, depth = self.whole(x)
        longitude, latitude, radius = longitude * DEGREE, latitude * DEGREE, self - depth
        ring = radius * np.cos(latitude)
        parts = ring * np.cos(longitude), ring * np.sin(longitude), radius * np.sin(latitude)
        return np.array(np.broadcast_arrays(*parts))

    def chord(self, origin: Rows, x: Rows) -> list[Any]:
        """The straight line from `origin` to `x`, in the three directions at the origin. `x` may be complex."""
        (longitude, latitude, depth), start = self.whole(x), self.whole(origin)
        turn, rise = (longitude - start[LONGITUDE]) * DEGREE, (latitude - start[LATITUDE]) * DEGREE
        ring, radius, own = np.cos(latitude * DEGREE), self - depth, start[LATITUDE] * DEGREE
        # Versines keep the digits of a short chord.
        inward, sag = ring * (2 * np.sin(turn / 2) ** 2), 2 * np.sin(rise / 2) ** 2
        east, north = radius * ring * np.sin(turn), radius * (np.sin(rise) + np.sin(own) * inward)
        down = radius * (sag + np.cos(own) * inward) + (depth - start[DEPTH])
        return list(np.broadcast_arrays(east, north, down))

    def path_length(self, chord: Rows) -> Any:
        """Of the shortest path between a chord's ends: the chord itself if there is a depth axis, and else the arc."""
        east, north, down = chord
        if (depth := self.plane[DEPTH]) is None:
            return np.sqrt(east * east + north * north + down * down)
        return (self - depth) * np.arctan2(np.sqrt(east * east + north * north), self - depth - down)

    def distance(self, origin: Rows, x: Rows) -> Any:
        return self.path_length(self.chord(origin, x))

    def moved(self, x: Rows, offsets: Rows) -> np.ndarray[Any, Any]:
        """The points that short offsets along the axes lead to, perhaps over a pole."""
        longitude, latitude, depth = self.whole(x)
        rows = iter(offsets)
        east, north, down = (next(rows) if at is None else 0.0 for at in self.plane)
        if not self.has_map:
            return np.array([at + by / scale for at, by, scale in zip(x, offsets, self.scale_factors(x), strict=True)])
        radius, cosine, sine = self - depth, np.cos(latitude * DEGREE), np.sin(latitude * DEGREE)
        outward, polar = radius * cosine - north * sine, radius * sine + north * cosine
        turn, latitude = np.arctan2(east, outward), np.arctan2(polar, np.hypot(east, outward))
        return np.array([longitude + turn / DEGREE, latitude / DEGREE, depth + down][: len(self.kept)])

    def seen_from(self, x: Rows, origin: Rows, vector: Rows) -> list[Any]:
        """A vector in the three directions at `origin`, in those at `x`."""
        (longitude, latitude, _), start = self.whole(x), self.whole(origin)
        turn, latitude, own = (longitude - start[LONGITUDE]) * DEGREE, latitude * DEGREE, start[LATITUDE] * DEGREE
        east, north, down = vector
        outward, polar = -north * np.sin(own) - down * np.cos(own), north * np.cos(own) - down * np.sin(own)
        cosine, sine = np.cos(turn), np.sin(turn)
        east, outward = east * cosine - outward * sine, outward * cosine + east * sine
        cosine, sine = np.cos(latitude), np.sin(latitude)
        return [east, polar * cosine - outward * sine, -outward * cosine - polar * sine]


def goes_round(sphere: Sphere | None, box: Sequence[Sequence[float]]) -> bool:
    """Whether axis 0 holds a whole turn of longitude."""
    return sphere is not None and LONGITUDE in sphere.kept and math.isclose(box[0][1] - box[0][0], TURN)
