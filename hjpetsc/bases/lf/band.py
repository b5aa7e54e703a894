"""The corrector's equations, with a band or a limit that suits the problem."""

import math
from dataclasses import replace

import numpy as np

from hjpetsc.bases.lf.equations import LfEquations
from hjpetsc.bases.lf.layers import share_of_correction
from hjpetsc.choices.scales import measure
from hjpetsc.grids.grid import Array
from hjpetsc.parallel.collective import largest, mean
from hjpetsc.scheme.lf.differences import differences
from hjpetsc.scheme.settings import Scheme, closure_of, given_width

# Boundary layers are taken to lie within this share of the box from a face.
LAYER = 0.125
SAFETY = 3.0
# The band's least half-width, in ranges of u over cells, and its largest, in sizes of u over sqrt(cells).
NARROWEST, WIDEST = 0.1, 4.0
# LF rounds off the largest Laplacian, so the limiter allows this multiple of it.
LIMIT_ROOM = 4.0


def corrector_equations(lf_equations: LfEquations, scheme: Scheme, lf: Array, coarse_lf: Array | None) -> LfEquations:
    # Measured on this level's LF solution, so that the scheme does not depend on the first guess.
    measured = measure(lf_equations.level, lf, lf_equations.terms.theta, flat=False)
    lf_equations = replace(lf_equations, scales=replace(lf_equations.scales, size=measured.size, slope=measured.slope))
    terms = replace(lf_equations.terms, name=scheme.name, order=scheme.order, closure=closure_of(scheme), lf=lf)
    if scheme.name == "limiter":
        terms = replace(terms, limit=scheme.limit or LIMIT_ROOM * _largest_laplacian(lf_equations, lf))
    elif scheme.name == "cutoff":
        terms = replace(
            terms, width=given_width(scheme, lf_equations.level.grid) or _chosen_width(lf_equations, lf, coarse_lf)
        )
    if scheme.name != "cutoff" and scheme.gamma is None:
        lf_error = _chosen_width(lf_equations, lf, coarse_lf) / SAFETY
        terms = replace(terms, share=share_of_correction(lf_equations, lf, lf_error))
    return replace(lf_equations, terms=terms)


def _chosen_width(equations: LfEquations, lf: Array, coarse_lf: Array | None) -> float:
    """A few times LF's own error, which is about its change from the coarser grid.

    Boundary layers do not count in full: their error does not shrink, and they are what the band has to hold.
    """
    level, size = equations.level, equations.scales.size
    fineness = 1 / max(level.grid.cells)
    if coarse_lf is None:
        return 2 * size * fineness
    error = np.abs(lf - coarse_lf)
    inner = level.free.copy()
    for x, (low, high), faces in zip(level.x, level.grid.box, level.problem.faces, strict=True):
        for face, end in zip(faces, (low, high), strict=True):
            if face == "dirichlet":
                inner &= np.abs(x - end) > LAYER * (high - low)
    width = SAFETY * max(largest(level.comm, error[inner]), 2 * mean(level.comm, error[level.free]))
    # The upper bound tends to 0, as the convergence theorem asks of w.
    return min(max(width, NARROWEST * size * fineness), WIDEST * equations.scales.magnitude * math.sqrt(fineness))


def _largest_laplacian(equations: LfEquations, lf: Array) -> float:
    level = equations.level
    ghosted = level.mesh.ghosted(lf)
    found = [
        np.delete(
            np.abs((differences(block, ghosted[block.window]).second / block.spacing**2).sum(axis=0)), block.pinned
        ).max(initial=0)
        for block in level.blocks
    ]
    return largest(level.comm, found, equations.scales.size / max(level.grid.lengths) ** 2)
