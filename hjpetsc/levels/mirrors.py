"""What a given slope on the reflecting faces adds to the ghosts, which otherwise mirror the nodes."""

import itertools

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS
from hjpetsc.levels.layout import Layout
from hjpetsc.parallel.collective import together
from hjpetsc.problem.fields import Field

# At an edge, a function is asked this share of a cell along the face, so that it can tell the faces apart.
INSIDE = 0.01


def ghost_rises(layout: Layout, slope: Field) -> Array:
    """Collective: a padded block, which is 0 but at those ghosts."""
    grid, mesh = layout.grid, layout.mesh
    rises, stored = np.zeros(mesh.ghosted_shape, order="F"), layout.values_of(slope)[0] if slope.data else None
    indices = np.indices(mesh.shape).reshape(grid.dim, -1, order="F") + [[part.start] for part in mesh.window]
    for axis, side in itertools.product(range(grid.dim - grid.regimes), (LOW, HIGH)):
        if not mesh.mirrors[axis][side]:
            continue
        end, values = side * grid.cells[axis], np.zeros(mesh.size)
        nodes = np.flatnonzero((indices[axis] == end) & ~layout.obstacle)
        with together(layout.comm):
            x = layout.points(nodes)
            for other in set(range(grid.dim - grid.regimes)) - {axis} - set(np.flatnonzero(grid.periodic)):
                x[other] = grid.position(other, np.clip(indices[other, nodes], INSIDE, grid.cells[other] - INSIDE))
            values[nodes] = (slope.evaluate(x) if stored is None else stored[nodes]) * grid.scale_factors(x)[axis]
        layout.refuse(~np.isfinite(values), "slope must be finite on the reflecting faces")
        ghosted, place = mesh.ghosted(np.nan_to_num(values)), STENCIL_WIDTH + end - mesh.window[axis].start
        for depth in (
            range(1, STENCIL_WIDTH + 1) if mesh.size and end in range(*mesh.window[axis].indices(end + 1)) else ()
        ):
            across = np.ptp(grid.position(axis, end + np.array([-depth, depth])))
            rises.swapaxes(0, axis)[place + SIGNS[side] * depth] += across * ghosted.swapaxes(0, axis)[place]
    return rises
