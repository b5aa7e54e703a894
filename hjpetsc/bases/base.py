"""What the sequence of levels asks of a base scheme."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from hjpetsc.bases.equations import Equations
from hjpetsc.choices.traits import Traits
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.levels.level import Level
from hjpetsc.restart.state import State
from hjpetsc.scheme.settings import Scheme


@dataclass(frozen=True)
class Findings:
    """What a base knows about a solved level."""

    clipped: Array
    gamma: float
    monotone: bool
    gamma_needed: float
    least_growth: float  # the smallest derivative of H + theta u in u
    inflow_nodes: int
    width: float  # of the band
    limit: float | None = None
    spurious_extrema: int = 0
    reduced_nodes: int = 0  # with only a share of the correction
    flux: str = "lf"  # how it was found
    flux_reason: str = "the LF base needs only values of H"
    stencil: str = "star"
    stencil_limit: str | None = None  # what it is too narrow for
    ergodic_constant: float | None = None
    withheld: float = 0.0  # the error that the limits of the correction leave at an extremum of u


class Base(ABC):
    """A monotone scheme and its correction on one level. Each stage is solved in one or more rounds.

    Methods are collective. What they return depends on the state alone, so that a checkpoint can resume.
    """

    # Whether the unknown leaves out the sources' cones, and whether each corrector starts from the level below's.
    factors_sources: ClassVar[bool]
    corrects_every_level: ClassVar[bool]

    def __init__(self, level: Level, scheme: Scheme, traits: Traits, swept: bool, compiled: Callable[[], bool]) -> None:
        """`swept` and `compiled` say whether sweeps may be used, and whether Numba may, which is slow to load."""
        self.level, self.scheme, self.traits, self.swept, self.compiled = level, scheme, traits, swept, compiled

    @abstractmethod
    def forget(self) -> None:
        """Drop the equations made so far, after the state has been set back."""

    @property
    def comparable(self) -> Array:
        """The nodes at which the change from the level below says something about the error."""
        return self.level.free

    @property
    def needs_guess(self) -> bool:
        return True

    @abstractmethod
    def equations(self, state: State) -> Equations:
        """Those of the state's phase and round."""

    @abstractmethod
    def guesses(self, state: State, coarser: Grid | None) -> list[Array]:
        """Candidates from which to start the stage that the state has reached. The first is the likeliest."""

    @abstractmethod
    def next_round(self, state: State) -> bool:
        """After a solve: whether the stage needs another, for which the state has then been prepared."""

    @abstractmethod
    def findings(self, state: State) -> Findings: ...
