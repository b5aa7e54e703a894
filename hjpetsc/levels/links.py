"""The neighbours beyond the axes' that a level's upwind scheme needs."""

import itertools
from dataclasses import replace

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.levels.dirichlet import hamiltonian_at
from hjpetsc.levels.layout import Layout
from hjpetsc.levels.room import cells_of
from hjpetsc.levels.switching import switching_rates
from hjpetsc.parallel.collective import count, largest, together
from hjpetsc.problem.fields import position
from hjpetsc.problem.hamiltonians import Moves, as_hamiltonian, is_indefinite
from hjpetsc.scheme.block import at_nodes
from hjpetsc.scheme.diffusion import Cells, Decomposition, Step, decomposed, is_correlated
from hjpetsc.scheme.lattice import improvable, short_steps
from hjpetsc.scheme.links import Links
from hjpetsc.scheme.upwind.oblique import CORNER_BASES, traced_metric


def links_of(layout: Layout, finer: Links | None) -> Links:
    """Collective. Those that carry slopes come first, and those between regimes last. `finer` is for those alone."""
    problem, links = layout.problem, Links(Cells(layout.spacing))
    moves = as_hamiltonian(problem.hamiltonian).moves
    if 2 <= problem.dim <= 3 and not (moves or problem.has_noise or problem.flux):
        links = _along_metric(layout, links)
    if problem.connectivity == "corners":
        links = _with_corners(layout, links)
    if problem.second_order:
        links = replace(links, curved=tuple(range(problem.dim - layout.grid.regimes)))
    if moves and moves.diffusion:
        links = _with_chosen_noise(layout, links, moves)
    if layout.diffusion is not None and count(layout.comm, is_correlated(layout.diffusion)):
        links = _with_diffusion(layout, links, layout.diffusion)
    for shift, rates in switching_rates(layout, finer.shifts if finer else None).items():
        links = _with_linear(links, np.eye(problem.dim, dtype=int)[:, -1:] * shift, rates)
        links = replace(links, switches=links.switches + 1)
    if layout.grid.sphere and (links.curved or (layout.diffusion is not None and links.weights is not None)):
        limit = (
            "on a sphere, correlated, chosen and nonlinear second derivatives follow the grid's lines, without the "
            "terms for their curvature. That error stays as the grid is refined, and grows towards the poles"
        )
        links = replace(links, limit=limit)
    return links


def _along_metric(layout: Layout, links: Links) -> Links:
    """The shortest steps for a travel time's metric, if those are not the axes."""
    comm, dim, found = layout.comm, layout.grid.dim, None
    with together(comm), np.errstate(all="ignore"):
        found = traced_metric(layout.problem, layout.x, layout.coefficients) if layout.mesh.size else None
        metric, sense = found or (np.full((dim, dim, 1), np.nan), 0)
        if layout.grid.sphere:
            # Oblique steps bend where the cells narrow, which costs more than a mild anisotropy gains from them.
            metric = np.where(improvable(metric).any(axis=(0, 1)), metric, np.nan)
        metric = (
            np.where(layout.obstacle, np.nan, metric * layout.spacing * layout.spacing[:, None]) if found else metric
        )
        gains = improvable(metric).any()
    if not count(comm, gains):
        return links
    metric = np.broadcast_to(metric, (dim, dim, layout.mesh.size))
    pairs = itertools.product(itertools.combinations(range(dim), 2), SIGNS)
    times = [
        *np.einsum("iin->in", metric),
        *(metric[i, i] + 2 * s * metric[i, j] + metric[j, j] for (i, j), s in pairs),
    ]
    cells = cells_of(layout, times)
    assert cells.room is not None
    steps, too_wide = np.empty((3, dim, layout.mesh.size), np.int8), 0
    for rows, _ in layout.slabs():
        steps[..., rows], left = short_steps(np.nan_to_num(metric[..., rows]), cells.room[:, rows])
        too_wide += np.count_nonzero(improvable(left).any(axis=(0, 1)) & (cells.room[:, rows] > 1).all(axis=0))
    limit = None
    if too_wide := comm.allreduce(too_wide):
        limit = (
            f"at {too_wide} nodes the speeds differ too much with direction for steps of up to two nodes, "
            f"so times there are less accurate, and err on the late side"
        )
    bases = tuple(itertools.combinations(range(dim, dim + 3), dim))
    return Links(cells, tuple(steps), bases, -1 if count(comm, sense < 0) else 1, limit=limit)


