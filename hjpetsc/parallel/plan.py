"""The grids of a solve and their splits over the ranks, worked out before anything is allocated."""

import math
from collections.abc import Sequence

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import MIN_NODES, STENCIL_WIDTH, Array, Grid
from hjpetsc.grids.partition import Partition, process_grid

# A grid this small is solved directly, on one rank.
DIRECT_NODES = 1500
# On coarse grids a rank keeps at least this many nodes an axis, or hands them over.
COARSE_WIDTH = 6
SEQUENCE_START = 9
# Point smoothers cope with cells up to this many times longer than wide.
UNEVEN = 2.2


def plan_levels(
    grid: Grid, ranks: int, processes: Sequence[int] | None = None, costs: Array | float = 1.0
) -> list[tuple[Grid, Partition]]:
    """From the finest grid down. The grids do not depend on the number of ranks."""
    levels = [(grid, Partition.even(grid.shape, _finest_split(grid, ranks, processes, costs)))]
    while below := coarser(*levels[-1]):
        # Three levels give an observed order, so small grids coarsen further than large ones.
        if len(levels) >= 3 and levels[-1][0].size <= DIRECT_NODES and max(below[0].shape) < SEQUENCE_START:
            break
        levels.append(below)
    return levels


def coarser(grid: Grid, partition: Partition, even_out: bool = False) -> tuple[Grid, Partition] | None:
    """The grid with half the nodes on each axis. To `even_out` the spacing, the coarsest axes are left alone."""
    # In many dimensions, a grid too small to halve down to five nodes an axis is still too large for a direct solve.
    fewest = MIN_NODES if min(grid.size, (2 * MIN_NODES - 2) ** grid.dim) <= DIRECT_NODES else 3
    spacings = {axis: grid.spacing[axis] for axis, n in enumerate(grid.shape) if (n + 1) // 2 >= fewest}
    spacings.pop(grid.dim - 1 if grid.regimes else -1, None)
    if not spacings:
        return None
    widest = UNEVEN * min(spacings.values()) if even_out else math.inf
    halved = [axis for axis, h in spacings.items() if h <= widest]
    grid = grid.resized([(n + 1) // 2 if axis in halved else n for axis, n in enumerate(grid.shape)])
    most = [1 if grid.size <= DIRECT_NODES else max(1, n // COARSE_WIDTH) for n in grid.shape]
    return grid, Partition.even(grid.shape, tuple(map(min, partition.processes, most)))


def _finest_split(grid: Grid, ranks: int, processes: Sequence[int] | None, costs: Array | float) -> tuple[int, ...]:
    whole = [*(processes or [0] * grid.dim)[:-1], 1] if grid.regimes else processes
    split = process_grid(grid.shape, ranks, whole, costs)
    if split is not None:
        return split
    if processes and any(processes):
        raise InputError(
            f"the process grid {tuple(processes)} of -da_processors_* does not split the {grid} grid "
            f"over {ranks} ranks with {STENCIL_WIDTH} nodes an axis on each"
        )
    spatial = (*grid.shape[:-1], 1) if grid.regimes else grid.shape
    raise InputError(
        f"too few nodes for {ranks} ranks: no split of the {grid} grid leaves each rank {STENCIL_WIDTH} "
        f"nodes on every axis. Use {Partition.widest(spatial, ranks).ranks} ranks, or a finer grid"
    )
