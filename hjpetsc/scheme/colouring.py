"""The derivatives of H, by coloured finite differences.

H reads a star of width 1, which needs 2 dim + 1 colours: node (i, j, k) has the colour i + 2j + 3k. Raising
all nodes of one colour changes exactly one point of every star. The rest of each scheme is piecewise
linear, so its entries are exact and no difference straddles a clip.
"""

import itertools
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.scheme.block import EVERY, Block, Nodes

# A step straddles a kink if its two sides differ by this share. Then these shares of it are tried in turn.
UNEVEN = 0.01
SHORTER = (1e-3, 1e-6)
# Up to this many values of H cost less in one call than in a call for each colour.
ONE_CALL = 10_000


class Colouring:
    """Colours such that no two nodes of a stencil with these `offsets` share one."""

    def __init__(self, grid: Grid, offsets: tuple[tuple[int, ...], ...]) -> None:
        self._period, self._factors = _lattice(offsets)
        span = int(np.ptp(offsets))
        # Unless the colours repeat with a periodic axis, its last layers take colours of their own.
        self._seams = {
            axis: np.arange(n) if n < 2 * span else (np.arange(n) >= n - span) * 1
            for axis, n in enumerate(grid.shape)
            if grid.periodic[axis] and n * self._factors[axis] % self._period
        }
        self.count = self._period * int(np.prod([seam[-1] + 1 for seam in self._seams.values()]))

    def of(self, indices: Sequence[Array]) -> Array:
        """From one array of node numbers for each axis. The arrays broadcast."""
        colours = np.asarray(sum(k * index for k, index in zip(self._factors, indices, strict=True))) % self._period
        for axis, seam in self._seams.items():
            colours = colours * (seam[-1] + 1) + seam[indices[axis]]
        return colours


@cache
def _lattice(offsets: tuple[tuple[int, ...], ...]) -> tuple[int, list[int]]:
    """A short period, and a factor for each axis, under which the offsets' sums all differ. It is found greedily."""
    points = np.array(offsets)
    for period in itertools.count(len(offsets)):
        factors: list[int] = []
        for axis in range(points.shape[1]):
            within = points[~points[:, axis + 1 :].any(axis=1), : axis + 1]
            fitting = (k for k in range(period) if np.unique(within @ [*factors, k] % period).size == len(within))
            if (factor := next(fitting, None)) is None:
                break
            factors.append(factor)
        else:
            break
    return period, factors


@lru_cache(maxsize=8)
def seeds(shape: tuple[int, ...]) -> Array:
    """[colour, argument, node]: the sign with which raising a colour moves each p[i], and then u."""
    colours = 2 * len(shape) + 1
    own = sum((axis + 1) * index for axis, index in enumerate(np.indices(shape))).ravel("F")  # type: ignore
    offset = (np.arange(colours)[:, None] - own) % colours
    moves = [(offset == k) * 1.0 - (offset == colours - k) for k in range(1, len(shape) + 1)]
    return np.stack([*moves, offset == 0], axis=1).astype(np.int8)


@lru_cache(maxsize=8)
def _probes(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The colours' moves, one that lowers u, and none. And [side, argument, node]: the place of H at each end."""
    raised = seeds(shape)
    moves = np.concatenate([raised, np.zeros_like(raised[:2])])
    moves[-2, -1] = -1
    which = np.array([(moves == sign).argmax(axis=0) for sign in SIGNS])
    return moves, which * moves.shape[-1] + np.arange(moves.shape[-1])


def hamiltonian_slopes(block: Block, p: Array, u: Array, steps: Array, nodes: Nodes = EVERY) -> tuple[Array, Array]:
    """dH/dp and dH/du. `steps` holds the change in each p[i], and then in u.

    A node's two neighbours move its slope in opposite ways. Their central difference is a valid
    generalised derivative at a kink of H, which two one-sided differences are not.
    """
    moves, places = _probes(block.shape)
    arguments, numbers = np.vstack([p, u]), np.arange(block.size)[nodes]
    if nodes is not EVERY:
        moves, places = moves[..., nodes], places[..., nodes] // block.size * u.size + np.arange(u.size)
    with np.errstate(invalid="ignore"):
        values = _moved(block, arguments, moves, steps, nodes)
        low, high = values.take(places, mode="clip")
        changes = high - low
        high += low
        high -= 2 * values[-1]
        kinked = _straddles(changes, high)
        slopes = np.multiply(changes, 0.5 / steps[:, None], out=changes)
        few = np.flatnonzero(kinked.any(axis=0))
        if (few := few[block.free[numbers[few]]]).size:
            closer = _closer(block, arguments[:, few], numbers[few], values[-1, few], steps)
            slopes[:, few] = np.where(kinked[:, few], closer, slopes[:, few])
    return slopes[:-1], slopes[-1]


def _moved(block: Block, arguments: Array, moves: Array, steps: Array, nodes: Nodes) -> Array:
    """[move, node]: H after each of `moves`, which are [move, argument, node or 1] and count in `steps`."""
    values = np.empty((len(moves), arguments.shape[1]))
    if values.size <= ONE_CALL:
        moved = (moves * steps[:, None] + arguments).transpose(1, 0, 2).reshape(len(steps), -1)
        copies = np.tile(np.arange(block.size)[nodes], len(moves))
        values.ravel()[:] = block.hamiltonian(moved[:-1], moved[-1], copies)
        return values
    for value, move in zip(values, moves, strict=True):
        moved = move * steps[:, None] + arguments
        value[:] = block.hamiltonian(moved[:-1], moved[-1], nodes)
    return values


def _straddles(changes: Array, seconds: Array) -> Array:
    """Whether a step changes H by other amounts on its two sides, or to NaN. A symmetric kink does no harm."""
    size, bent = np.abs(changes), np.abs(seconds)
    return ~((bent <= UNEVEN * np.fmax.reduce(size)) | (size <= UNEVEN * bent))


def _closer(block: Block, arguments: Array, nodes: Array, base: Array, steps: Array) -> Array:
    """A stiff penalty holds the solution nearer to its kink than the usual step. Shorter ones stay on one side."""
    slopes = np.zeros(arguments.shape)
    left: Array = np.arange(nodes.size)
    moves = np.vstack([sign * np.eye(len(steps)) for sign in SIGNS])[:, :, None]
    for shrink in SHORTER:
        values = _moved(block, arguments[:, left], moves, shrink * steps, nodes[left])
        ends = np.reshape(SIGNS, (2, 1, 1)) * (values - base[left]).reshape(2, len(steps), -1)
        ends = np.where(np.isnan(ends), ends[::-1], ends)
        slopes[:, left] = ends.mean(axis=0) / (shrink * steps[:, None])
        left = left[_straddles(ends[1] + ends[0], ends[1] - ends[0]).any(axis=0)]
        if not left.size:
            break
    return slopes
