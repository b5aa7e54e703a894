"""The flux of a problem on each block of a level: traced if it can be, and else found by search."""

from dataclasses import dataclass

import numpy as np

from hjpetsc.choices.scales import Scales
from hjpetsc.choices.traits import Traits
from hjpetsc.grids.grid import Array
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, together
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.tracing.forms import Eikonal
from hjpetsc.scheme.upwind.barriers import set_barriers
from hjpetsc.scheme.upwind.eikonal import CompiledEikonalFlux, EikonalFlux
from hjpetsc.scheme.upwind.flux import Flux
from hjpetsc.scheme.upwind.given import GivenFlux
from hjpetsc.scheme.upwind.godunov import GodunovFlux
from hjpetsc.scheme.upwind.traced import TracedFlux


@dataclass(frozen=True)
class Fluxes:
    on: dict[Block, Flux]
    way: str  # "traced", "searched" or "given"
    reason: str


def eikonal_fluxes(level: Level, eikonal: Eikonal, compiled: bool) -> Fluxes:
    kind = CompiledEikonalFlux if compiled and not level.grid.graded and eikonal.sense > 0 else EikonalFlux
    fluxes: dict[Block, Flux] = {
        block: kind(block, eikonal.slowness[block.rows], eikonal.sense) for block in level.blocks
    }
    return Fluxes(fluxes, "traced", "H = 0 is the eikonal equation, which has a kernel of its own")


def general_fluxes(level: Level, u: Array, scales: Scales, traits: Traits, compiled: bool) -> Fluxes:
    """Collective. `u` and `scales` only guide the barriers and the search."""

    convexity = traits.convexity
    # A player who had to keep inside would lose a game of safety at the faces, and so nearly everywhere.
    orientation = convexity or int(traits.marched_from is None)

    # The edge of what can be reached is no wall, and barring the moves along it would wear it away.
    sliding = np.zeros((2, level.grid.dim, level.mesh.size if count(level.comm, level.unreachable.size) else 0), bool)
    if count(level.comm, level.unreachable.size):
        beside = level.mesh.neighbours(np.isin(np.arange(level.mesh.size), level.unreachable))
        sliding[:] = np.reshape(beside, (level.grid.dim, 2, level.mesh.size)).swapaxes(0, 1)

    def with_barriers(fluxes: list[Flux]) -> list[Flux]:
        with together(level.comm), np.errstate(all="ignore"):
            for flux in fluxes:
                rows, barred = flux.block.rows, flux.block.missing & bool(orientation)
                barred &= ~sliding[..., rows.start + flux.block.walls] if sliding.size else True
                set_barriers(flux, barred, u[rows], scales.slope, orientation)
        return fluxes

    failure, kernel = level.traced.failure, level.traced.kernel
    if not failure:
        fluxes = with_barriers([TracedFlux(block, kernel, compiled) for block in level.blocks])
        is_viscous = count(level.comm, kernel is not None and kernel.is_viscous)
        if is_viscous and count(level.comm, [flux.trapped.size for flux in fluxes]):
            failure = "its terms would be upwinded apart, which hides the moves that stay within the walls"
    if failure:
        fluxes = with_barriers([GodunovFlux(block, scales.slope, convexity) for block in level.blocks])
    way, reason = ("searched", f"H was not traced: {failure}") if failure else ("traced", "H was traced")
    if level.problem.flux is not None:
        fluxes, way, reason = list(map(GivenFlux, fluxes)), "given", "the problem has its own flux"
    return Fluxes(dict(zip(level.blocks, fluxes, strict=True)), way, reason)
