"""How far an oblique step may go from each node, so that it jumps no wall, no data and no slow layer."""

from collections.abc import Sequence

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.levels.layout import Layout
from hjpetsc.parallel.mesh import Mesh
from hjpetsc.scheme.diffusion import Cells

# A neighbour belongs to a slow layer if a step takes this many times as long there. Missing a milder one costs
# less than upwinding's own error at its edge.
SLOWER = 1.3


def cells_of(layout: Layout, squared_times: Sequence[Array] = ()) -> Cells:
    """Collective, and it widens the mesh's stencil. `squared_times` are those of some steps, at each node."""
    mesh, grid = layout.mesh, layout.grid
    mesh.widen()
    clear = _largest_around(mesh, layout.obstacle) == 0
    for times in squared_times:
        clear &= _largest_around(mesh, np.nan_to_num(times)) <= SLOWER**2 * times
    if grid.sphere:
        clear &= ~grid.is_sheared(layout.x)
    holds_data = layout.target.copy()
    for nodes in layout.beside_interfaces:
        holds_data[nodes] = True
    reach = clear.astype(np.int8) + (_largest_around(mesh, ~clear | holds_data) == 0)
    room, grading = np.tile(reach, (grid.dim, 1)), np.zeros((STENCIL_WIDTH + 1, grid.dim, mesh.size))
    indices = np.ix_(*(np.arange(part.start, part.stop) for part in mesh.window))
    for axis, index in enumerate(indices):
        own = room[axis].reshape(mesh.shape, order="F")
        for mirrors, to_face in zip(mesh.mirrors[axis], (index, grid.cells[axis] - index), strict=True):
            if not (mirrors or grid.periodic[axis]):
                own[:] = np.minimum(own, to_face)
        for length in range(1, STENCIL_WIDTH + 1) if grid.is_graded(axis) else ():
            second = sum(grid.position(axis, index + sign * length) - grid.position(axis, index) for sign in SIGNS)
            step = (grid.position(axis, index + 1) - grid.position(axis, index - 1)) / 2
            grading[length, axis].reshape(mesh.shape, order="F")[:] = second / step
    return Cells(layout.spacing, room, grading * layout.spacing if grading.any() else None)


def _largest_around(mesh: Mesh, values: Array) -> Array:
    """Collective: of values that are not negative, over each node and all that touch it."""
    padded = mesh.ghosted(values)
    for axis, nodes in enumerate(mesh.shape):
        parts = [padded[(slice(None),) * axis + (slice(k, k + nodes),)] for k in STENCIL_WIDTH + np.arange(-1, 2)]
        padded = np.maximum(np.maximum(parts[0], parts[1]), parts[2])
    return padded.ravel("F")
