"""What a sequence hands over when it has ended."""

from dataclasses import dataclass

from hjpetsc.bases.base import Findings
from hjpetsc.choices.scales import Scales
from hjpetsc.choices.traits import Traits
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.levels.level import Level
from hjpetsc.restart.state import Entry, StageName, State
from hjpetsc.scheme.settings import Scheme
from hjpetsc.solver.outcome import Outcome


@dataclass(frozen=True)
class Solved:
    """`u_base` and `u` are the two stages' unknowns on the finest `level`."""

    level: Level
    grids: list[Grid]  # finest first
    scheme: Scheme  # with the base that was used
    reason: str  # why that base
    u_base: Array
    u: Array
    scales: Scales
    findings: Findings
    comparable: Array  # the nodes at which the mean changes in `log` were measured
    narrowed: bool  # whether a last resort narrowed the band
    reduced_nodes: int
    has_jumps: bool  # in the data, unless the problem is known to suit LF
    traits: Traits
    log: list[Entry]
    state: State


@dataclass(frozen=True)
class Failed:
    grid: Grid
    scheme: Scheme
    base: str
    stage: StageName
    outcome: Outcome
    theta: float
    admits_lf: bool
