"""Distances in a box that may be periodic, and the nearest of many sites."""

import itertools
from typing import Any

import numpy as np

from hjpetsc.grids.grid import ON_NODE, Array, Grid
from hjpetsc.grids.sphere import LATITUDE, LONGITUDE, POLE

# Up to this many pairs of a point and a site, or this many sites, sorting the points into bins does not pay.
FEW_PAIRS, FEW_SITES = 32768, 12
# Smaller bins cost more to make than they save.
POINTS_IN_BIN = 16
# Bins count as this much wider, so that round-off drops no site that ties.
SLACK = 1e-6


def displacement(grid: Grid, x: Array, origin: Array) -> Array:
    """x[axis] - origin[axis], from the origin's nearest periodic image."""
    d = x - origin
    for axis, length in enumerate(grid.spans):
        if grid.periodic[axis]:
            d[axis] -= length * np.rint(d[axis] / length)
    return d


def distance(grid: Grid, x: Array, origin: Array) -> Array:
    """The length of the straight line, which no path undercuts."""
    d = np.array(grid.sphere.chord(origin, grid.off_poles(x))) if grid.sphere else displacement(grid, x, origin)
    return np.sqrt(np.einsum("in,in->n", d, d))


def moved(grid: Grid, x: Array, offsets: Array) -> Array:
    """The points x[axis, point], moved by short offsets in units of length. Periodic coordinates are wrapped."""
    x = grid.sphere.moved(x, offsets) if grid.sphere else x + offsets
    for axis, (low, high) in enumerate(grid.box):
        if grid.periodic[axis]:
            x[axis] = low + (x[axis] - low) % (high - low)
    return x


def is_polar(grid: Grid, x: Array) -> Array:
    """Whether each of the points x[axis, point] lies at a pole, or between one and the last row of nodes."""
    if not (grid.sphere and grid.sphere.has_map):
        return np.zeros(x.shape[1], bool)
    south, north = grid.box[LATITUDE]
    return (np.abs(x[LATITUDE]) == POLE) | (x[LATITUDE] < south) | (x[LATITUDE] > north)


def cell_corners(grid: Grid, x: Array) -> tuple[Array, Array]:
    """The corners of the cells that hold the points x[axis, point], as node numbers [axis, corner], and their points.

    A point on a node has that one alone. A cell at a pole has a corner there on every meridian.
    """
    place = np.array([grid.index_of(axis, along) for axis, along in enumerate(x)])[:, None]
    steps = np.array(list(itertools.product((0, 1), repeat=grid.dim))).T[:, :, None]
    index = np.floor(place + ON_NODE).astype(int) + steps
    close = (np.abs(index - place) < 1 - ON_NODE).all(axis=0)
    index, owners = index[:, close], np.nonzero(close)[1]
    if (polar := is_polar(grid, np.array([grid.position(axis, each) for axis, each in enumerate(index)]))).any():
        columns, index[LATITUDE] = grid.shape[LONGITUDE], np.clip(index[LATITUDE], 0, grid.cells[LATITUDE])
        copies = np.where(polar, columns, 1)
        index, owners = np.repeat(index, copies, axis=1), np.repeat(owners, copies)
        index[LONGITUDE, np.repeat(polar, copies)] = np.tile(np.arange(columns), polar.sum())
    return index % np.reshape(grid.shape, (-1, 1)), owners


def nearest(grid: Grid, x: Array, sites: Array, handicaps: Array) -> Array:
    """For each of the points x[axis, point], the site whose distance plus handicap is least. The first wins a tie.

    On a sphere that distance is the chord.
    """
    if grid.sphere:
        return _nearest_image(grid.sphere.cartesian(x), grid.sphere.cartesian(sites), handicaps)
    images = 1
    for axis in np.flatnonzero(grid.periodic):
        # Within the box, only a site and its image past the farther face can be nearest.
        (low, high), length = grid.box[axis], grid.spans[axis]
        x, sites, images = x.copy(), np.repeat(sites, 2, axis=1), 2 * images
        x[axis] -= length * np.floor((x[axis] - low) / length)
        sites[axis, 1::2] += np.where(sites[axis, 1::2] < (low + high) / 2, length, -length)
    found = _nearest_image(x, sites, np.repeat(handicaps, images))
    return found // images if images > 1 else found


