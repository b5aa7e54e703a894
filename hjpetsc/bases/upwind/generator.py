"""The generator of the optimally controlled state, as a Markov chain on the nodes (Kushner and Dupuis, 2001)."""

from dataclasses import dataclass

import numpy as np

from hjpetsc.bases.equations import Damping
from hjpetsc.bases.upwind.equations import UpwindEquations
from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import shifted
from hjpetsc.scheme.block import Block, at_nodes
from hjpetsc.scheme.linear import Linear
from hjpetsc.scheme.upwind.residual import operator
from hjpetsc.scheme.upwind.slopes import minmod

# The rate at which the chain starts afresh, as a share of a typical diagonal. It keeps the matrix regular.
RESTART = 1e-11


@dataclass(frozen=True)
class Generator(UpwindEquations):
    """Its Jacobian is the base's, without the terms in u itself. The chain ends at the nodes that are `stopped`."""

    stopped: Array | None = None

    @property
    def restart(self) -> float:
        return RESTART * self.scales.diagonal

    def _linearise(self, block: Block, ghosted: Array, damping: Damping | None) -> Linear:
        flux, u = self.fluxes.on[block], shifted(ghosted, 0, 0).ravel("F")
        differences, links = flux.differences(ghosted), flux.stencil.links
        missing, plain = np.isnan(differences), flux.completed(flux.stencil.arguments(differences))
        # The best move is of second order if the slopes are, wherever H is defined for them.
        sharp = plain if links.bases else flux.completed(flux.second_order(ghosted, minmod, None))
        tangent = flux.derivatives(np.where(np.isfinite(flux(sharp, u)), sharp, plain), u, self.scales.steps)
        linear = operator(flux.stencil, tangent, missing, at_nodes(self.viscosity, block.rows))
        # Upwinding's own diffusion is needed only as far as the noise falls short of it.
        upwind = np.abs(linear.drift) / (2 * block.spacing)
        linear.diffusion = np.maximum(linear.diffusion - upwind, upwind)
        linear.reaction = np.full(block.size, self.restart)
        if self.stopped is not None:
            linear.hold(self.stopped[block.rows], self.scales.diagonal)
        return linear
