"""The last point of each path, which lies between the nodes: a source, a front, or the edge of a target."""

from collections.abc import Callable

import numpy as np

from hjpetsc.grids.grid import ON_NODE, Array, Grid
from hjpetsc.solution.integration import ACROSS_FRONT, AT_REST, IN_TARGET, SOURCE, STOP
from hjpetsc.solution.patches import Patches, positions

# An edge is placed within this share of a step.
PRECISION = 1e-6
# Testing this many points at once costs little more than testing one.
TRIALS = 256
# A curved edge may lie this share of a step further than a straight one.
FURTHER = 0.1


def ended(
    patches: Patches, trails: list[Array], status: Array, last_nodes: Array, sides: Array
) -> tuple[list[Array], Array]:
    """Collective: the paths, and which have arrived. `last_nodes[path]` are their last nearest nodes.

    A trail that stopped because of that node has one more point, which gives its heading.
    """
    grid, paths, arrived = patches.grid, list(trails), status != AT_REST
    nodes = np.array(positions(grid, list(last_nodes.T))).T
    if sources := patches.sources:
        picked = np.flatnonzero(status == SOURCE)
        ends = sources.points[:, patches.source_at(list(last_nodes[picked].T[:, None])).ravel()].T
        turns = np.rint((nodes[picked] - ends) / grid.spans) * grid.periodic
        for k, end in zip(picked, ends + turns * grid.spans, strict=True):
            # A last point that is almost the source would leave a step with no direction.
            close = np.all(np.abs(paths[k][-2] - end) <= ON_NODE * np.array(grid.steps))
            paths[k] = _joined(paths[k][: max(len(paths[k]) - 1 - close, 1)], end)
    for k in np.flatnonzero(status == STOP):
        paths[k] = _joined(paths[k][: max(len(paths[k]) - 2, 1)], nodes[k])
    for k in np.flatnonzero((status == IN_TARGET) | (status == ACROSS_FRONT)):
        paths[k] = _past_edge(paths[k], nodes[k])

    if (front := patches.front) is not None:
        arrived[_cut(patches, paths, lambda x, owners: sides[owners] * patches.between_nodes(front, x) <= 0)] = True
    if (target := patches.sharp_target) is not None:
        arrived[_cut(patches, paths, lambda x, _: patches.between_nodes(target, x) != 0)] = True
    return paths, arrived


def continued(grid: Grid, path: Array, leg: Array) -> Array:
    """Periodic coordinates run on."""
    leg = leg + np.rint((path[-1] - leg[0]) / grid.spans) * grid.spans * grid.periodic
    return np.vstack([_joined(path, leg[0]), leg[1:]])


def _past_edge(path: Array, node: Array) -> Array:
    """The node is past the edge. Heading on until it is abeam mostly gets there too, and makes no second difference."""
    last, heading = path[-2], path[-1] - path[-2]
    abeam = max(heading @ (node - last) / (heading @ heading + 1e-300), 0.0)
    return _joined(_joined(path[:-1], last + min(abeam + FURTHER, 1.0) * heading), node)


def _joined(path: Array, end: Array) -> Array:
    return path if np.array_equal(path[-1], end) else np.vstack([path, end])


def _cut(patches: Patches, paths: list[Array], is_past: Callable[[Array, Array], Array]) -> Array:
    """End the paths at the edge where `is_past(x, their numbers)` first holds. Returns those that get there."""
    lengths = np.array([len(path) for path in paths])
    past = patches.comm.bcast(is_past(np.concatenate(paths).T, np.repeat(np.arange(len(paths)), lengths)))
    firsts = {k: int(flags.argmax()) for k, flags in enumerate(np.split(past, np.cumsum(lengths)[:-1])) if flags.any()}
    owners = np.array(list(firsts), int)
    if not firsts:
        return owners
    before, after = (np.array([paths[k][max(first - back, 0)] for k, first in firsts.items()]).T for back in (1, 0))
    parts, columns = max(TRIALS // owners.size, 2), np.arange(owners.size)
    for _ in range(int(np.ceil(-np.log(PRECISION) / np.log(parts)))):
        trials = before[:, None] + np.linspace(0, 1, parts + 1)[:, None] * (after - before)[:, None]
        trials[:, -1] = after
        past = is_past(trials[:, 1:-1].reshape(len(trials), -1), np.tile(owners, parts - 1)).reshape(parts - 1, -1)
        part = np.vstack([past, np.ones(owners.size, bool)]).argmax(axis=0)
        before, after = trials[:, part, columns], trials[:, part + 1, columns]
    for (k, first), end in zip(firsts.items(), after.T, strict=True):
        paths[k] = _joined(paths[k][: max(first, 1)], end)
    return owners
