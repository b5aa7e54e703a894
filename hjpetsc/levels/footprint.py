"""How much memory a solve takes at its peak. `run/benchmark memory` compares this with real solves."""

import importlib.util
from contextlib import suppress

import numpy as np

from hjpetsc.grids.grid import Grid
from hjpetsc.levels.sweeping import COMPILED_NODES
from hjpetsc.problem.definition import Problem
from hjpetsc.scheme.settings import BASES, Scheme, lf_setting
from hjpetsc.scheme.upwind.traced import traced_eikonal

# Bytes a node by dimension, for Newton's method on a stencil of width 1 and of width 2.
NARROW_BYTES = {1: 560, 2: 600, 3: 660, 4: 740, 5: 820, 6: 900}
WIDE_BYTES = {1: 840, 2: 860, 3: 960, 4: 1100, 5: 1240, 6: 1380}
# Oblique links add this for each axis beyond the first, with their weights and a wider matrix.
LINK_BYTES = 600
# The eikonal equation's sweeps need no matrix. A front's function and its two sides come on top.
SWEPT_BYTES, FRONT_BYTES = 180, 40
# A rank's Python, NumPy, MPI and PETSc, with the solver's buffers of fixed size. And its Numba.
RANK_BYTES, NUMBA_BYTES = 95e6, 118e6


def bytes_a_node(problem: Problem, scheme: Scheme, dim: int) -> dict[str, int]:
    """For each base that the scheme allows, the cheapest first."""
    arrays = len(problem.coefficients) + (dim + 2) * bool(problem.sources)
    sizes = {"lf": (NARROW_BYTES if scheme.name == "lf" else WIDE_BYTES)[dim] + 10 * arrays}
    if problem.connectivity == "corners" or problem.diffusion is not None:
        sizes["upwind"] = NARROW_BYTES[dim] + LINK_BYTES * (dim - 1)
    elif is_plain(problem, scheme) and looks_isotropic(problem):
        sizes["upwind"] = SWEPT_BYTES + FRONT_BYTES * (problem.front is not None)
    else:
        sizes["upwind"] = NARROW_BYTES[dim] + 10 * len(problem.coefficients)
    allowed = [scheme.base] if scheme.base else ["lf"] if scheme.name == "lf" or lf_setting(scheme) else BASES
    return {base: sizes[base] for base in sorted(allowed, key=sizes.__getitem__)}


def estimate_memory(problem: Problem, scheme: Scheme, grid: Grid, ranks: int) -> dict[str, int]:
    """By base, the peak bytes of all ranks together."""
    compiled = grid.size >= COMPILED_NODES
    numba = NUMBA_BYTES * (compiled and importlib.util.find_spec("numba") is not None)
    return {
        base: int(ranks * (RANK_BYTES + numba * (base == "upwind")) + grid.size * size)
        for base, size in bytes_a_node(problem, scheme, grid.dim).items()
    }


def is_plain(problem: Problem, scheme: Scheme) -> bool:
    """Whether the upwind base's equations hold nothing but the flux of H."""
    return not (problem.theta or problem.has_noise or problem.ergodic or scheme.stabiliser or problem.flux)


def looks_isotropic(problem: Problem) -> bool:
    """Whether H = 0 is the eikonal equation at the ends of the box, for made-up coefficients. It reads no data."""
    values = {name: np.array([1.0, 2.0]) + k for k, name in enumerate(problem.coefficients)}
    with suppress(Exception), np.errstate(all="ignore"):
        found = traced_eikonal(problem, np.array(problem.box), values)
        return found is not None and found.sense > 0
    return False
