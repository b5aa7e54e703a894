"""A linear operator on the star, first as coefficients of differences and then as stencil weights."""

from dataclasses import dataclass

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS
from hjpetsc.scheme.block import Block, Edges, at_nodes
from hjpetsc.scheme.settings import CLOSURES


@dataclass
class Linear:
    """The operator  reaction v + sum(drift slope(v) - diffusion second(v) + outer outer_second(v))."""

    reaction: Array  # [node]
    drift: Array  # [axis, node]
    diffusion: Array  # [axis, node]
    outer: Array | None = None  # [side, axis, node]
    higher_order_drift: Array | None = None  # [axis, node]: the part of `drift` that takes the sharper slope
    order: int = 2
    closure: str | None = None
    value: Array | None = None  # the residual, where it came at no cost
    links: Array | None = None  # [side, link, node]: it also has these times v less v at each link's end

    @property
    def diagonal(self) -> Array:
        """On an even grid, without the outer differences."""
        return (
            self.reaction
            + 2 * self.diffusion.sum(axis=0)
            + (0.0 if self.links is None else self.links.sum(axis=(0, 1)))
        )

    def hold(self, nodes: Array, weight: float = 0.0) -> None:
        """Make the operator `weight` times v at `nodes`."""
        self.reaction[nodes] = weight
        for coefficient in (self.drift, self.diffusion, self.outer, self.higher_order_drift, self.links):
            if coefficient is not None:
                coefficient[..., nodes] = 0.0


def stencil_offsets(dim: int, width: int) -> list[tuple[int, int]]:
    """The star's points as (axis, offset), in the order of their columns within a rank."""
    upper = [(axis, offset) for axis in range(dim) for offset in range(1, width + 1)]
    return [*((axis, -offset) for axis, offset in reversed(upper)), (0, 0), *upper]


def stencil_weights(block: Block, linear: Linear, pinned_weight: float) -> Array:
    """[point, node]: the weights of the star's points, ordered as `stencil_offsets`, and then of any links."""
    width = 1 if linear.outer is None else 2
    middle = block.dim * width
    weights = np.empty((2 * middle + 1, block.size))
    centre = weights[middle]
    centre[:] = linear.reaction
    for axis, (edges, h) in enumerate(zip(block.edges, block.spacing, strict=True)):
        near = [weights[middle + sign * (axis * width + 1)] for sign in SIGNS]
        far = [weights[middle + sign * (axis * width + 2)] for sign in SIGNS] if width == 2 else []
        on_second = -linear.diffusion[axis]
        if far:
            _close(block, linear, axis, on_second, far)
        on_second[edges.at_wall] = 0.0
        on_step = linear.drift[axis] * (0.5 / h)
        # First the weights of the steps outward from the centre, and then those of the steps' ends.
        np.subtract(on_second, on_step, out=near[LOW])
        np.add(on_second, on_step, out=near[HIGH])
        for side, nodes in enumerate(edges.walled):
            near[1 - side][nodes] *= 2
            near[side][nodes] = 0.0
        for side, outer in enumerate(far):
            near[side] -= outer
        if block.grid.is_graded(axis):
            for offset, step in zip((0, 1, -1, 2), near + far, strict=False):
                step *= block.stretch(axis, offset)
        centre -= near[LOW] + near[HIGH]
        for side, outer in enumerate(far):
            near[side] -= outer
    if linear.links is not None:
        centre += linear.links.sum(axis=(0, 1))
        weights = np.concatenate([weights, -linear.links.reshape(-1, block.size)])
    weights[:, block.pinned] = 0.0
    weights[middle, block.pinned] = pinned_weight
    return weights


def _close(block: Block, linear: Linear, axis: int, on_second: Array, far: list[Array]) -> None:
    """Fill `far` with the weights of the outer second differences, as the transpose of `_close` in `differences`."""
    assert linear.outer is not None and linear.closure is not None
    edges, h = block.edges[axis], block.spacing[axis]
    for side in (LOW, HIGH):
        far[side][:] = linear.outer[side, axis]
    _fold(edges, on_second, far, linear.closure)
    if linear.higher_order_drift is not None and linear.order == 3:
        in_slope = [linear.higher_order_drift[axis] * (-sign / (12 * h)) for sign in SIGNS]
        _fold(edges, on_second, in_slope, "cubic")
        for side in (LOW, HIGH):
            far[side] += in_slope[side]
    for side, nodes in enumerate(edges.reaching):
        far[side][edges.at_wall] = 0.0
        if linear.higher_order_drift is not None:
            far[side][nodes] = -SIGNS[side] * linear.higher_order_drift[axis, nodes] / (2 * at_nodes(h, nodes))


def _fold(edges: Edges, on_second: Array, far: list[Array], closure: str) -> None:
    """Move the weight of each second difference past an edge to the second differences that it is extrapolated from."""
    on_centre, on_opposite = CLOSURES[closure]
    for side, nodes in enumerate(edges.closed):
        on_second[nodes] += on_centre * far[side][nodes]
        far[1 - side][nodes] += on_opposite * far[side][nodes]
        on_second[edges.narrow] += (on_centre + on_opposite) * far[side][edges.narrow]
        far[side][nodes] = far[side][edges.narrow] = 0.0
