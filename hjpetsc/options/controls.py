"""How a solve is run, and the scheme that it ends up with, once the options have had their say."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from hjpetsc.checks import one_of, positive, real
from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Grid
from hjpetsc.problem.definition import Problem
from hjpetsc.scheme.settings import Scheme


@dataclass(frozen=True)
class Controls:
    solver: str = "newton"
    tau: float | None = None
    sequence: bool = True
    compile: bool | None = None
    progress: str = "off"
    checkpoint: str | None = None
    interval: float = 600.0
    wall_time: float = math.inf
    table_ranks: int | None = None
    in_table: bool = False
    estimates: bool = True  # whether coarser grids are solved for the error estimate alone

    def for_grid(self, grid: Grid) -> "Controls":
        """For one of a run's several grids, each of which keeps its checkpoints apart."""
        folder = self.checkpoint and os.path.join(self.checkpoint, f"grid-{'x'.join(map(str, grid.shape))}")
        return replace(self, checkpoint=folder)


def controls_from(options: Mapping[str, Any]) -> Controls:
    chosen = {item.name: options[item.name] for item in fields(Controls) if item.name in options}
    controls = Controls(**chosen, interval=options.get("checkpoint_interval", Controls.interval))
    one_of(controls.solver, "solver", ("newton", "pseudo-time"))
    one_of(controls.progress, "value of -hj_progress", ("on", "off", "auto"))
    real(controls.interval, "-hj_checkpoint_interval", 0.0)
    if controls.tau is not None:
        positive(controls.tau, "-hj_tau")
    if controls.table_ranks is not None:
        positive(controls.table_ranks, "-hj_table_ranks")
    if "wall_time" in options:
        real(controls.wall_time, "-hj_wall_time", 0.0)
    for name in ("wall_time", "checkpoint_interval"):
        if name in options and not controls.checkpoint:
            raise InputError(f"-hj_{name} needs -hj_checkpoint, a folder in which to save the work")
    return controls


def scheme_from(options: Mapping[str, Any], scheme: Scheme | None, problem: Problem) -> Scheme:
    """Options beat the caller's scheme, which beats the problem's defaults."""
    if not isinstance(scheme, Scheme | None):
        raise InputError(f"scheme must be a hjpetsc.Scheme, not {scheme!r}")
    changes = {item.name: options[item.name] for item in fields(Scheme) if item.name in options}
    if "scheme" in options:
        changes["name"] = options["scheme"]
    if "c" in changes or "width" in changes:
        changes = {"c": None, "width": None, **changes}
    scheme = replace(scheme or Scheme(), **changes)
    taken = {"gamma": scheme.gamma, "c": scheme.c or scheme.width}
    if scheme.base == "upwind":
        return scheme  # the problem's defaults are LF's
    left = {name: value for name, value in problem.scheme_defaults.items() if taken[name] is None}
    return replace(scheme, **left)  # type: ignore[arg-type]
