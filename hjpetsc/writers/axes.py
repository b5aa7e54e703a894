"""The names and coordinates of a grid's axes, as files hold them."""

from collections.abc import Iterator

import numpy as np

from hjpetsc.grids.grid import Grid
from hjpetsc.grids.reference import AXIS_NAMES
from hjpetsc.writers.slabs import SLAB_NODES

__all__ = ["AXIS_NAMES", "COORDINATE_TYPE", "coordinate_pieces"]

COORDINATE_TYPE = np.dtype("<f8")


def coordinate_pieces(grid: Grid, axis: int, offset: int) -> Iterator[tuple[int, bytes]]:
    """Offsets and contents for one axis. They come in pieces, since the axis of a 1D grid is the whole grid."""
    for start in range(0, grid.shape[axis], SLAB_NODES):
        values = grid.position(axis, np.arange(start, min(start + SLAB_NODES, grid.shape[axis])))
        yield offset + start * COORDINATE_TYPE.itemsize, values.astype(COORDINATE_TYPE).tobytes()
