"""The derivative of a weighted sum of samples in the values of u."""

import copy
import itertools
from dataclasses import replace

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.resample import lagrange
from hjpetsc.levels.transposes import added_up
from hjpetsc.parallel.distributed import node_hashes
from hjpetsc.scheme.colouring import Colouring
from hjpetsc.solution.patches import Patches, flat, outer, spread
from hjpetsc.solution.sampling import sample

# As a share of the range of u. And how far a sample's derivative may lie from the cubic's, for that to stand in.
STEP, CLOSE = 1e-8, 1e-6
POINTS = 4


def sample_weights(patches: Patches, x: Array, weights: Array, values: Array, size: float) -> Array:
    """Collective: flat, on this rank's nodes. `values` are the samples at x[axis, point], and `size` the range of u.

    Most samples are cubic, which one difference confirms. The others are differenced node by node.
    """
    grid, data, step = patches.grid, patches.data, STEP * size

    def change(direction: Array, points: Array | slice) -> Array:
        moved = copy.copy(patches)
        moved.data = replace(data, fields={"u": data.fields["u"] + step * direction})
        return (sample(moved, x[:, points]) - values[points]) / step

    rules = [lagrange(grid, axis, grid.index_of(axis, along), POINTS) for axis, along in enumerate(x)]
    indices, slopes = [rule[0] for rule in rules], outer([rule[1] for rule in rules])
    noise = np.asfortranarray(node_hashes(grid, data.window) / 2.0**64)
    cubic = flat(slopes * Patches(replace(data, fields={"u": noise}), None, None).heights(indices, None)).sum(axis=0)
    others = patches.comm.bcast(np.flatnonzero(~(np.abs(change(noise, slice(None)) - cubic) <= CLOSE)))
    if others.size:
        colouring = Colouring(grid, tuple(itertools.product(range(POINTS), repeat=grid.dim)))
        own = colouring.of(np.ix_(*(np.arange(part.start, part.stop) for part in data.window)))
        colours = colouring.of(spread([index[:, others] for index in indices]))
        changes = np.zeros((colouring.count, others.size))
        for colour in np.unique(colours):
            changes[colour] = change(own == colour, others)
        slopes[..., others] = changes[colours, np.arange(others.size)]
    return added_up(spread(indices), slopes * weights, data.window).ravel("F")
