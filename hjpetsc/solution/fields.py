"""The fields that a user gets, from the unknowns of a finished solve."""

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.solution.origins import first_sources
from hjpetsc.solver.result import Solved


def fields_of_solved(solved: Solved) -> dict[str, Array]:
    """Collective. They are flat."""
    level = solved.level
    u, lf = (np.where(level.blocked, np.inf, level.pin(values) + level.cone) for values in (solved.u, solved.u_base))
    if level.bounds is not None:
        # The solver's tolerance could leave u just outside.
        np.clip(u, level.bounds[0], level.bounds[1], out=u, where=level.free)
    source = first_sources(level, u) if len(level.sources) else None
    if level.problem.signed and level.side is not None:
        for values in (u, lf):
            np.negative(values, out=values, where=(level.side < 0) & ~level.blocked)
    fields = {"u": u, "lf": lf, "clipped": solved.findings.clipped}
    if level.problem.exact is not None:
        with np.errstate(invalid="ignore"):
            fields["error"] = np.where(level.blocked, np.nan, u - level.values_of(level.problem.exact)[0])
    if level.obstacle_nodes:
        fields["obstacle"] = level.obstacle
    return fields if source is None else fields | {"source": source}