def _with_corners(layout: Layout, links: Links) -> Links:
    dim, steps, regimes = layout.grid.dim, list(links.steps), layout.grid.regimes
    layout.mesh.widen()
    usable = ~layout.grid.is_sheared(layout.x) if layout.grid.sphere else True
    numbers = {tuple(unit): axis for axis, unit in enumerate(np.eye(dim, dtype=int).tolist())}
    bases = list(links.bases or [tuple(range(dim - regimes))])
    for basis in ([step + (0,) * regimes for step in each] for each in CORNER_BASES[dim - regimes]):
        for step in basis:
            if numbers.setdefault(step, dim + len(steps)) == dim + len(steps):
                steps.append(_constant(step) * usable)
        bases.append(tuple(numbers[step] for step in basis))
    # A path takes the best of the bases, which for a concave H is the least flux.
    nodes = np.flatnonzero(~layout.obstacle)
    with together(layout.comm), np.errstate(all="ignore"):
        low, flat, high = (
            hamiltonian_at(layout, np.full((dim, nodes.size), k), 0.0 * nodes, nodes) for k in (-1.0, 0.0, 1.0)
        )
        bulges = low + high - 2 * flat
    convex, concave = (count(layout.comm, sign * bulges > 0) for sign in (1, -1))
    return replace(links, steps=tuple(steps), bases=tuple(bases), sense=1 if convex >= concave else -1)


def _with_chosen_noise(layout: Layout, links: Links, moves: Moves) -> Links:
    """The second differences that some move calls for."""
    comm, x, axes, correlated = layout.comm, layout.x, set(), False
    with together(comm), np.errstate(all="ignore"):
        for choice, matrix in moves.diffusions(x):
            if (faulty := (is_indefinite(matrix) | ~np.isfinite(matrix).all(axis=(0, 1))) & ~layout.obstacle).any():
                raise InputError(
                    f"the diffusion must be positive semi-definite, but is not at {position(x, faulty)} "
                    f"for {' and '.join(map(str, choice))}"
                )
            axes |= set(np.flatnonzero(matrix.any(axis=(1, 2))).tolist())
            correlated |= is_correlated(matrix)
    oblique: set[Step] = set()
    if count(comm, correlated):
        links, added = replace(links, cells=cells_of(layout)), [0.0]
        with together(comm), np.errstate(all="ignore"):
            for _, matrix in moves.diffusions(x) if layout.mesh.size else ():
                parts = decomposed(matrix, links.cells)
                oblique, added = oblique | set(parts.oblique), [*added, _added_share(parts, matrix)]
        links = _noting_viscosity(links, largest(comm, added))
    first, steps = layout.grid.dim + len(links.steps), _shared(layout, oblique)
    curved = (*sorted(set().union(*comm.allgather(axes))), *range(first, first + len(steps)))
    return replace(links, steps=(*links.steps, *map(_constant, steps)), curved=curved)


def _with_diffusion(layout: Layout, links: Links, matrix: Array) -> Links:
    """The level's `epsilon` holds the whole diagonal, so the weights on the axes take back what the links add."""
    cells, (dim, size) = cells_of(layout), (layout.grid.dim, layout.mesh.size)
    on_axes, oblique, added = np.zeros((2, dim, size)), dict[Step, Array](), [0.0]
    for rows, _ in layout.slabs():
        own, epsilon, near = at_nodes(matrix, rows), at_nodes(layout.epsilon, rows), cells.at(rows)
        parts = decomposed(own, near)
        # The drift is differenced centrally where the diffusion along its axis allows that, and else upwind.
        total = np.maximum(epsilon + parts.axes - np.einsum("iin->in", own), np.abs(parts.drift) * near.spacing / 2)
        on_axes[..., rows] = [(total - epsilon) / near.spacing + sign * parts.drift / 2 for sign in SIGNS]
        for step, weight in parts.oblique.items():
            oblique.setdefault(step, np.zeros(size))[rows] = weight
        added.append(_added_share(parts, own))
    links, steps = _noting_viscosity(links, largest(layout.comm, added)), _shared(layout, set(oblique))
    if steps:
        links = replace(links, weights=np.concatenate([on_axes, np.zeros((2, len(links.steps), size))], axis=1))
    for step in steps:
        weight = oblique.get(step, np.zeros(size))
        links = _with_linear(links, _constant(step) * (weight > 0), np.array([weight, weight]))
    return links


def _with_linear(links: Links, step: Array, weights: Array) -> Links:
    """With a link whose differences have the weights[side, node]."""
    directions = len(step) + len(links.steps)
    before = np.zeros((2, directions, weights.shape[1])) if links.weights is None else links.weights
    return replace(links, steps=(*links.steps, step), weights=np.concatenate([before, weights[:, None]], axis=1))


def _constant(step: Step) -> Array:
    return np.array(step, np.int8)[:, None]


def _shared(layout: Layout, steps: set[Step]) -> list[Step]:
    return sorted(set().union(*layout.comm.allgather(steps)))


def _added_share(parts: Decomposition, matrix: Array) -> float:
    diagonal = np.einsum("iin->in", matrix)
    return float((parts.viscosity / np.where(diagonal > 0, diagonal, np.inf)).max(initial=0.0))


def _noting_viscosity(links: Links, share: float) -> Links:
    limit = (
        f"the diffusion is too strongly correlated for steps of up to two nodes, so up to {share:.2g} times "
        f"an axis's own was added to keep the scheme monotone. That error stays as the grid is refined. It is least "
        f"if each axis's cells are as long as the root of its diffusion"
    )
    return replace(links, limit=limit) if share else links
