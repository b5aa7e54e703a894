"""A solution on a part of the grid, continued by its upper bound."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hjpetsc.choices.windows import Beyond
from hjpetsc.grids.grid import Array, Grid, Window, window_shape
from hjpetsc.grids.partition import Partition
from hjpetsc.parallel.collective import count
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.parallel.mesh import reader
from hjpetsc.problem.definition import Problem, unchecked
from hjpetsc.solution.origins import NO_SOURCE
from hjpetsc.solution.result import Solution


def extended(
    inner: Solution,
    part: Window,
    beyond: Beyond,
    problem: Problem,
    plan: list[tuple[Grid, Partition]],
    report: dict[str, Any],
) -> Solution:
    """Collective. `problem` and `plan` are those of the whole grid."""
    data, finished, sources, (grid, partition) = inner._data, inner._finished, inner._patches.sources, plan[0]
    assert finished is not None
    spread = partial(_spread, data.partition, data.comm, part, partition.window(data.comm.rank))
    is_alone = len(problem.sources) == 1 and not problem.target
    # Beyond the front, and in obstacles.
    fills = dict.fromkeys(("u", "lf"), (beyond.bound, np.inf)) | {"source": (0 if is_alone else NO_SOURCE, NO_SOURCE)}
    fields = {name: spread(fills.get(name, [0])[0], block) for name, block in data.fields.items()}
    report["obstacle_nodes"] = count(data.comm, beyond.obstacle)
    if report["obstacle_nodes"]:
        fields["obstacle"] = beyond.obstacle
        for name in fills.keys() & fields.keys():
            fields[name][beyond.obstacle] = fills[name][1]
    report["notes"].append(f"u is below its upper bound only within {data.grid} nodes, and was solved there")
    problem = unchecked(problem, sources=finished.problem.sources, start_times=finished.problem.start_times)
    whole = replace(finished, problem=problem, plan=plan, spread=lambda flat: spread(beyond.bound, flat).ravel("F"))
    return Solution(
        Distributed(grid, partition, data.comm, fields), report, problem, sources and replace(sources, grid=grid), whole
    )


def _spread(partition: Partition, comm: Any, part: Window, window: Window, fill: float, values: Array) -> Array:
    """The block of `window`, from `values` that lie on `partition` of the `part`."""
    block = np.full(window_shape(window), fill, values.dtype, "F")
    common = [np.arange(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(part, window, strict=True)]
    found = reader(partition, comm, values.ravel("F"))([k - a.start for k, a in zip(common, part, strict=True)])
    block[np.ix_(*(k - b.start for k, b in zip(common, window, strict=True)))] = found
    return block
