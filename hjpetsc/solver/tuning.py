"""The options of one solve: a method's defaults, which step aside for the user's."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hjpetsc.bases.equations import Equations
from hjpetsc.grids.partition import SPLIT_AXES
from hjpetsc.options.database import is_on, number
from hjpetsc.solver.methods import STOPPING, Method

# The Krylov basis would be the largest item in a large solve's memory, so a rank keeps about this many entries.
BASIS_ENTRIES = 15_000_000
SHORTEST_RESTART, LONGEST_RESTART = 7, 30
# Nonlinear solvers that take Newton steps, and those that ask for the residual alone.
NEWTON_TYPES = ("newtonls", "newtontr", "newtontrdc", "vinewtonrsls", "vinewtonssls", "ksponly")
RESIDUAL_TYPES = ("nrichardson", "ngmres", "anderson", "ncg", "ngs")


def tuned(method: Method, user: Mapping[str, Any], equations: Equations, tolerance: float) -> Method:
    """`method` with all the options of a solve to a residual of `tolerance`."""
    grid, ranks = equations.level.grid, equations.level.comm.size
    method = _stepping_aside(method, user)
    if "snes_rtol" in user:
        tolerance = equations.scales.round_off(grid.size)
    options = {"snes_atol": tolerance, **STOPPING, **method.options}
    if "ksp_type" in options:
        restart = min(max(BASIS_ENTRIES * ranks // grid.size, SHORTEST_RESTART), LONGEST_RESTART)
        options.setdefault("ksp_gmres_restart", restart)
        if "ksp_type" in user or "ksp_norm_type" in user:
            # Not every Krylov method takes the preconditioner on the right.
            del options["ksp_pc_side"]
        if "ksp_rtol" in user:
            options["snes_ksp_ew"] = False
        elif "ksp_pc_side" in options and not {"snes_rtol", "ksp_pc_side", "npc_snes_type"} & user.keys():
            # On the right, GMRES measures the same residual as SNES, and can stop at the same size.
            options["ksp_atol"] = 0.5 * min(tolerance, number(user, "snes_atol", tolerance))
    # A DMDA colours a periodic axis only if 5 divides its size, and gives each degree of freedom a colour.
    by_matrix = any(grid.periodic) or grid.dim > SPLIT_AXES or not equations.level.mesh.uses_all_ranks
    by_matrix |= equations.links is not None
    for name, value in user.items():
        if name.endswith("snes_fd_color") and by_matrix:
            options[f"{name}_use_mat"] = True
        if name.endswith("snes_type") and value == "ngs" and equations.sweeps is None:
            # Unasked, PETSc would take the sweeps of an earlier solve from the DMDA.
            secant = f"{name.removesuffix('type')}ngs_secant"
            options |= {secant: True, f"{secant}_mat_coloring": by_matrix}
    return replace(method, options={**options, **user})


def takes_newton_steps(options: Mapping[str, Any]) -> bool:
    """Whether the outer solver inverts our Jacobian."""
    preconditioned = "npc_snes_type" in options and str(options.get("snes_npc_side")).lower() == "left"
    matrix_free = is_on(options, "snes_mf") and not is_on(options, "snes_mf_operator")
    return options.get("snes_type", "newtonls") in NEWTON_TYPES and not preconditioned and not matrix_free


def takes_whole_steps(options: Mapping[str, Any]) -> bool:
    """Whether this is Newton's method with a line search that leaves the steps to us."""
    searching = {name for name in options if name.startswith("snes_linesearch_")} - {"snes_linesearch_monitor"}
    plain = searching == {"snes_linesearch_type"} and options["snes_linesearch_type"] in ("basic", "none")
    return options["snes_type"] == "newtonls" and plain and str(options.get("snes_npc_side")).lower() != "left"


def needs_matrix(options: Mapping[str, Any]) -> bool:
    """Whether the solver or its nonlinear preconditioner uses the Jacobian, or colours its pattern."""
    inner = [kind for name, kind in options.items() if name.endswith("npc_snes_type")]
    coloured = any(name.endswith("secant_mat_coloring") and is_on(options, name) for name in options)
    if coloured or any(kind not in RESIDUAL_TYPES for kind in inner):
        return True
    return takes_newton_steps(options) or options["snes_type"] not in (*NEWTON_TYPES, *RESIDUAL_TYPES)


def _stepping_aside(method: Method, user: Mapping[str, Any]) -> Method:
    """Without the defaults that were made for another solver than the user's."""
    options, kind = dict(method.options), user.get("snes_type", method.options["snes_type"])
    if kind != options["snes_type"]:
        options = {name: value for name, value in options.items() if not name.startswith("snes_linesearch")}
        if kind not in NEWTON_TYPES:
            return Method({})
    if "pc_type" in options and not takes_newton_steps({**options, **user}):
        options["pc_type"] = "none"
    if {"snes_convergence_test", "snes_norm_schedule"} & user.keys():
        method = replace(method, patience=math.inf)
    return replace(method, options=options)