def _nearest_image(x: Array, sites: Array, handicaps: Array) -> Array:
    points, uneven = x.shape[1], handicaps.any()

    def scores(first_points: int, which: Any) -> Array:
        squares = _squares(x[:, :first_points], sites, which)
        return np.sqrt(squares) + handicaps[which] if uneven else squares

    if points * handicaps.size <= FEW_PAIRS and points < handicaps.size**2:
        return scores(points, np.arange(handicaps.size)[:, None]).argmin(axis=0)
    if handicaps.size <= FEW_SITES:
        least, rank = scores(points, 0), np.zeros(points, np.int8)
        for site in range(1, handicaps.size):
            _keep_better(least, rank, scores(points, site), site)
        return rank.astype(int)
    bins, counts, candidates = _binned(x, sites, handicaps)
    # With the most contested points first, each round of candidates concerns a leading run of them.
    order = np.argsort((counts.max() - counts).astype(np.min_scalar_type(counts.max()))[bins], kind="stable")
    x, bins = x.take(order, axis=1), bins[order]
    first, runs = (np.cumsum(counts) - counts)[bins], points - np.cumsum(np.bincount(counts[bins]))
    least, rank = scores(points, candidates[first]), np.zeros(points, np.int32)
    for k, run in enumerate(map(int, runs[1:-1]), 1):
        _keep_better(least[:run], rank[:run], scores(run, candidates[k:][first[:run]]), k)
    found = np.empty(points, int)
    found[order] = candidates[first + rank]
    return found


def _squares(x: Array, sites: Array, which: Any) -> Array:
    total: Any = None
    for along, places in zip(x, sites, strict=True):
        d = along - places[which]
        d *= d
        total = d if total is None else np.add(total, d, out=total)
    return total


def _keep_better(least: Array, rank: Array, scores: Array, number: int) -> None:
    """`number` rises from call to call. A maximum is several times as fast as a masked copy."""
    np.maximum(rank, (scores < least) * rank.dtype.type(number), out=rank)
    np.minimum(least, scores, out=least)


def _binned(x: Array, sites: Array, handicaps: Array) -> tuple[Array, Array, Array]:
    """Each point's bin, each bin's count of sites that may be nearest somewhere in it, and those sites, bin by bin."""
    low, high = x.min(axis=1), x.max(axis=1)
    size, parts, places = high - low, np.ones(len(x), int), np.zeros((len(x), 1), int)
    counts = np.array([handicaps.size])
    candidates: Array = np.arange(handicaps.size)
    while counts.size * POINTS_IN_BIN < x.shape[1] and size.any():
        # Sites are dropped after every second halving: more often costs more calls than it saves pairs.
        for _ in range(1 + (2 * counts.size * POINTS_IN_BIN < x.shape[1])):
            axis = np.argmax(size)
            size[axis], parts[axis], places[axis] = size[axis] / 2, 2 * parts[axis], 2 * places[axis]
            places, counts, candidates = (np.concatenate([each, each], -1) for each in (places, counts, candidates))
            places[axis, counts.size // 2 :] += 1
        radius = (0.5 + SLACK) * np.linalg.norm(size) + 8 * np.spacing(np.abs([low, high]).max())
        centres = low[:, None] + (places + 0.5) * size[:, None]
        counts, candidates = _contenders(centres, radius, counts, candidates, sites, handicaps)
    numbers, cell = np.empty(parts, int), np.zeros(x.shape[1], int)
    numbers[tuple(places)] = np.arange(counts.size)
    for axis in np.flatnonzero(parts > 1):
        cell = cell * parts[axis] + ((x[axis] - low[axis]) * ((1 - 1e-15) / size[axis])).astype(int)
    return numbers.ravel()[cell], counts, candidates


def _contenders(
    centres: Array, radius: float, counts: Array, candidates: Array, sites: Array, handicaps: Array
) -> tuple[Array, Array]:
    """Without the candidates that the best one at a bin's centre beats throughout the bin."""
    first, bins = np.cumsum(counts) - counts, np.repeat(np.arange(counts.size), counts)
    distances = np.sqrt(_squares(centres.take(bins, axis=1), sites, candidates))
    lag = distances + handicaps[candidates]
    lag -= np.minimum.reduceat(lag, first)[bins]
    close = np.flatnonzero(lag <= 2 * radius)
    bins, candidates, distances, lag = bins[close], candidates[close], distances[close], lag[close]
    best: Array = np.empty(counts.size, int)
    best[bins[lag == 0]] = np.flatnonzero(lag == 0)
    best = best[bins]
    # The lag changes no faster than twice the sites' separation over the sum of their distances (Dunkl-Williams).
    apart = np.sqrt(_squares(sites.take(candidates[best], axis=1), sites, candidates))
    kept = lag * (distances + distances[best] - 2 * radius) <= 2 * radius * (apart + SLACK * radius)
    return np.bincount(bins[kept], minlength=counts.size), candidates[kept]
