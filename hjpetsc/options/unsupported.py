"""PETSc's options that cannot work here, each with the reason. Job scripts carry them from solver to solver."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from hjpetsc.errors import Error
from hjpetsc.options.database import SOLVER_PREFIXES, given, spelt, without

OURS = ("lf_", "corrector_", "dm_", "vec_", *SOLVER_PREFIXES)
ANY, ON = ".*", "|1|true|yes|on"
# Patterns for the end of an option's name, and for its value.
UNSUPPORTED = [
    (
        "snes_type",
        "fas|nasm|aspin|patch",
        "the equations exist only on a whole grid, not on PETSc's own subdomains or coarse grids. "
        "-pc_type asm or mg does the like for the linear solves",
    ),
    (
        "(lf|corrector|npc)_snes_grid_sequence|snes_convergence_estimate|snes_adapt_(initial|sequence)",
        ANY,
        "PETSc cannot refine the grid of a stage. -hj_study and -hj_tolerance do that for the whole solve",
    ),
    ("snes_type", "composite", "its solvers would not get the Jacobian. -npc_snes_type combines two solvers"),
    ("snes_lag_(jacobian|preconditioner)_persists", ON, "each solve has a SNES of its own, so nothing persists"),
    ("snes_fd_function", ON, "the equations are not the gradient of an objective"),
    ("snes_convergence_test", "correct_pressure", "the equations have no pressure"),
    ("mat_type", "(?!(seq|mpi)?aij$).*", "the Jacobian is written straight into the arrays of an AIJ matrix"),
    ("mat_block_size", "(?!1$).*", "there is one unknown at each node"),
    ("vec_type", "(?!(standard|seq|mpi)$).*", "vectors share their memory with NumPy's arrays"),
]


@contextmanager
def ignoring_unsupported() -> Iterator[Callable[[dict[str, Any]], None]]:
    """Hide them from PETSc. This yields a function that tells a report of them, as a failure's report is told."""
    present = given()
    reasons = {
        name: reason
        for name, text in present.items()
        for names, values, reason in UNSUPPORTED
        if name.startswith(OURS) and re.search(f"(^|_)({names})$", name)
        if re.fullmatch(values, text or "", re.IGNORECASE)
    }
    warnings = [f"{spelt('', [name])} was ignored: {reason}" for name, reason in reasons.items()]

    def tell(report: dict[str, Any]) -> None:
        report["warnings"][:0] = warnings
        report["options"].update({name: present[name] for name in reasons})

    try:
        with without(reasons):
            yield tell
    except Error as error:
        if error.report is not None:
            tell(error.report)
        raise
