"""What a file says about an axis of its array: a name, a direction in space, and where the nodes are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hjpetsc.grids.grid import Array, Box, Grid
from hjpetsc.grids.sphere import TURN
from hjpetsc.grids.units import metres_in, unit_in

X, Y, Z, NOT_SPACE = range(4)
USUAL_NAMES = {
    X: "x|xc|nx|r?lon|long|longitude|east|easting|west_east|projection_x",
    Y: "y|yc|ny|r?lat|latitude|north|northing|south_north|projection_y",
    Z: "z|zc|nz|depth|height|alt|altitude|elevation|lev|level|bottom_top",
    NOT_SPACE: "time|valid_time|band",
}
# Shares of a cell. Files round their coordinates, and people round the spacing that they type.
EVEN_SLACK = 1e-3
END_SLACK = 1e-2
DEGREES = ("deg", "°")
# The unit of a map that names none, but has cells smaller than 1 and would fit the globe.
MAYBE_DEGREES = "(perhaps degrees)"


def direction_of(name: str) -> int | None:
    """X, Y, Z or NOT_SPACE for a usual name, which a unit or a remark may follow."""
    for direction, names in USUAL_NAMES.items():
        if re.fullmatch(rf"(?:{names})(?:[ _(\[/].*)?", name, re.IGNORECASE):
            return direction
    return None


@dataclass(frozen=True, eq=False)
class Axis:
    """`sense` is 1 if the nodes ascend, -1 if they descend, and 0 if that is unknown or they do neither."""

    name: str = ""
    direction: int | None = None
    nodes: Array | None = None
    unit: str = ""
    sense: int = 0

    @classmethod
    def named(cls, name: str, nodes: Array | None = None, unit: str = "", direction: int | None = None) -> "Axis":
        direction = direction_of(name) if direction is None else direction
        if not unit and (metres_in(unit_in(name)) or unit_in(name).lower().startswith(DEGREES)):
            unit = unit_in(name)
        if not unit and re.match(r"r?(lon|lat)(g|gitude|itude)?(?![a-z])", name, re.IGNORECASE):
            unit = "degrees"
        if nodes is None:
            return cls(name, direction, None, unit)
        nodes = _unrounded(nodes)
        if direction == X and unit.lower().startswith(DEGREES) and np.isfinite(nodes).all():
            # Longitudes may start afresh at the date line, or at Greenwich.
            unwrapped = np.unwrap(nodes, period=TURN)
            nodes = unwrapped if np.ptp(np.sign(np.diff(nodes, prepend=nodes[:1]))) > 1 else nodes
        steps = np.diff(nodes) if np.isfinite(nodes).all() else np.zeros(1)
        return cls(name, direction, nodes, unit, 1 if (steps > 0).all() else -1 if (steps < 0).all() else 0)

    @property
    def is_placed(self) -> bool:
        return self.nodes is not None and self.sense != 0

    @property
    def is_even(self) -> bool:
        return self.nodes is None or is_even(self.nodes, EVEN_SLACK)

    @property
    def in_degrees(self) -> bool:
        return self.unit.lower().startswith((*DEGREES, MAYBE_DEGREES))

    @property
    def widest_cell(self) -> float:
        assert self.nodes is not None
        return float(np.abs(np.diff(self.nodes)).max())

    def in_unit(self, unit: str) -> "Axis":
        """Converted, if both units are known lengths."""
        own, other = metres_in(self.unit), metres_in(unit)
        if self.nodes is None or not own or not other or own == other:
            return self
        return replace(self, nodes=self.nodes * own / other, unit=unit)

    def picked(self, kept: range) -> "Axis":
        nodes = None if self.nodes is None else self.nodes[np.arange(kept.start, kept.stop, kept.step)]
        return replace(self, nodes=nodes, sense=self.sense * kept.step)

    def extent(self, periodic: bool = False) -> tuple[float, float]:
        """From the first node to the last, or to one cell beyond it on a periodic axis."""
        assert self.nodes is not None
        return float(self.nodes[0]), float(self.nodes[-1] + periodic * (self.nodes[-1] - self.nodes[-2]))

    def spans(self, low: float, high: float, periodic: bool = False) -> bool:
        if self.nodes is None or self.sense != 1 or self.nodes.size < 2:
            return False
        (first, last), cells = self.extent(periodic), np.diff(self.nodes)
        # No node tells the width of the cell that closes an uneven periodic axis.
        closes = self.nodes[-1] < high <= last + cells.max() if periodic and not self.is_even else False
        return bool(abs(first - low) <= END_SLACK * cells[0] and (closes or abs(last - high) <= END_SLACK * cells[-1]))

    def __str__(self) -> str:
        name = self.name or "an axis"
        if self.nodes is None:
            return name
        spacing = " out of order" if not self.sense else "" if self.is_even else " unevenly"
        return f"{name}{spacing} from {self.nodes[0]:.10g} to {self.nodes[-1]:.10g} {self.unit}".rstrip()


def is_even(nodes: Array, slack: float) -> bool:
    """Whether no node is further than `slack` cells from its place on an even axis."""
    cell = abs(nodes[-1] - nodes[0]) / max(nodes.size - 1, 1)
    return bool(np.abs(nodes - np.linspace(nodes[0], nodes[-1], nodes.size)).max() <= slack * cell)


def order_in_space(axes: Sequence[Axis]) -> list[int]:
    """The axes' numbers in the order x, y, z. Those with other names take the places that are left, in turn."""
    known = [axis.direction for axis in axes if axis.direction is not None]
    if len(set(known)) < len(known):
        return list(range(len(axes)))
    free = (place for place in range(2 * len(axes)) if place not in known)
    places = [next(free) if axis.direction is None else axis.direction for axis in axes]
    return sorted(range(len(axes)), key=places.__getitem__)


def grid_through(axes: Sequence[Axis], box: Box, periodic: Sequence[bool]) -> Grid | None:
    """The grid of these axes' nodes, or None unless they span the box."""
    if not all(axis.spans(*ends, wraps) for axis, ends, wraps in zip(axes, box, periodic, strict=True)):
        return None
    given = [axis.nodes for axis in axes if axis.nodes is not None]
    even = Grid(box, tuple(map(len, given)), tuple(periodic)).axes()
    return Grid.through(box, [even[k] if axis.is_even else given[k] for k, axis in enumerate(axes)], periodic)


def _unrounded(nodes: Array) -> Array:
    """As float64. Single precision would move the box's ends off a source, and make an even axis uneven."""
    if nodes.dtype.kind != "f" or nodes.itemsize >= 8 or nodes.size < 2 or not np.isfinite(nodes).all():
        return nodes.astype(float)
    first, last = (float(str(end)) for end in (nodes[0], nodes[-1]))
    even = np.linspace(first, last, nodes.size)
    if np.abs(nodes - even).max() <= 2 * np.spacing(np.abs(nodes).max()):
        return even
    return np.concatenate([[first], nodes[1:-1], [last]], dtype=float)
