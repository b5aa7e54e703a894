"""A scheme's equations on one level: the residual and the Jacobian, from the local vector."""

from dataclasses import dataclass, replace

import numpy as np

from ..collective import together
from ..grid import Array
from ..scheme.block import Block
from ..scheme.coarsening import summarise
from ..scheme.differences import differences
from ..scheme.jacobian import linearise, stencil_weights
from ..scheme.residual import Terms, clipping, residual
from .damping import Damping
from .level import Level
from .matrix import StencilMatrix
from .runtime import event
from .scales import Scales


@dataclass(frozen=True)
class Equations:
    """All methods are collective, and raise an exception from the user's H on every rank."""

    level: Level
    terms: Terms
    scales: Scales

    @property
    def width(self) -> int:
        return 1 if self.terms.name == "lf" else 2

    def eased(self, share: float, width: float) -> "Equations":
        """With the correction's share and the band's width multiplied by these factors."""
        terms = self.terms
        return replace(self, terms=replace(terms, share=terms.share * share, width=terms.width * width))

    def residual(self, unknown: Array, out: Array | None = None) -> Array:
        level = self.level
        out = np.empty(level.mesh.size) if out is None else out
        with event("Residual"):
            blocks = self._blocks(unknown)
            with together(level.comm), np.errstate(all="ignore"):
                for block, terms, ghosted in blocks:
                    out[block.rows] = residual(block, terms, ghosted)
            out[level.pinned] = self.scales.diagonal * (unknown[level.pinned] - level.pinned_values)
        return out

    def norm(self, unknown: Array) -> float:
        """The residual's 2-norm, or inf where it is not finite."""
        values = self.residual(unknown)
        with np.errstate(all="ignore"):
            total = self.level.comm.allreduce(float(np.square(values).sum()))
        return float(np.sqrt(total)) if np.isfinite(total) else np.inf

    def jacobian(
        self,
        unknown: Array,
        matrix: StencilMatrix | None,
        summary: Array | None = None,
        damping: Damping | None = None,
    ) -> None:
        """Fill the matrix, and the `summary` of coefficients that multigrid coarsens."""
        with event("Jacobian"):
            blocks = self._blocks(unknown)
            with together(self.level.comm), np.errstate(all="ignore"):
                for block, terms, ghosted in blocks:
                    linear = linearise(block, terms, ghosted, self.scales.steps)
                    if damping is not None:
                        linear.reaction += damping.reaction[block.rows]
                        linear.diffusion += 2 * terms.kappa * damping.viscosity[block.rows]
                    if matrix is not None:
                        matrix.set_rows(block, stencil_weights(block, linear, self.scales.diagonal))
                    if summary is not None:
                        summarise(block, linear, summary[:, block.rows])
            if matrix is not None:
                matrix.finish()

    def clipped(self, unknown: Array) -> Array:
        """Whether any term is clipped, at each node."""
        result = np.zeros(self.level.mesh.size, bool)
        blocks = self._blocks(unknown)
        with together(self.level.comm), np.errstate(all="ignore"):
            for block, terms, ghosted in blocks:
                found = differences(block, ghosted, terms.closure, terms.order)
                result[block.rows] = clipping(block, terms, found).any(axis=(0, 1)) & (terms.share > 0)
        return result

    def _blocks(self, unknown: Array) -> list[tuple[Block, Terms, Array]]:
        ghosted = self.level.mesh.ghosted(unknown)
        return [(block, self.terms.on(block), ghosted[block.window]) for block in self.level.blocks]
