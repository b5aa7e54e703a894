"""A grid on a box, with evenly spaced or graded nodes on each axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hjpetsc.grids.sphere import DEGREE, DEPTH, LATITUDE, LONGITUDE, POLE, TURN, Rows, Sphere

Array = NDArray[Any]
Box = tuple[tuple[float, float], ...]
Window = tuple[slice, ...]

STENCIL_WIDTH = 2
MIN_NODES = 2 * STENCIL_WIDTH + 1
MAX_DIMENSIONS = 6
# Coordinates within this share of a cell count as the same.
ON_NODE = 1e-9
# The nodes at a pole lie on a circle this share of a cell away from it, and those at the centre likewise. So no two
# coincide, and east and north have a meaning at each. A smaller circle would stall Newton's method on round-off.
OFF_POLE = 1e-2
# The share by which a cell may narrow from one side to the other, and still count as a rectangle.
TAPER = 0.1


@dataclass(frozen=True)
class Grid:
    """Nodes on a box. A periodic axis leaves out its upper end.

    `graded` is empty if all cells are alike, which on a `sphere` they never are. Otherwise it holds None for an even
    axis, and for the others the ends of all cells, as bytes so that a grid can be compared and hashed.

    `spans` and `steps` are in coordinates. `lengths`, `spacing` and `widest` are the same as lengths, where those are
    greatest. With `repeats`, the user sees the first meridian again at the upper end. With `regimes`, the last axis
    counts those, and is never resized or split.
    """

    box: Box
    shape: tuple[int, ...]
    periodic: tuple[bool, ...]
    graded: tuple[bytes | None, ...] = ()
    sphere: Sphere | None = None
    repeats: bool = False
    regimes: bool = field(default=False, compare=False)

    @classmethod
    def through(cls, box: Box, axes: Sequence[Array], periodic: Sequence[bool]) -> "Grid":
        """The grid with these increasing coordinates, which span the box."""
        even = cls(box, tuple(map(len, axes)), tuple(periodic))
        graded = []
        for axis, (given, regular) in enumerate(zip(axes, even.axes(), strict=True)):
            slack = ON_NODE * even.steps[axis] + 4 * np.spacing(np.abs(regular).max())
            ends = np.concatenate([[box[axis][0]], given[1 : even.cells[axis]], [box[axis][1]]], dtype=float)
            graded.append(None if np.abs(given - regular).max() <= slack else ends.tobytes())
        return replace(even, graded=tuple(graded)) if any(graded) else even

    def resized(self, shape: Sequence[int]) -> "Grid":
        """With other numbers of nodes, graded alike."""
        shape = (*shape[:-1], self.shape[-1]) if self.regimes else tuple(shape)
        even = Grid(self.box, shape, self.periodic, regimes=self.regimes)
        if not any(self.graded):
            return even.on(self.sphere, self.repeats)
        ratios = np.divide(self.cells, even.cells)
        axes = [self.position(axis, np.arange(n) * ratios[axis]) for axis, n in enumerate(shape)]
        return replace(even, graded=Grid.through(self.box, axes, self.periodic).graded).on(self.sphere, self.repeats)

    def on(self, sphere: Sphere | None, repeats: bool = False) -> "Grid":
        """The same coordinates on a sphere, or as plain lengths."""
        graded = self.graded if any(self.graded) else (None,) * (0 if sphere is None else self.dim)
        return replace(self, graded=graded, sphere=sphere, repeats=repeats)

    @property
    def shown(self) -> "Grid":
        """The coordinates that the user sees."""
        if not self.repeats:
            return self.on(None)
        shape, periodic = (self.shape[0] + 1, *self.shape[1:]), (False, *self.periodic[1:])
        return replace(self.on(None), shape=shape, periodic=periodic)

    def is_graded(self, axis: int) -> bool:
        """Whether the steps between an axis's coordinates may differ, the one across a pole included."""
        return bool(self.graded and self.graded[axis]) or any(self.caps(axis))

    def poles(self, axis: int) -> tuple[bool, ...]:
        """Whether each end of an axis goes on over a pole."""
        return self.sphere.poles if self.sphere and axis == LATITUDE else (False, False)

    def caps(self, axis: int) -> tuple[bool, ...]:
        """Whether it does so, and the pole lies beyond the last node."""
        return tuple(over and abs(end) < POLE for over, end in zip(self.poles(axis), self.box[axis], strict=True))

    @property
    def reaches_pole(self) -> bool:
        sphere = self.sphere
        latitudes = [sphere.whole(corner)[LATITUDE] for corner in zip(*self.box, strict=True)] if sphere else []
        return any(self.poles(LATITUDE)) or POLE in map(abs, latitudes)

    def over_poles(self, indices: Sequence[Array]) -> list[Array]:
        """Node numbers on each axis, which broadcast, with those past a pole taken to the opposite meridian."""
        if not any(self.poles(LATITUDE)):
            return list(indices)
        columns, rows, *others = indices
        mirrored = self._mirrored(rows)
        opposite = np.floor(self.index_of(LONGITUDE, self.position(LONGITUDE, columns) + TURN / 2) + 0.5 + ON_NODE)
        return [np.where(mirrored == rows, columns, opposite.astype(int)), mirrored, *others]

    def _mirrored(self, rows: Array) -> Array:
        (south, north), caps, last = self.poles(LATITUDE), self.caps(LATITUDE), self.cells[LATITUDE]
        return np.where(
            south & (rows < 0), -caps[0] - rows, np.where(north & (rows > last), 2 * last + caps[1] - rows, rows)
        )

    def off_poles(self, x: Rows) -> list[Any]:
        """The places of the points x[axis], as far as lengths go."""
        places, sphere = list(x), self.sphere
        if sphere and (axis := sphere.axis(LATITUDE)) is not None:
            margin = OFF_POLE * self._narrowest[axis]
            places[axis] = np.where(
                np.abs(np.abs(x[axis]) - POLE) < margin, np.sign(x[axis]) * (POLE - margin), x[axis]
            )
        if sphere and (axis := sphere.axis(DEPTH)) is not None:
            margin = OFF_POLE * self._narrowest[axis]
            places[axis] = np.where(np.abs(x[axis] - sphere) < margin, sphere - margin, x[axis])
        return places

    def is_sheared(self, x: Array) -> Array:
        """Whether the cells at the points x[axis, point] are too far from rectangles for oblique steps."""
        if not (self.sphere and self.sphere.has_map):
            return np.zeros(x.shape[1], bool)
        return np.abs(np.tan(x[LATITUDE] * DEGREE)) * (self.steps[LATITUDE] * DEGREE) > TAPER

    def scale_factors(self, x: Rows) -> Array:
        """[axis, point or 1]: the length of a unit of each coordinate, at the points x[axis, point]."""
        if self.sphere is None:
            return np.ones((self.dim, 1))
        return np.array(np.broadcast_arrays(*x, *self.sphere.scale_factors(self.off_poles(x)))[self.dim :])

    @property
    def dim(self) -> int:
        return len(self.shape)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def cells(self) -> tuple[int, ...]:
        return tuple(n - (not wraps) for n, wraps in zip(self.shape, self.periodic, strict=True))

    @cached_property
    def spans(self) -> tuple[float, ...]:
        return tuple(high - low for low, high in self.box)

    @cached_property
    def steps(self) -> tuple[float, ...]:
        """On a graded axis, the mean."""
        return tuple(span / cells for span, cells in zip(self.spans, self.cells, strict=True))

    @cached_property
    def lengths(self) -> tuple[float, ...]:
        return self._as_lengths(self.spans)

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        return self._as_lengths(self.steps)

    @cached_property
    def widest(self) -> tuple[float, ...]:
        """The longest cell on each axis."""
        steps = [self._cell_steps(axis).max() for axis in range(self.dim - self.regimes)]
        return self._as_lengths(steps + [0.0] * self.regimes)

    @cached_property
    def _narrowest(self) -> list[float]:
        return [self._cell_steps(axis).min() for axis in range(self.dim)]

    def _cell_steps(self, axis: int) -> Array:
        ends = self.graded[axis] if self.graded else None
        return np.diff(np.frombuffer(ends)) if ends else np.array(self.steps[axis])

    def _as_lengths(self, extents: Sequence[float]) -> tuple[float, ...]:
        if self.sphere is None:
            return tuple(map(float, extents))
        # Nearest to the equator, and at the top.
        point = [
            np.clip(-np.inf if k == DEPTH else 0, *ends) for k, ends in zip(self.sphere.kept, self.box, strict=True)
        ]
        return tuple(map(float, np.multiply(extents, self.sphere.scale_factors(point))))

    @property
    def diagonal(self) -> float:
        return math.hypot(*self.widest)

    def position(self, axis: int, index: Array) -> Array:
        """The coordinate at node numbers, which may be fractions. Past an end the nodes repeat, or are mirrored."""
        (low, high), cells = self.box[axis], self.cells[axis]
        if not self.is_graded(axis):
            return np.where(index == cells, high, low + index * self.steps[axis])
        return self._carried(axis, index, *self._knots(axis))

    def index_of(self, axis: int, x: Array) -> Array:
        """The inverse of `position`."""
        if not self.is_graded(axis):
            return (x - self.box[axis][0]) / self.steps[axis]
        return self._carried(axis, x, *self._knots(axis)[::-1])

    def _knots(self, axis: int) -> tuple[Array, Array]:
        """The numbers and coordinates of the ends of all cells. A pole that has no node counts as half a step on."""
        numbers, (south, north) = np.arange(self.cells[axis] + 1.0), self.caps(axis)
        ends = np.frombuffer(given) if (given := self.graded[axis]) else np.linspace(*self.box[axis], numbers.size)
        if south or north:
            kept = slice(1 - south, None if north else -1)
            return np.hstack([-0.5, numbers, numbers[-1] + 0.5])[kept], np.hstack([-POLE, ends, POLE])[kept]
        return numbers, ends

    def _carried(self, axis: int, values: Array, known: Array, wanted: Array) -> Array:
        periodic, span = self.periodic[axis], known[-1] - known[0]
        turns = np.where(values == known[-1], 0, np.floor((values - known[0]) / span))
        within, mirrored = values - turns * span, (turns % 2 == 1) & (not periodic)
        found = np.interp(np.where(mirrored, known[0] + known[-1] - within, within), known, wanted)
        return np.where(mirrored, wanted[0] + wanted[-1] - found, found) + turns * (wanted[-1] - wanted[0])

    def axes(self, window: Window | None = None) -> list[Array]:
        """The coordinates along each axis, of all nodes or of those in `window`."""
        parts = window or tuple(slice(0, n) for n in self.shape)
        return [self.position(axis, np.arange(part.start, part.stop)) for axis, part in enumerate(parts)]

    def coordinates(self, window: Window) -> Array:
        """[axis, node], read-only, with the nodes of `window` counted along the first axis fastest."""
        return all_points(self.axes(window))

    def __str__(self) -> str:
        return " x ".join(map(str, self.shape))


def all_points(axes: Sequence[Array]) -> Array:
    """[axis, node], read-only: every combination of the coordinates, along the first axis fastest."""
    x = np.empty((len(axes), *map(len, axes[::-1])))
    for axis, values in enumerate(axes):
        x[axis] = values.reshape(-1, *[1] * axis)
    x = x.reshape(len(axes), x[0].size)
    x.flags.writeable = False
    return x


def window_shape(window: Window) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in window)
