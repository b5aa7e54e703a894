"""One-sided slopes, and the same raised to second order by a limited second difference."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, INNER, LOW, shifted
from hjpetsc.scheme.block import BLOCKED, Block
from hjpetsc.scheme.compiling import choose, formula, greater, lesser
from hjpetsc.scheme.links import Stencil
from hjpetsc.scheme.sources import Sources

OFFSETS = np.arange(-2, 3)
# The share of a front's slope by which a limiter may change it. And a lone second difference, beside an interface.
MOST_CHANGE, UNCHECKED = 0.5, 0.05
Limiter = Callable[[Array, Array, Array], Array]


def one_sided(block: Block, ghosted: Array) -> Array:
    """[side, axis, node]: the backward slopes, then the forward ones."""
    slopes, centre = np.empty((2, block.dim, block.size)), shifted(ghosted, 0, 0)
    for axis in range(block.dim):
        minus, plus = (side[axis].reshape(block.shape, order="F") for side in slopes)
        np.subtract(centre, shifted(ghosted, axis, -1), out=minus)
        np.subtract(shifted(ghosted, axis, 1), centre, out=plus)
    slopes *= block.rates
    return slopes


def limited(block: Block, ghosted: Array, limiter: Limiter) -> Array:
    """As `one_sided`, but of second order where u is smooth."""
    slopes = np.empty((2, block.dim, block.size))
    for axis in range(block.dim):
        line = ghosted[(INNER,) * axis + (slice(None),) + (INNER,) * (block.dim - axis - 1)].swapaxes(0, axis)
        gaps = block.gaps(axis, (-1, *[1] * (block.dim - 1)))
        steps = (line[1:] - line[:-1]) * (1 / gaps)
        minus, plus = (side[axis].reshape(block.shape, order="F").swapaxes(0, axis) for side in slopes)
        limit(steps, steps[1:] - steps[:-1], gaps, limiter, minus, plus)
    return block.per_length(slopes)


def cone_slopes(block: Block, sources: Sources, which: Array, d: Array, limiter: Limiter) -> tuple[Array, Array]:
    """Both kinds, for the cone of each node's own source, at the displacements `d`. No step is missing."""
    plain, sharp = np.empty((2, 2, block.dim, block.size))
    for axis in range(block.dim):
        gaps = np.array(block.grid.steps[axis])
        offsets = OFFSETS[:, None] * gaps
        if block.grid.is_graded(axis):
            lines = np.array([block.spread(axis, block.lines[axis][2 + k :][: block.shape[axis]]) for k in OFFSETS])
            offsets, gaps = lines - lines[2], np.diff(lines, axis=0)
        steps = np.diff(sources.cone(which, [*d[:axis], d[axis] + offsets, *d[axis + 1 :]]), axis=0) * (1 / gaps)
        second_differences = np.diff(steps, axis=0)
        if (block.kinds == BLOCKED).any():
            gone = np.array([shifted(block.kinds, axis, k).ravel("F") == BLOCKED for k in OFFSETS])
            second_differences[gone[:-2] | gone[1:-1] | gone[2:]] = np.nan
        plain[:, axis] = steps[1:3]
        limit(steps, second_differences, gaps, limiter, sharp[:1, axis], sharp[1:, axis])
    return block.per_length(plain), block.per_length(sharp)


def limited_on_links(differences: Array, far: Array, limiter: Limiter) -> Array:
    """From [side, link, node] of the differences, and of the second differences at the links' ends."""
    found = np.empty(differences.shape)
    second_differences = np.array([far[LOW], differences[HIGH] - differences[LOW], far[HIGH]])
    limit(differences[[LOW, LOW, HIGH, HIGH]], second_differences, np.ones(1), limiter, found[:1], found[1:])
    return found


def cone_on_links(
    stencil: Stencil, sources: Sources, which: Array, d: Array, limiter: Limiter, far: Array
) -> tuple[Array, Array]:
    """As `cone_slopes`."""
    block, differences = stencil.block, np.empty((4, *far.shape[1:]))
    index = [block.spread(axis, np.arange(part.start, part.stop)) for axis, part in enumerate(block.nodes)]
    for link, step in enumerate(stencil.links.steps[: far.shape[1]]):
        moves = [OFFSETS[:, None] * along * h for along, h in zip(step, block.grid.steps, strict=True)]
        for axis in filter(block.grid.is_graded, range(block.dim)):
            moves[axis] = block.grid.position(axis, index[axis] + OFFSETS[:, None] * step[axis]) - block.x[axis]
        differences[:, link] = np.diff(sources.cone(which, list(map(np.add, d, moves))), axis=0)
    plain, gone = differences[1:3], (block.kinds.ravel("F")[stencil.places[:, : far.shape[1]]] == BLOCKED).any(axis=0)
    second_differences = np.diff(differences, axis=0) + [far[LOW], np.where(gone, np.nan, 0.0), far[HIGH]]
    sharp = np.empty(plain.shape)
    limit(differences, second_differences, np.ones(1), limiter, sharp[:1], sharp[1:])
    return plain, sharp


def limit(steps: Array, second_differences: Array, gaps: Array, limiter: Limiter, minus: Array, plus: Array) -> None:
    """From the slopes of successive `steps` along the first axis, and their differences, to the slopes at nodes.

    A step's slope holds at its middle. Half a limited second carries it to either end.
    """
    middle = steps[1:-1]
    if gaps.size > 1:
        second_differences = second_differences / (gaps[1:] + gaps[:-1])
        first, second = second_differences[:-1] * gaps[1:-1], second_differences[1:] * gaps[1:-1]
    else:
        second_differences *= 0.5
        first, second = second_differences[:-1], second_differences[1:]
    change = limiter(first, second, middle)
    np.add(middle[:-1], change[:-1], out=minus)
    np.subtract(middle[1:], change[1:], out=plus)


def minmod(first: Array, second: Array, slope: Array | None = None) -> Array:
    """The smaller of two changes to `slope`, or 0 if their signs differ. A missing change gives way."""
    return np.fmax(np.fmin(first, second), 0.0) + np.fmin(np.fmax(first, second), 0.0)


@formula
def capped_central(first: Any, second: Any, slope: Any, lone: float = MOST_CHANGE) -> Any:
    """Their mean, but at most twice the minmod. And at most half the slope, or a front could turn back at a jump.

    If one of them is missing, that share of the slope is `lone`.
    """
    low, high, both = np.fmin(first, second), np.fmax(first, second), first + second
    room = choose(both == both, MOST_CHANGE, lone) * np.abs(slope)
    ceiling, floor = lesser(room, greater(2 * low, 0.0)), greater(-room, lesser(2 * high, 0.0))
    return lesser(greater(0.5 * (low + high), floor), ceiling)


def cautious_central(first: Array, second: Array, slope: Array | float) -> Array:
    """Beside an interface, a change with no other to be compared with may be the kink within a thin sheet."""
    return np.asarray(capped_central(first, second, slope, UNCHECKED))
