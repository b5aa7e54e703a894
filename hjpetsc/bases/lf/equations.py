"""LF and its corrections on one level."""

from dataclasses import dataclass, replace

import numpy as np

from hjpetsc.bases.equations import Damping, Equations
from hjpetsc.grids.grid import Array
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, largest, together
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.lf.differences import differences
from hjpetsc.scheme.lf.jacobian import linearise
from hjpetsc.scheme.lf.residual import Terms, clipping, residual
from hjpetsc.scheme.linear import Linear

# A residual below this share of the equation's terms is left to the exact Jacobian.
SMALL = 1e-3


@dataclass(frozen=True)
class LfEquations(Equations):
    terms: Terms

    @property
    def closure(self) -> str | None:
        return self.terms.closure

    def _residual(self, block: Block, ghosted: Array) -> Array:
        return residual(block, self.terms.on(block), ghosted)

    def _linearise(self, block: Block, ghosted: Array, damping: Damping | None) -> Linear:
        terms = self.terms.on(block)
        linear = linearise(block, terms, ghosted, self.scales.steps)
        if damping is not None:
            linear.reaction += damping.reaction[block.rows]
            linear.diffusion += 2 * terms.kappa * damping.viscosity[block.rows]
        return linear

    def damping(self, residual: Array, viscous: float, step: float) -> Damping | None:
        """Where H has a kink, its slope at a poor iterate says little about its slope at the solution.

        A full step can then make an extremum that the wide stencil keeps alive. Viscosity prevents that, and unlike a
        line search it leaves the step whole everywhere else.
        """
        level, terms, scales = self.level, self.terms, self.scales
        magnitude = np.abs(residual)
        excess = magnitude / (4 * scales.slope @ (level.spacing * terms.kappa)) - SMALL
        if not step and not count(level.comm, excess > 0):
            return None
        viscosity = level.nearby_largest(np.clip(viscous * np.sqrt(np.maximum(excess, 0.0)), 0.0, 1.0), 2)
        return Damping(magnitude * (step / min(terms.width, scales.size)), viscosity)

    def stable_step(self, unknown: Array) -> float:
        """It keeps the paper's map monotone in LF, and stable in the moment."""
        terms, level = self.terms, self.level
        diagonal = terms.kappa * (4 if terms.name == "lf" else 16) + 2 * terms.viscosity / level.spacing**2
        stiffest = largest(level.comm, diagonal.sum(axis=0))
        return 1 / (stiffest + terms.theta)

    def more_viscous(self, factor: float) -> "LfEquations":
        return replace(self, terms=replace(self.terms, kappa=self.terms.kappa * factor))

    def on(self, level: Level, shift: Array | float) -> "LfEquations":
        """The same numbers for a slightly different problem, whose unknown is greater by `shift`."""
        terms, blocks = self.terms, dict(zip(self.level.blocks, level.blocks, strict=True))
        outflow = {blocks[block]: rule for block, rule in terms.outflow.items()}
        terms = replace(terms, outflow=outflow, lf=None if terms.lf is None else terms.lf + shift)
        return replace(self, level=level, terms=terms, bounds=None if self.bounds is None else self.bounds + shift)

    def narrowed(self, factor: float) -> "LfEquations":
        return replace(self, terms=replace(self.terms, width=self.terms.width * factor))

    def clipped(self, unknown: Array) -> Array:
        """Whether any term is clipped, at each node."""
        level = self.level
        result, ghosted = np.zeros(level.mesh.size, bool), level.mesh.ghosted(unknown)
        with together(level.comm), np.errstate(all="ignore"):
            for block in level.blocks if self.terms.name in ("cutoff", "limiter") else ():
                terms = self.terms.on(block)
                found = differences(block, ghosted[block.window], terms.closure, terms.order)
                result[block.rows] = clipping(block, terms, found).any(axis=(0, 1))
        return result
