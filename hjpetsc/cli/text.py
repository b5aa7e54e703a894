"""What the command line prints."""

import textwrap
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

from hjpetsc.api.driver import checked_plan
from hjpetsc.errors import InputError
from hjpetsc.levels.footprint import estimate_memory
from hjpetsc.options.controls import scheme_from
from hjpetsc.options.own import GROUPS
from hjpetsc.problem.catalogue import BUILT_IN
from hjpetsc.problem.definition import Problem, grid_of
from hjpetsc.scheme.settings import Scheme
from hjpetsc.solver.methods import MULTIGRID, POLICY, STOPPING

INTRODUCTION = """\
hjpetsc solves  -epsilon Lap u + H(grad u, u, x) + theta u = 0  on a box: first by a monotone scheme,
Lax-Friedrichs (LF) or upwind, then by a high-order correction that a cutoff keeps near it.

  mpiexec -n 8 python -m hjpetsc -hj_problem paper-2d-2 -hj_grid 1000 -hj_output u.npy
"""
CLOSING = """\
PETSc's -snes_*, -ksp_*, -pc_* and -mg_* options apply to both stages, or with lf_ or corrector_ in
front, to one. Good ones: -snes_monitor, -ksp_converged_reason, -snes_view, -log_view, -options_left.
-da_grid_x, -da_refine and -da_processors_x work too.

Exit status: 0 solved, 2 bad input, 3 not converged, 4 stopped with a checkpoint, 1 anything else."""


def say(text: str) -> None:
    if not MPI.COMM_WORLD.rank:
        print(text, flush=True)


def help_text() -> str:
    lines = [INTRODUCTION]
    for title, group in GROUPS.items():
        lines += [
            f"{title}:",
            *(f"  {f'-hj_{name} <{o.kind}>':31} {o.help}" for name, o in group.items()),
            "",
        ]
    problems = textwrap.fill(f"Built-in problems: {', '.join(BUILT_IN)}, eikonal.", 100, break_on_hyphens=False)
    return "\n".join([*lines, problems, "", *_solver_defaults(), "", CLOSING])


def _solver_defaults() -> list[str]:
    def listed(options: dict[str, Any]) -> list[str]:
        return [f"  -{name} {str(value).lower()}" for name, value in options.items()]

    return [
        "Solver defaults. -snes_atol, -ksp_atol and -ksp_gmres_restart are set for each grid, whatever PETSc's",
        "list below shows, and -snes_view prints them:",
        *listed({**STOPPING, **MULTIGRID.options}),
        "The upwind base takes -snes_type ngs where it has sweeps, and otherwise the above with:",
        *listed({name: value for name, value in POLICY.options.items() if MULTIGRID.options.get(name) != value}),
    ]


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in (header, *rows))


def summary(report: dict[str, Any]) -> str:
    ranks = f"{report['ranks']} rank{'s' * (report['ranks'] > 1)}"
    names = ("gamma", "c", "limit") if report["base"] == "lf" else ("c",)
    numbers = "".join(f", {name} = {report[name]:.3g}" for name in names if report[name])
    order = "" if report["scheme"] == "lf" else f" of order {report['order']}"
    lines = [
        f"{report['problem']} on {_times(report['shape'])} nodes: solved in {report['seconds']:.2f} s on {ranks}",
        f"  {report['scheme']} scheme{order}{numbers}",
        f"  {report['base']} base: {report['base_reason']}",
        *(f"  {s['name']}: {s['newton_steps']} steps, {s['krylov_steps']} Krylov steps" for s in report["stages"]),
    ]
    checks = [f"the base is {'monotone' if report['monotone'] else 'not monotone'}"]
    if report["scheme"] in ("cutoff", "limiter"):
        checks.append(f"{report['cutoff_nodes']} nodes clipped")
    if report["in_band"]:
        checks.append("u lies in the band")
    for key, words in (("reduced_nodes", "with a reduced correction"), ("unreachable_nodes", "unreachable")):
        checks += [f"{report[key]} nodes {words}"] * bool(report[key])
    lines.append(f"  {'; '.join(checks)}")
    if report["error_max"] is not None:
        lines.append(f"  largest error: {report['error_max']:.3e}")
    if report["ergodic_constant"] is not None:
        lines.append(f"  ergodic constant: {report['ergodic_constant']:.9g}")
    if report["error_estimate"] is not None:
        if report["estimate_doubt"]:
            remark = f", not to be trusted: {report['estimate_doubt']}"
        else:
            remark = f", observed order {report['observed_order']:.2f}" if report["observed_order"] else ""
        typical = "" if report["error_estimate_mean"] is None else f" at most, {report['error_estimate_mean']:.1e} mean"
        lines.append(f"  estimated error: {report['error_estimate']:.1e}{typical}{remark}")
    return "\n".join(lines + remarks(report))


def remarks(report: dict[str, Any]) -> list[str]:
    return [f"{kind}: {text}" for kind in ("fallback", "note", "warning") for text in report[f"{kind}s"]]


def describe_plan(problem: Problem, scheme: Scheme | None, shape: Any, options: dict[str, Any], ranks: int) -> str:
    shape = max(options["study"]) if "study" in options else shape
    if shape is None:
        raise InputError("a dry run needs -hj_grid: the grid that a tolerance leads to is known only by solving")
    grid = grid_of(problem, shape)
    plan = checked_plan(problem, grid, ranks)
    needed = estimate_memory(problem, scheme_from(options, scheme, problem), grid, ranks)
    memory = [
        f"estimated peak memory: {size / 2**20:.0f} MiB in all, {size / ranks / 2**20:.0f} MiB a rank"
        + f", if the {base} base is chosen" * (len(needed) > 1)
        for base, size in reversed(needed.items())
    ]
    levels = [[str(depth), str(level), _times(split.processes)] for depth, (level, split) in enumerate(plan)]
    return (
        f"{problem.name} on {grid} nodes, process grid {_times(plan[0][1].processes)}\n"
        f"{table(['level', 'nodes', 'ranks'], levels)}\n" + "\n".join(memory)
    )


def _times(counts: Sequence[int]) -> str:
    return " x ".join(map(str, counts))
