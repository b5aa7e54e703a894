"""Where a solve stands: all that a checkpoint has to hold."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..grid import Array


@dataclass
class State:
    """`arrays` are flat, on the level `depth` (0 is the finest), and leave out the sources' cones:

    reference            the guess that LF's dissipation was chosen for
    lf, u                the two stages' solutions, or their current iterates
    coarse_lf, coarse_u  the solutions of the level below
    """

    depth: int
    stage: str = "lf"  # then "corrector", "correcting" and "done"
    arrays: dict[str, Array] = field(default_factory=dict)
    flat: bool = False  # whether `reference` is a constant
    rounds: int = 0  # how often the dissipation has been chosen anew on this level
    calm: bool = False  # whether the last corrector clipped no node
    easing: Sequence[float] = (1.0, 1.0)  # what a last resort multiplied the share and the band by
    spent: Sequence[float] = (0, 0, 0.0)  # Newton steps, Krylov steps and seconds of the unfinished solve
    log: list[dict[str, Any]] = field(default_factory=list)  # one entry for each solve on each level
