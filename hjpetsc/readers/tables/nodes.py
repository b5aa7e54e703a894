"""Tables with a node on each line: its coordinates and its values. The lines may come in any order."""

import math
from collections.abc import Sequence

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import Axis, X, Y, Z, direction_of, order_in_space
from hjpetsc.grids.grid import MAX_DIMENSIONS, ON_NODE, Array
from hjpetsc.grids.gridded import GriddedArray, with_gaps
from hjpetsc.grids.units import unit_in
from hjpetsc.readers.keywords import give
from hjpetsc.readers.tables.headers import column_names, count_coordinates, is_label
from hjpetsc.readers.tables.rows import Dialect, Row
from hjpetsc.readers.tables.values import read_values
from hjpetsc.readers.variables import SOLUTION_FIELDS, choose_dataset, with_rivals


class Lattice:
    """The distinct values in columns of coordinates, and each row's place among them."""

    def __init__(self, columns: Array) -> None:
        self.nodes, self.indices = zip(*map(_distinct, columns.T), strict=True)
        self.shape = tuple(map(len, self.nodes))
        self.size = math.prod(self.shape)

    def repeated_rows(self) -> tuple[int, int] | None:
        """Two rows that give the same node."""
        order = np.lexsort(self.indices)
        same = np.all([np.diff(index[order]) == 0 for index in self.indices], axis=0)
        return (int(order[same.argmax()]), int(order[same.argmax() + 1])) if same.any() else None

    @property
    def is_full(self) -> bool:
        return self.size == len(self.indices[0]) and self.repeated_rows() is None


def node_list(
    dialect: Dialect, names: list[str], rows: list[Row], values: Array, dataset: str | None
) -> GriddedArray | None:
    """None if neither the names nor the numbers show columns of coordinates."""
    if len(names) != values.shape[1] or not all(map(is_label, names)):
        names = [str(column + 1) for column in range(values.shape[1])]
    columns = len(rows) > 1 and (_named_coordinates(names, values) or _unnamed_coordinates(values))
    if not columns:
        return None
    unplaced = ~np.isfinite(values[:, columns]).all(axis=1)
    if unplaced.any():
        raise InputError(f"{dialect.place(rows[unplaced.argmax()])}: a coordinate is not finite")
    lattice = Lattice(values[:, columns])
    axes = [_axis(names[column], k, lattice.nodes[k]) for k, column in enumerate(columns)]
    _check_lattice(dialect, rows, lattice, axes)
    others = {names[column]: column for column in range(len(names)) if column not in columns}
    key = choose_dataset(dialect.name, dataset, list(others), list(others))
    grid = np.full(lattice.shape, np.nan)
    grid[lattice.indices] = values[:, others[key]]
    fetch, unit = with_gaps(grid).__getitem__, unit_in(key)
    array = GriddedArray(dialect.name, grid.shape, grid.dtype, fetch, tuple(axes), True, f"column {key}", unit)
    return with_rivals(array.view(order_in_space(axes)), dataset, list(others), others)


def axes_of_skipped(
    dialect: Dialect,
    lines: list[str],
    rows: list[Row],
    margin: int,
    decimal: str | None,
    shape: tuple[int, ...],
    order: str | None,
) -> tuple[Axis, ...]:
    """What the skipped columns say, if they are coordinates, about the shape that the caller gives to the rest."""
    if margin != len(shape) or margin < 2 or min(shape) < 2:
        return ()
    try:
        columns = read_values(dialect, rows, 0, decimal, wrapped=False)[:, :margin]
    except InputError:  # they are labels
        return ()
    if not np.isfinite(columns).all() or not (lattice := Lattice(columns)).is_full:
        return ()
    names, axes = column_names(dialect, lines, [], rows[0], 0), {}
    for k, (nodes, index) in enumerate(zip(lattice.nodes, lattice.indices, strict=True)):
        index = index.reshape(shape, order="F" if order == "F" else "C")
        varying = [axis for axis in range(margin) if np.diff(index, axis=axis).any()]
        if len(varying) != 1:
            raise InputError(
                f"{dialect.name}: its lines do not run through the shape {shape} in order, so the values would be "
                "scrambled: leave out shape and skip_columns, and the coordinates place each value"
            )
        along = np.moveaxis(index, varying[0], 0).reshape(shape[varying[0]], -1)[:, 0]
        axes[varying[0]] = _axis(names[k] if k < len(names) else "", k, nodes[along])
    return tuple(axes[axis] for axis in range(margin))


