"""The flux of a problem on each block of a level: traced if it can be, and else found by search."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hjpetsc.bases.upwind.far import far_second_differences
from hjpetsc.choices.scales import Scales
from hjpetsc.choices.traits import Traits
from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, together
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.links import Links, Stencil
from hjpetsc.scheme.tracing.forms import Eikonal
from hjpetsc.scheme.upwind.barriers import set_barriers
from hjpetsc.scheme.upwind.eikonal import CompiledEikonalFlux, EikonalFlux
from hjpetsc.scheme.upwind.extrema import CompiledGodunovFlux
from hjpetsc.scheme.upwind.flux import Flux
from hjpetsc.scheme.upwind.given import GivenFlux
from hjpetsc.scheme.upwind.godunov import GodunovFlux
from hjpetsc.scheme.upwind.second_order import SecondOrderFlux
from hjpetsc.scheme.upwind.traced import TracedFlux


@dataclass(frozen=True)
class Fluxes:
    on: dict[Block, Flux]
    way: str  # "traced", "searched" or "given"
    reason: str
    links: Links | None = None  # if there are any

    def with_far(self, level: Level, ghosted: Array) -> tuple[Array, Callable[[Block], Array | None]]:
        """Collective: the same values, and for each block any second differences at the ends of its links."""
        if not (self.links and self.links.bases):
            return ghosted, lambda block: None
        ghosted = ghosted.copy("F")
        far = far_second_differences(level, (flux.stencil for flux in self.on.values()), ghosted)
        return ghosted, lambda block: far[..., block.rows]


def eikonal_fluxes(level: Level, eikonal: Eikonal, compiled: bool) -> Fluxes:
    kind = CompiledEikonalFlux if compiled and not level.grid.graded and eikonal.sense > 0 else EikonalFlux
    fluxes: dict[Block, Flux] = {
        block: kind(block, eikonal.slowness[block.rows], eikonal.sense) for block in level.blocks
    }
    links = level.traced.links if level.problem.has_noise and level.traced.links.steps else None
    for stencil in level.stencils(links) if links else ():
        fluxes[stencil.block].stencil = stencil
    return Fluxes(fluxes, "traced", "H = 0 is the eikonal equation, which has a kernel of its own", links)


def general_fluxes(level: Level, u: Array, scales: Scales, traits: Traits, compiled: bool) -> Fluxes:
    """Collective. `u` and `scales` only guide the barriers and the search."""
    failure, kernel, links = level.traced.failure, level.traced.kernel, level.traced.links
    stencils, convexity = level.stencils(links), traits.convexity
    # A player who had to keep inside would lose a game of safety at the faces, and so nearly everywhere.
    orientation = convexity or int(traits.marched_from is None)

    # The edge of what can be reached is no wall, and barring the moves along it would wear it away.
    sliding = None
    if count(level.comm, level.unreachable.size):
        sliding = level.mesh.ghosted(np.isin(np.arange(level.mesh.size), level.unreachable)) > 0

    def with_barriers(fluxes: list[Flux]) -> list[Flux]:
        with together(level.comm), np.errstate(all="ignore"):
            for flux in fluxes:
                barred = flux.stencil.missing & bool(orientation)
                if sliding is not None:
                    beside = flux.stencil.beside_walls(sliding[flux.block.window])
                    barred[:, : beside.shape[1]] &= ~beside
                set_barriers(flux, barred, u[flux.block.rows], scales.slope, orientation)
        return fluxes

    if not failure:
        fluxes = with_barriers([TracedFlux(each.block, kernel, compiled, each) for each in stencils])
        is_viscous = count(level.comm, kernel is not None and kernel.is_viscous)
        if is_viscous and not links.bases and count(level.comm, [flux.trapped.size for flux in fluxes]):
            failure = "its terms would be upwinded apart, which hides the moves that stay within the walls"
    if failure:
        if links.bases:
            raise InputError(f'connectivity "corners" needs an H that can be traced, but {failure}')
        program = level.traced.gradient if compiled else None

        def searched(stencil: Stencil) -> Flux:
            if program:
                return CompiledGodunovFlux(stencil, program, scales.slope, convexity)
            if links.curved:
                return SecondOrderFlux(stencil, scales.slope, convexity)
            return GodunovFlux(stencil.block, scales.slope, convexity, stencil)

        fluxes = with_barriers(list(map(searched, stencils)))
    way, reason = ("searched", f"H was not traced: {failure}") if failure else ("traced", "H was traced")
    if level.problem.flux is not None:
        fluxes, way, reason = list(map(GivenFlux, fluxes)), "given", "the problem has its own flux"
    return Fluxes(dict(zip(level.blocks, fluxes, strict=True)), way, reason, links if links.steps else None)
