"""Geometric multigrid, run by PCMG."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from hjpetsc.grids.grid import Array
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.levels.level import Level
from hjpetsc.levels.matrix import StencilMatrix
from hjpetsc.parallel.runtime import PETSc, Scope, event
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.coarsening import coarse_operator, coarsening_factors, empty_summary, smoothing_operator
from hjpetsc.scheme.linear import Linear, stencil_weights
from hjpetsc.scheme.links import Links


def coarsest_solver(level: Level, prefix: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """`options`, and a direct solve on `level` unless they choose one. PCMG's own is a redundant LU."""
    if any(name.startswith((f"{prefix}pc_type", f"{prefix}pc_redundant", f"{prefix}redundant")) for name in options):
        return {f"{prefix}pc_type": "redundant", **options}
    if level.comm.size == 1:
        direct = {"pc_type": "lu"}
    elif level.mesh.partition.ranks == 1:
        # One rank's block is the whole level, so nothing need be sent.
        direct = {"pc_type": "bjacobi", "sub_pc_type": "lu"}
    else:
        direct = {"pc_type": "redundant"}
    return {**{prefix + name: value for name, value in direct.items()}, **options}


class Multigrid:
    """`levels` run from the top down. A `closure` marks an operator of width 2, and `links` are the top's."""

    def __init__(
        self, hierarchy: Hierarchy, levels: Sequence[Level], closure: str | None, narrow_top: bool, links: Links | None
    ) -> None:
        self.hierarchy, self.levels, self.closure = hierarchy, levels, closure
        self.links, self.switches = links, links.switches if links else 0
        self.width = 1 if closure is None else 2
        # The levels whose smoother factors a matrix of its own.
        self.narrowed = levels[0 if narrow_top else 1 : -1] if closure else []

    def smoothing_matrix(self, level: Level) -> StencilMatrix:
        return self._matrix(level, 1 if level in self.narrowed else self.width)

    def _matrix(self, level: Level, width: int) -> StencilMatrix:
        return self.hierarchy.matrix(level, width, self._links(level))

    def _links(self, level: Level) -> Links | None:
        """Coarse operators keep only those between regimes."""
        return self.links if level is self.levels[0] else level.traced.links if self.switches else None

    def attach(self, pc: Any, own_operators: bool) -> None:
        self.pc = pc
        pc.setType("mg")
        # Given the SNES's DMDA, PCMG would coarsen it, which works only for 2^k m + 1 nodes.
        blank = PETSc.DMShell().create(comm=self.levels[0].comm)
        pc.setDM(blank)
        blank.destroy()
        pc.setMGLevels(len(self.levels))
        for depth, (coarse, fine) in enumerate(itertools.pairwise(reversed(self.levels))):
            pc.setMGInterpolation(depth + 1, self.hierarchy.interpolation(coarse, fine))
            if own_operators:
                operator = self._matrix(coarse, self.width)
                pc.getMGSmoother(depth).setOperators(operator.mat, self.smoothing_matrix(coarse).mat)

    def keep_smoothers(self, keep: bool) -> None:
        """Whether they keep their factors when their matrices change."""
        for depth in range(len(self.levels)):
            self.pc.getMGSmoother(depth).getPC().setReusePreconditioner(keep)

    def update(self, summary: Array, pinned_weight: float) -> None:
        """Rebuild the operators from the top level's coefficients.

        Restriction sums the residuals of several nodes. It sums the coefficients alike, so nothing is rescaled.
        """

        def fill(level: Level, width: int, operator: Callable[[Block, Array], Linear]) -> None:
            matrix = self._matrix(level, width)
            for block in level.blocks:
                linear = operator(block, summary[:, block.rows])
                # A node that no finer node draws on would have an empty row.
                linear.reaction[linear.diagonal == 0] += pinned_weight
                matrix.set_rows(block, stencil_weights(block, linear, pinned_weight))
            matrix.finish()

        with event("CoarseOperators"):
            for fine, coarse in itertools.pairwise(self.levels):
                if fine in self.narrowed:
                    fill(fine, 1, smoothing_operator)
                summary = self._restrict(fine, coarse, summary)
                fill(coarse, self.width, partial(coarse_operator, closure=self.closure, links=self._links(coarse)))

    def _restrict(self, fine: Level, coarse: Level, summary: Array) -> Array:
        result = empty_summary(coarse.grid.dim, self.width, coarse.mesh.size, self.switches)
        interpolation = self.hierarchy.interpolation(coarse, fine)
        with Scope() as scope:
            target, source = map(scope.own, interpolation.createVecs())
            for row, factor in enumerate(coarsening_factors(fine.grid, coarse.grid, self.width, self.switches)):
                source.array[:] = summary[row]
                interpolation.multTranspose(source, target)
                result[row] = factor * target.array_r
        return result