def _distinct(column: Array) -> tuple[Array, Array]:
    """Values that differ only by round-off count as one."""
    values, index = np.unique(column, return_inverse=True)
    is_new = np.diff(values, prepend=-np.inf) > ON_NODE * np.ptp(values)
    return values[is_new], (np.cumsum(is_new) - 1)[index]


def _named_coordinates(names: list[str], values: Array) -> list[int]:
    if not count_coordinates(names):
        return []
    columns = [column for column, name in enumerate(names) if direction_of(name) in (X, Y, Z)]
    heights = [column for column in columns if direction_of(names[column]) == Z]
    plane = [column for column in columns if column not in heights]
    if len(columns) == len(names):
        columns.remove(heights[-1] if heights else columns[-1])
    elif heights and len(plane) == 2 and np.isfinite(values[:, plane]).all():
        # A height that x and y determine is a value.
        is_surface = np.ptp(values[:, heights[0]]) != 0 and Lattice(values[:, plane]).repeated_rows() is None
        columns = plane if is_surface else columns
    if len({direction_of(names[column]) for column in columns}) < len(columns):
        return []
    # One coordinate beside many columns is the edge of a grid, unless they are the fields of a saved solution.
    if len(columns) == 1 and len(names) > 2 and not set(names) >= SOLUTION_FIELDS:
        return []
    return columns


def _unnamed_coordinates(values: Array) -> list[int]:
    """The first columns, if they list every node of a grid once. Values do that by chance only in tiny tables."""
    for count in range(2, min(values.shape[1] - 1, MAX_DIMENSIONS) + 1):
        if not np.isfinite(values[:, :count]).all() or (lattice := Lattice(values[:, :count])).size > len(values):
            break
        if lattice.is_full and sorted(lattice.shape)[-2] > 1 and max(lattice.shape) > 2:
            return list(range(count))
    return []


def flawed_list_warning(dialect: Dialect, rows: list[Row], values: Array) -> str | None:
    """Three unnamed columns that all but list a grid's nodes pass for a grid three nodes wide."""
    points = values[np.isfinite(values[:, :2]).all(axis=1), :2] if values.shape[1] == 3 else values[:0]
    if len(points) < 10 or min((lattice := Lattice(points)).shape) < 3 or lattice.size > 1.5 * len(points):
        return None
    if np.unique(np.ravel_multi_index(lattice.indices, lattice.shape)).size < 0.9 * len(rows):
        return None
    return (
        f"{dialect.place(rows[0])}: the columns were read as values, but can be x, y and a value, with some nodes "
        f"missing or repeated: put a line of names such as x, y, speed above them, or {give('skip_columns', 0)}"
    )


def _axis(name: str, column: int, nodes: Array) -> Axis:
    return Axis.named(name if is_label(name) and name else "xyz"[column : column + 1], nodes)


def _check_lattice(dialect: Dialect, rows: list[Row], lattice: Lattice, axes: Sequence[Axis]) -> None:
    """Nodes may be left out of an even grid. On an uneven one, a gap is more likely a mistyped coordinate."""
    names = ", ".join(axis.name for axis in axes)
    as_values = f"or {give('skip_columns', 0)} if every column holds values"
    if repeated := lattice.repeated_rows():
        first, second = (rows[index] for index in repeated)
        raise InputError(f"{dialect.place(second)} repeats the {names} of line {first.line}: delete one, {as_values}")
    if lattice.size > len(rows) and (lattice.size > 2 * len(rows) or not all(axis.is_even for axis in axes)):
        loneliest = np.min([np.bincount(index)[index] for index in lattice.indices], axis=0).argmin()
        raise InputError(
            f"{dialect.name}: its {len(rows)} points do not fill the {' x '.join(map(str, lattice.shape))} grid of "
            f"their {names}, and line {rows[loneliest].line} fits it least: correct that line, interpolate scattered "
            f"points onto a grid, list missing nodes with nan, {as_values}"
        )
