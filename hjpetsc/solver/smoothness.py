"""Whether u is smooth, from how its curvature changes between first-order solutions on coarse grids."""

import itertools

from hjpetsc.choices.base import Choice, curvatures, looks_smooth, telling_depths
from hjpetsc.grids.grid import Array
from hjpetsc.scheme.settings import Scheme
from hjpetsc.solver.grid_sequence import GridSequence


def smoothness_test(sequence: GridSequence, stabiliser: bool) -> tuple[Choice, dict[int, Array]]:
    """Collective: the base, and by depth any solutions that the upwind base can start from."""
    grids, finest = sequence.hierarchy.grids, sequence.hierarchy.finest
    # Upwinding shows kinks more clearly. But only LF takes a skewed cone out exactly, and the rest would look like one.
    skewed = finest.sources.shapes.factored.any() and not sequence.traits.is_isotropic
    name, scheme, depths = "lf" if skewed else "upwind", Scheme("lf", stabiliser=stabiliser), telling_depths(grids)
    resolved = list(itertools.takewhile(sequence.traits.is_resolved_on, reversed(depths)))
    if not resolved:
        return Choice("upwind", f"the data has features that the {grids[depths[-1]]} grid does not resolve"), {}
    depths = range(resolved[-1], depths.stop, -1)
    depth = sequence.coarsest(len(grids) if sequence.base(name, depths[0], scheme, True).needs_guess else depths[0] + 1)
    base = sequence.base(name, depth, scheme, True)
    state, solutions, before = sequence.start(base, depth, Choice(name, ""), []), {}, None
    while True:
        solved = not sequence.stages(base, state, None).solve_base()
        found = curvatures(base.level, state.u_base) if solved and state.depth <= depths[0] + 1 else None
        if found and before and looks_smooth(grids[state.depth], found, grids[state.depth + 1], before):
            return Choice("lf", f"u is smooth on the {base.level.grid} grid"), {}
        if solved and name == "upwind":
            solutions[state.depth] = state.u_base
        if state.depth <= depths[-1]:
            break
        (base, state), before = sequence.up(base, state), found
    if not solved and name == "upwind" and not sequence.traits.is_traced:
        return Choice("lf", "the flux derived from H gave no solution on coarse grids"), {}
    if depth == state.depth:
        return Choice("upwind", "the grid is too small to show whether u is smooth"), solutions
    return Choice("upwind", f"u has kinks or layers, as far as the {base.level.grid} grid can tell"), solutions
