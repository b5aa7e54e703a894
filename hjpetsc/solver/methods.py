"""The default solver options, from the fastest method to the surest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hjpetsc.bases.equations import Equations
from hjpetsc.grids.grid import Array
from hjpetsc.parallel.collective import largest

# The most nodes on a rank that a sparse LU factorisation can take, by dimension.
FACTORABLE = {1: np.inf, 2: 300_000, 3: 40_000, 4: 5_000}
# PETSc's releases spell "no limit" in different ways.
UNLIMITED = 1e300


@dataclass(frozen=True)
class Method:
    """Default options for a solve, and what PETSc has no option for."""

    options: Mapping[str, Any]
    patience: float = math.inf  # steps without a new smallest residual
    viscous_damping: float = 0.0
    step_damping: float = 0.0
    shortens: bool = False  # whether steps shrink while the residual fails to fall
    visits: float = 40.0  # to a node, in each call of the sweeps. So many cost about as much as a Newton solve


# Every method stops on an absolute residual alone, which follows from the problem's scale.
STOPPING = {"snes_rtol": 0.0, "snes_stol": 0.0, "snes_max_funcs": 10**9}
MULTIGRID = Method(
    {
        "snes_type": "newtonls",
        "snes_linesearch_type": "basic",
        "snes_max_it": 100,
        "snes_divergence_tolerance": 1e6,
        "snes_max_linear_solve_fail": 3,
        "ksp_type": "gmres",
        "ksp_pc_side": "right",
        "snes_ksp_ew": True,
        "snes_ksp_ew_rtol0": 1e-3,
        "snes_ksp_ew_rtolmax": 0.1,
        "ksp_max_it": 60,
        "pc_type": "mg",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "bjacobi",
    },
    patience=10,
)
DAMPED = Method(
    {
        **MULTIGRID.options,
        "snes_max_it": 300,
        "snes_divergence_tolerance": 1e8,
        "snes_ksp_ew_rtolmax": 0.01,
        "ksp_type": "fgmres",
        "ksp_gmres_restart": 40,
        "ksp_max_it": 200,
        "mg_levels_ksp_max_it": 2,
    },
    patience=30,
    step_damping=2.0,
)
# The sweeps go on until they have settled, so one call is enough unless the user insists on them.
SWEEPS = Method({"snes_type": "ngs", "snes_max_it": 1, "snes_divergence_tolerance": UNLIMITED}, patience=10)
FIRST_SWEEPS = replace(SWEEPS, options={**SWEEPS.options, "snes_norm_schedule": "finalonly"})
ONLY_SWEEPS = replace(SWEEPS, options={**SWEEPS.options, "snes_max_it": 1000})
# Newton's method on an upwind scheme is policy iteration, whose residual need not fall at every step.
POLICY = replace(
    MULTIGRID,
    options={**MULTIGRID.options, "snes_max_it": 300, "snes_divergence_tolerance": UNLIMITED},
    patience=25,
    step_damping=0.2,
)


def swept(method: Method) -> Method:
    """With a few sweeps before each step, which carry a change of policy farther than Newton's method can."""
    options = {"npc_snes_type": "ngs", "npc_snes_max_it": 1, "npc_snes_norm_schedule": "finalonly"}
    return replace(method, options={**method.options, **options, "snes_npc_side": "right"}, visits=8.0)


def ordered(method: Method) -> Method:
    """With `OrderedFactors` for multigrid. GMRES then takes about a step each time a path changes ranks."""
    options = {name: value for name, value in method.options.items() if not name.startswith("mg_")}
    return replace(method, options={**options, "pc_type": "python", "ksp_max_it": 2000})


def schwarz(equations: Equations, method: Method) -> Method:
    """Damped Newton without multigrid: with exact factors on each rank if they fit, else with incomplete ones."""
    level = equations.level
    fits = largest(level.comm, level.mesh.size) <= FACTORABLE[min(level.grid.dim, 4)]
    factors = {"sub_pc_type": "lu"} if fits else {"sub_pc_factor_levels": 2}
    options = {**method.options, "pc_type": "asm", "pc_asm_overlap": 2, "ksp_max_it": 2000, **factors}
    return replace(method, options=options)


def pseudo_time(equations: Equations, unknown: Array, tau: float | None) -> Method:
    """The paper's map U <- U - tau residual."""
    options = {
        "snes_type": "nrichardson",
        "snes_linesearch_type": "basic",
        "snes_linesearch_damping": tau or 0.9 * equations.stable_step(unknown),
        "snes_max_it": 1_000_000,
        "snes_divergence_tolerance": 1e8,
    }
    return Method(options, patience=2000 + 200 * max(equations.level.grid.shape))
