"""A quantity over the box, given as a function of x, a number, an array or a file."""

import copy
import itertools
import numbers
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import grid_through
from hjpetsc.grids.grid import Array, Grid, Window, window_shape
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.grids.resample import carry_mask, interpolate, lagrange
from hjpetsc.problem.opening import opened


def per_node(result: Any, nodes: int, role: str) -> Array:
    """What a user's function returned, as one real number for each of `nodes` nodes."""
    if type(result) is np.ndarray and result.shape == (nodes,) and result.dtype == float:
        return result
    if isinstance(result, float):
        return np.ndarray(nodes, float, struct.pack("d", result), 0, (0,))
    try:
        values = np.asarray(result)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        found = "complex values" if values.dtype.kind == "c" else f"a {type(result).__name__}"
        raise InputError(f"{role} must return real numbers, but returned {found}")
    if values.shape not in ((), (nodes,), (1, nodes)):
        raise InputError(
            f"{role} returned the shape {values.shape} for {nodes} nodes: "
            f"it must return one value per node, shaped like x[0], or one number"
        )
    return np.broadcast_to(values.astype(float, copy=False), (1, nodes))[0]


def position(x: Array, where: Array) -> str:
    """The first of the points `x` that `where` marks, for a message."""
    return f"x = ({', '.join(f'{value:.6g}' for value in x[:, np.argmax(where)])})"


class Field:
    """Functions are evaluated where needed. Arrays hold node values that span the box, and are resampled.

    `stored` is the array as its source has it, and `data` as `placing` has arranged it in the box.
    """

    requirement = "a number"

    def __init__(self, source: Any, role: str) -> None:
        self.role = role
        self.function: Callable[[Array], Any] | None = None
        self.is_zero = isinstance(source, numbers.Real) and not source
        if callable(source):
            self.function = source
        elif isinstance(source, numbers.Real) or getattr(source, "shape", None) == ():
            self.function = lambda x: source
        self.stored = self.data = None if self.function else opened(source, self.kind)
        self.gave_box = False
        self.repeats = False  # whether `data` leaves out a last column that was the first meridian again
        self.warnings: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        """The role in one word, as options and files name it."""
        return self.role.rpartition(" ")[2]

    def classify(self, values: Array) -> tuple[Array, Array]:
        """Which values mean "nothing passes here", and which are faults."""
        return np.zeros(values.shape, bool), np.isnan(values)

    def check_dimension(self, grid: Grid) -> None:
        shape = None if self.data is None else self._array(grid).shape
        if shape is not None and (len(shape) != grid.dim or min(shape) < 2):
            raise self.wrong_shape(grid.dim)

    def wrong_shape(self, dim: int) -> InputError:
        assert self.stored is not None
        return InputError(
            f"{self.role} ({self.stored.name}) has the shape {self.stored.shape}, "
            f"but needs at least 2 nodes on each of the box's {dim} axes"
        )

    def check_not_cells(self, grid: Grid) -> None:
        shape = None if self.data is None or self._array(grid).is_placed else self._array(grid).shape
        if shape != grid.shape and shape in (grid.cells, tuple(n - 1 for n in grid.shape)):
            raise InputError(
                f"{self.role} has the shape {shape}, one short of the {grid} grid on each axis: these look like "
                f"cell values. Give values at the nodes, boundary included, or solve on a grid of the array's shape"
            )

    def evaluate(self, x: Array) -> Array:
        """A function's values at the points `x`, of shape (dim, m)."""
        return self._call(x)[0]

    def on_nodes(self, grid: Grid, window: Window, x: Array) -> tuple[Array, Array, Array]:
        """Flat values at the nodes `x` of `window`, then masks of the closed and the faulty nodes."""
        if self.data is None:
            values, masked = self._call(x)
            closed, faulty = self.classify(values)
            return values, closed | masked, faulty & ~masked
        array, source, grid = self._array(grid), self.grid_of_data(grid), grid.on(None)
        results = (
            interpolate(lambda indices: self._read(array, indices)[0], source, grid, window),
            carry_mask(lambda indices: self._read(array, indices)[1], source, grid, window),
            carry_mask(lambda indices: self._read(array, indices)[2], source, grid, window),
        ) if source != grid else self._read_window(array, window)  # fmt: skip
        return tuple(result.ravel("F") for result in results)  # type: ignore[return-value]

    def mask(self, grid: Grid, window: Window, x: Array) -> Array:
        """Where the field is true, at the nodes `x` of `window`."""
        if self.data is None:
            return self._truth(self.evaluate(x))
        array, source, grid = self._array(grid), self.grid_of_data(grid), grid.on(None)

        def read(part: Window) -> Array:
            values, missing = array.read_with_mask(part)
            return np.where(missing & np.isnan(values), 0.0, values)

        truth = carry_mask(lambda indices: self._truth(_outer(read, indices)), source, grid, window)
        return truth.ravel("F")

    def near(self, grid: Grid, x: Array) -> Array:
        """Values at a few points close together. Of an array, only the part around them is read."""
        if self.data is None:
            return self.evaluate(x)
        source = self.grid_of_data(grid)
        rules = [lagrange(source, axis, along, 2) for axis, along in enumerate(_places(source, grid, x))]
        needed = [np.unique(indices) for indices, _, _ in rules]
        values = self._read(self._array(grid), needed)[0]
        total = share = np.zeros(x.shape[1])
        for corner in itertools.product((0, 1), repeat=grid.dim):
            picks = list(zip(corner, rules, needed, strict=True))
            value = values[tuple(np.searchsorted(listed, rule[0][k]) for k, rule, listed in picks)]
            weight = np.prod([rule[1][k] for k, rule, _ in picks], axis=0) * ~np.isnan(value)
            total, share = total + weight * np.nan_to_num(value), share + weight
        with np.errstate(invalid="ignore"):
            return total / share

    def nearest(self, grid: Grid, x: Array) -> tuple[float, bool]:
        """The value at one point, or at the array's node nearest to it, and whether that is missing."""
        if self.data is None:
            values, missing = self._call(x)
        else:
            source = self.grid_of_data(grid)
            node = [round(along[0]) % n for along, n in zip(_places(source, grid, x), source.shape, strict=True)]
            values, missing = self._array(grid).read_with_mask(tuple(slice(index, index + 1) for index in node))
        return float(values.flat[0]), bool(missing.flat[0])

    def _array(self, grid: Grid) -> GriddedArray:
        assert self.data is not None
        return self.data.squeezed(grid.dim)

    def grid_of_data(self, grid: Grid) -> Grid:
        """Without coordinates, an array of the grid's shape holds the values at its nodes, and any other is even."""
        array = self._array(grid)
        usual = grid.on(None) if array.shape == grid.shape else Grid(grid.box, array.shape, grid.periodic)
        return grid_through(array.axes, grid.box, grid.periodic) or usual

    def _truth(self, values: Array) -> Array:
        if not np.isin(values, (0, 1)).all():
            odd = values[~np.isin(values, (0, 1))].flat[0]
            raise InputError(
                f"{self.role} must be true or false at each node, but holds {odd:g}. "
                f"For a level-set function phi, give phi <= 0"
            )
        return values != 0

    def _call(self, x: Array) -> tuple[Array, Array]:
        assert self.function is not None
        nodes = x.shape[1]
        if not nodes:
            return np.zeros(0), np.zeros(0, bool)
        with np.errstate(all="ignore"):
            result = self.function(x)
        values = per_node(result, nodes, self.role)
        return values, np.broadcast_to(np.ma.getmask(result), (1, nodes))[0]

    def _read_window(self, array: GriddedArray, window: Window) -> tuple[Array, Array, Array]:
        values, masked = array.read_with_mask(window)
        closed, faulty = self.classify(values)
        values[closed | faulty | masked] = np.nan
        return values, closed | masked, faulty & ~masked

    def _read(self, array: GriddedArray, indices: Sequence[Array]) -> Array:
        return _outer(lambda window: np.stack(self._read_window(array, window)), indices, lead=(3,))


