"""How the slowness changes at each source."""

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.levels.level import Level
from hjpetsc.scheme.sources import Sources
from hjpetsc.scheme.upwind.slopes import OFFSETS
from hjpetsc.scheme.upwind.trends import TrendedSources


def with_trends(level: Level, slowness: Array) -> Sources:
    """Collective. A trend is the mean over the corners of a source's cell, and a jump nearby is none."""
    grid, mesh, sources, corners = level.grid, level.mesh, level.sources, level.corners
    if grid.sphere or not len(sources):
        return sources
    ghosted, sums = level.with_gaps(slowness), np.zeros((grid.dim + 1, len(sources)))
    if corners.nodes.size:
        index = np.array(np.unravel_index(corners.nodes, mesh.shape, order="F"))
        strides = np.array(ghosted.strides) // ghosted.itemsize
        places = strides @ (index + STENCIL_WIDTH) + np.multiply.outer(OFFSETS, strides)[..., None]
        x = [grid.position(k, index[k] + part.start + OFFSETS[:, None]) for k, part in enumerate(mesh.window)]
        with np.errstate(all="ignore"):
            steps = np.diff(np.log(ghosted.ravel("F")[places]), axis=0) / np.diff(x, axis=1).swapaxes(0, 1)
            # The mean of the two nearest steps, within twice the least of all four.
            low, high = np.fmin.reduce(steps), np.fmax.reduce(steps)
            middle = (np.fmin(*steps[1:3]) + np.fmax(*steps[1:3])) / 2
            trends = np.clip(middle, np.fmin(2 * high, 0.0), np.fmax(2 * low, 0.0))
        np.add.at(
            sums.T, corners.which, np.vstack([np.where(np.isfinite(trends), trends, 0.0), 1 + 0 * corners.which]).T
        )
    sums = level.comm.allreduce(sums)
    return TrendedSources(grid, sources.points, sources.starts, sources.shapes, sources, sums[:-1] / sums[-1].clip(1))
