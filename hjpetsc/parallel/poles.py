"""The nodes past a pole, which lie on the opposite meridian. A DMDA has no such boundary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array, Grid, Window
from hjpetsc.grids.partition import Partition
from hjpetsc.grids.sphere import LATITUDE
from hjpetsc.parallel.runtime import PETSc, Scope


def node_numbers(grid: Grid, partition: Partition, indices: Sequence[Array]) -> Array:
    """PETSc's numbers of the nodes that `indices` stand for. They broadcast, and may run past a period or a pole."""
    return partition.numbers([index % nodes for index, nodes in zip(grid.over_poles(indices), grid.shape, strict=True)])


def pole_scatter(grid: Grid, partition: Partition, window: Window, owned: Any, local: Any, scope: Scope) -> Any:
    """Collective: what fills the ghosts past the poles in the `local` vector. None if the grid has no pole."""
    south, north = grid.poles(LATITUDE)
    if not (south or north):
        return None
    padded = [np.arange(part.start - STENCIL_WIDTH, part.stop + STENCIL_WIDTH) for part in window]
    rows = padded[LATITUDE]
    wanted = [np.ones(padded[0].size, bool), south & (rows < 0) | north & (rows >= grid.shape[LATITUDE])]
    wanted += [(index >= 0) & (index < nodes) for index, nodes in zip(padded[2:], grid.shape[2:], strict=True)]
    places = np.ix_(*map(np.flatnonzero, wanted))
    origins, ghosts = (
        scope.own(PETSc.IS().createGeneral(numbers.ravel().astype(PETSc.IntType), comm=PETSc.COMM_SELF))
        for numbers in (
            node_numbers(grid, partition, [index[place] for index, place in zip(padded, places, strict=True)]),
            np.ravel_multi_index(places, [index.size for index in padded], order="F"),
        )
    )
    return scope.own(PETSc.Scatter().create(owned, origins, local, ghosts))
