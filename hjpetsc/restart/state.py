"""Where a solve stands: all that a checkpoint has to hold."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from enum import Enum
from typing import Any, Literal, TypedDict

from hjpetsc.grids.grid import Array

StageName = Literal["lf", "corrector"]
WITHOUT_CHOICE = "the checkpoint was made on it"
ARRAYS = ("reference", "u_base", "u", "coarse_base", "coarse_u")
# The names that checkpoints have for some fields.
STORED_AS = {"u_base": "lf", "coarse_base": "coarse_lf", "unclipped": "calm"}


class Phase(Enum):
    """How far a level has got. The values are those that checkpoints hold."""

    BASE = "lf"
    BASE_SOLVED = "corrector"
    CORRECTING = "correcting"
    DONE = "done"


class Entry(TypedDict, total=False):
    """One solve on one level, as the report lists it."""

    name: StageName
    base: str
    shape: list[int]
    converged: bool
    reason: str
    residual: float
    tolerance: float
    newton_steps: int
    krylov_steps: int
    seconds: float
    fallbacks: list[str]
    sweep_rounds: int
    change: float  # the largest, from the level below
    mean_change: float


@dataclass
class State:
    """Arrays are flat, on the level `depth` (0 is the finest), and on LF leave out the sources' cones."""

    depth: int
    reference: Array  # what the current round's equations were chosen for
    u_base: Array  # the two stages' solutions, or their current iterates
    u: Array | None = None
    coarse_base: Array | None = None  # the solutions of the level below
    coarse_u: Array | None = None
    phase: Phase = Phase.BASE
    flat: bool = False  # whether `reference` is a constant
    rounds: int = 0  # how often the equations have been chosen anew on this level
    unclipped: bool = False  # whether the last corrector clipped no node
    narrowing: float = 1.0  # what a last resort multiplied the band's width by
    base: str = "lf"
    reason: str = ""  # why that base
    staircase: bool = False  # whether a target is just its nodes
    partly_corrected: bool = False  # whether each node of `u` may have taken only a share of the correction
    revised: bool = False  # whether the correction has been revised since a checkpoint stored this
    spent: Sequence[float] = (0, 0, 0.0)  # Newton steps, Krylov steps and seconds of the unfinished solve
    log: list[Entry] = field(default_factory=list)

    @property
    def answer(self) -> Array:
        return self.u_base if self.u is None else self.u

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """What JSON can hold, and the arrays."""
        numbers = {STORED_AS.get(item.name, item.name): getattr(self, item.name) for item in fields(self)}
        names = (STORED_AS.get(name, name) for name in ARRAYS)
        arrays = {name: values for name in names if (values := numbers.pop(name)) is not None}
        del numbers["revised"]
        numbers["stage"] = numbers.pop("phase").value
        return numbers, arrays

    @classmethod
    def restored(cls, numbers: dict[str, Any], arrays: dict[str, Array]) -> "State":
        given = {**numbers, **arrays}
        if "base" not in given:
            # Format 1 knew only LF, corrected it in part where u was rough, and took a target for its nodes.
            given |= {"narrowing": given.pop("easing")[1], "reason": WITHOUT_CHOICE, "staircase": True}
            given |= {"partly_corrected": given["stage"] == "done", "log": [{"base": "lf"} | e for e in given["log"]]}
        given |= {name: given.pop(stored) for name, stored in STORED_AS.items() if stored in given}
        return cls(phase=Phase(given.pop("stage")), **given)