def _places(source: Grid, grid: Grid, x: Array) -> list[Array]:
    """The points in an array's node numbers. Its last row holds up to a pole."""
    within = [np.clip(along, *grid.box[axis]) if any(grid.caps(axis)) else along for axis, along in enumerate(x)]
    return [source.index_of(axis, along) for axis, along in enumerate(within)]


def as_field(source: Any, role: str) -> Field:
    # A copy, since each problem lines its arrays up with its own box.
    return copy.copy(source) if isinstance(source, Field) else Field(source, role)


def _outer(read: Callable[[Window], Array], indices: Sequence[Array], lead: tuple[int, ...] = ()) -> Array:
    """Values on the outer product of sorted indices. A periodic axis may wrap, so it is read in two runs."""
    result = np.empty(lead + tuple(index.size for index in indices))
    if not result.size:
        return result
    runs = []
    for index in indices:
        cut = int(np.argmax(np.diff(index, prepend=index[0])))
        runs.append([part for part in (slice(0, cut), slice(cut, index.size)) if part.stop])
    for parts in itertools.product(*runs):
        picked = [index[part] for index, part in zip(indices, parts, strict=True)]
        window = tuple(slice(int(index[0]), int(index[-1]) + 1) for index in picked)
        values = read(window)
        if window_shape(window) != window_shape(parts):
            within: Any = (..., *np.ix_(*(index - index[0] for index in picked)))
            values = values[within]
        place: Any = (..., *parts)
        result[place] = values
    return result
