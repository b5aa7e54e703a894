"""The report of a solve: how to repeat it, what it cost, and what the checks found."""

import platform
from typing import Any

import mpi4py
import numpy as np
import petsc4py
from mpi4py import MPI

from hjpetsc import __version__
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.partition import Partition
from hjpetsc.options.database import recorded
from hjpetsc.parallel.collective import count, largest, mean
from hjpetsc.parallel.launch import mpi_name
from hjpetsc.parallel.runtime import PETSc
from hjpetsc.problem.definition import Problem
from hjpetsc.problem.placing.natural import reference_of
from hjpetsc.restart.state import Entry
from hjpetsc.review.estimate import Estimate, noise_of
from hjpetsc.scheme.settings import Scheme, closure_of
from hjpetsc.solver.result import Solved

FORMAT = 1
FINDINGS = [
    "monotone",
    "gamma_needed",
    "in_band",
    "cutoff_nodes",
    "reduced_nodes",
    "obstacle_nodes",
    "unreachable_nodes",
    "inflow_nodes",
    "stencil",
    "ergodic_constant",
    "error_max",
    "error_mean",
    "error_estimate",
    "error_estimate_mean",
    "observed_order",
    "estimate_trusted",
    "estimate_doubt",
    "resumed_from",
    "failure",
]


def blank_report(ranks: int) -> dict[str, Any]:
    """Every report has all of these keys. What a run did not get to is None."""
    settings = (
        "problem shape box faces theta epsilon process_grid scheme base base_reason flux flux_reason order closure"
    )
    settings += " gamma c width beta p limit sphere sphere_plane crs length_unit"
    return {
        "format": FORMAT,
        "converged": False,
        "ranks": ranks,
        **dict.fromkeys([*settings.split(), "stabiliser", *FINDINGS, "seconds", "peak_memory_bytes"]),
        **{name: [] for name in ("stages", "levels", "fallbacks", "warnings", "notes")},
        "options": recorded(),
        "versions": {
            "hjpetsc": __version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "mpi4py": mpi4py.__version__,
            "petsc4py": petsc4py.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": mpi_name(MPI.Get_library_version()),
            "index_bits": 8 * np.dtype(PETSc.IntType).itemsize,
        },
    }


def settings_report(problem: Problem, scheme: Scheme, grid: Grid, partition: Partition) -> dict[str, Any]:
    return {
        "problem": problem.name,
        "shape": list(grid.shape),
        "box": [list(bounds) for bounds in grid.box],
        "faces": [list(pair) for pair in problem.faces],
        **reference_of(problem).for_report(),
        "theta": problem.theta,
        "epsilon": None if isinstance(problem.epsilon, tuple) else problem.epsilon,
        "process_grid": list(partition.processes),
        "scheme": scheme.name,
        "closure": closure_of(scheme),
        **{
            name: getattr(scheme, name)
            for name in ("base", "order", "gamma", "c", "width", "beta", "p", "limit", "stabiliser")
        },
    }


def work_report(log: list[Entry], grid: Grid, resumed_from: str | None) -> dict[str, Any]:
    shape = list(grid.shape)
    stages = [
        {
            "name": name,
            "newton_steps": sum(entry["newton_steps"] for entry in entries),
            "krylov_steps": sum(entry["krylov_steps"] for entry in entries),
            "seconds": sum(entry["seconds"] for entry in entries),
        }
        for name in ("lf", "corrector")
        if (
            entries := [
                entry
                for entry in log
                if (entry["shape"], entry["name"], entry["base"]) == (shape, name, log[-1]["base"])
            ]
        )
    ]
    fallbacks = [
        f"{entry['name']} on {' x '.join(map(str, entry['shape']))}: {text}"
        for entry in log
        for text in entry["fallbacks"]
    ]
    return {
        "stages": stages,
        "levels": log,
        "fallbacks": fallbacks,
        "resumed_from": resumed_from,
    }


def findings_report(solved: Solved, estimate: Estimate, error: Array | None) -> dict[str, Any]:
    """The checks of a solved problem."""
    level, findings, scheme, comm = solved.level, solved.findings, solved.scheme, solved.level.comm
    found: dict[str, Any] = {
        "base": scheme.base,
        "base_reason": solved.reason,
        "flux": findings.flux,
        "flux_reason": findings.flux_reason,
        "order": scheme.order,
        "epsilon": largest(comm, level.epsilon),
        "gamma": findings.gamma,
        "monotone": findings.monotone,
        "gamma_needed": findings.gamma_needed,
        "cutoff_nodes": count(comm, findings.clipped),
        "reduced_nodes": solved.reduced_nodes,
        "obstacle_nodes": level.obstacle_nodes,
        "unreachable_nodes": count(comm, level.blocked & ~level.obstacle),
        "inflow_nodes": findings.inflow_nodes,
        "stencil": findings.stencil,
        "ergodic_constant": findings.ergodic_constant,
    }
    if scheme.name == "cutoff":
        found |= {"width": findings.width, "c": scheme.c or findings.width / level.grid.diagonal}
        found["in_band"] = largest(comm, np.abs(solved.u - solved.u_base)) <= findings.width * (1 + 1e-6) + noise_of(
            solved
        )
    if scheme.name == "limiter":
        found["limit"] = findings.limit
    if error is not None:
        sizes = np.abs(error[np.isfinite(error)])
        found |= {"error_max": largest(comm, sizes), "error_mean": mean(comm, sizes)}
    return found | {
        "error_estimate": estimate.error,
        "error_estimate_mean": estimate.mean,
        "observed_order": estimate.order,
        "estimate_trusted": estimate.doubt is None,
        "estimate_doubt": estimate.doubt,
    }
