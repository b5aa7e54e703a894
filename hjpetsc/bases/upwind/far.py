"""The second differences at the far ends of oblique links, which reach beyond the ghosts and so are exchanged."""

from collections.abc import Iterable

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.levels.level import Level
from hjpetsc.scheme.links import Stencil


def far_second_differences(level: Level, stencils: Iterable[Stencil], ghosted: Array) -> Array:
    """Collective: [side, link that carries slopes, node], along each node's own step. `ghosted` must be a copy."""
    links, dim, stencils = level.traced.links, level.grid.dim, list(stencils)
    codes = [np.abs(5 ** np.arange(dim) @ step) for step in links.steps[: links.slopes - dim]]
    found = np.full((2, len(codes), level.mesh.size), np.nan)

    def moved(step: Array) -> Array:
        return ghosted[
            tuple(slice(STENCIL_WIDTH + k, STENCIL_WIDTH + k + n) for k, n in zip(step, level.mesh.shape, strict=True))
        ]

    for code in sorted(set().union(*level.comm.allgather({int(k) for each in codes for k in np.unique(each)})) - {0}):
        step = (code + 5**dim // 2) // 5 ** np.arange(dim) % 5 - 2
        second = level.mesh.ghosted((moved(step) + moved(-step) - 2 * moved(0 * step)).ravel("F"), np.nan)
        for stencil in stencils:
            rows, own = stencil.block.rows, second[stencil.block.window].ravel("F")
            for link, each in enumerate(codes):
                nodes = np.flatnonzero(np.broadcast_to(each, level.mesh.size)[rows] == code)
                found[:, link, rows.start + nodes] = own[stencil.places[:, link, nodes]]
    return found
