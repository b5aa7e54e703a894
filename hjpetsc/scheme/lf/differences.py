"""Finite differences on a block, with the ghost closures."""

from dataclasses import dataclass

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS, shifted
from hjpetsc.scheme.block import Block, Edges, at_nodes
from hjpetsc.scheme.settings import CLOSURES


@dataclass
class Differences:
    """Second differences are not divided by h^2."""

    unknown: Array
    u: Array
    slope: Array  # [axis, node]: central, or one-sided at a wall
    second: Array  # [axis, node]: 0 at a wall
    outer_second: Array  # [side, axis, node]: the neighbour's second, which is U - L U
    sharper_slope: Array  # [axis, node]: one order better than `slope`, at the nodes that need it


def differences(block: Block, ghosted: Array, closure: str | None = None, order: int = 2) -> Differences:
    """Without a closure, only the differences of width 1."""
    unknown = shifted(ghosted, 0, 0).ravel("F")
    slope, second = np.empty((2, block.dim, block.size))
    outer_second = np.empty((2, block.dim, block.size if closure else 0))
    for axis, edges in enumerate(block.edges):
        back, forward = _step(block, ghosted, axis, 0), _step(block, ghosted, axis, 1)
        if closure:
            np.subtract(back, _step(block, ghosted, axis, -1), out=outer_second[LOW, axis])
            np.subtract(_step(block, ghosted, axis, 2), forward, out=outer_second[HIGH, axis])
        low, high = edges.walled
        back[low] = 0.0
        forward[high] = back[high]
        back[low] = forward[low]
        np.subtract(forward, back, out=second[axis])
        np.add(forward, back, out=slope[axis])
        slope[axis] *= 0.5 / block.spacing[axis]
    if block.cone_slope is not None:
        slope += block.cone_slope
    result = Differences(
        unknown, unknown if block.cone is None else unknown + block.cone, slope, second, outer_second, slope
    )
    if closure:
        _close(block, result, closure, order)
    return result


def _step(block: Block, ghosted: Array, axis: int, offset: int) -> Array:
    """On a graded axis, scaled to the node's own spacing. Every formula is then that of an even grid."""
    step = (shifted(ghosted, axis, offset) - shifted(ghosted, axis, offset - 1)).ravel("F")
    return step * block.stretch(axis, offset) if block.grid.is_graded(axis) else step


def _close(block: Block, found: Differences, closure: str, order: int) -> None:
    """Replace the second differences that lie past an edge, and raise the order of the slope."""
    if order == 3 or block.walls.size:
        found.sharper_slope = found.slope.copy()
    for axis, (edges, h) in enumerate(zip(block.edges, block.spacing, strict=True)):
        second, outer, sharper = found.second[axis], found.outer_second[:, axis], found.sharper_slope[axis]
        for side, nodes in enumerate(edges.reaching):
            sharper[nodes] -= SIGNS[side] * outer[side, nodes] / (2 * at_nodes(h, nodes))
        outer[:, edges.at_wall] = 0.0
        if order == 3:
            _extrapolate(edges, second, outer, "cubic")
            sharper -= (outer[HIGH] - outer[LOW]) / (12 * h)
        _extrapolate(edges, second, outer, closure)


def _extrapolate(edges: Edges, second: Array, outer: Array, closure: str) -> None:
    on_centre, on_opposite = CLOSURES[closure]
    for side, nodes in enumerate(edges.closed):
        outer[side, nodes] = on_centre * second[nodes] + on_opposite * outer[1 - side, nodes]
    outer[:, edges.narrow] = (on_centre + on_opposite) * second[edges.narrow]
