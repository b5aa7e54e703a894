"""One timed job for hjpetsc. The argument is the job as JSON, and the last line printed is the result."""

import cProfile
import itertools
import json
import statistics
import sys
import time
import warnings

import families
import numpy as np
from mpi4py import MPI

import hjpetsc


def traffic(job):
    """Messages and reductions of a whole solve, from PETSc's log."""
    from hjpetsc.parallel.startup import PETSc, start_petsc

    start_petsc(MPI.COMM_WORLD)
    PETSc.Log.begin()
    with cProfile.Profile() as profile:
        report = hjpetsc.solve(problem_of(job), job["grid"]).report
    # PETSc's log does not see the reductions that hjpetsc makes itself.
    own = sum(entry.callcount for entry in profile.getstats() if "allreduce" in str(entry.code))
    viewer = PETSc.Viewer().createASCII(job["log"])
    PETSc.Log.view(viewer)
    viewer.destroy()
    return report | {"own_reductions": own}


def problem_of(job):
    if "speed" in job:
        speed = hjpetsc.open_array(job["speed"])
        box = [(0, job["spacing"] * (n - 1)) for n in speed.shape]
        return hjpetsc.eikonal(speed, box, job.get("sources") or [job["source"]], upper=job.get("upper"))
    if "phi" in job:
        phi = hjpetsc.open_array(job["phi"])
        return hjpetsc.distance(phi, [(-1, 1)] * len(phi.shape))
    if "family" in job:
        case = families.draw(job["family"], job["seed"], job.get("dim", 2))
        return case.bare_problem() if job.get("bare") else case.problem()
    own = {
        "obstacle": lambda: hjpetsc.eikonal(1, [(-1, 1)] * 2, [(-0.7, 0)], obstacle=lambda x: np.hypot(*x) < 0.4),
        "sources": lambda: hjpetsc.eikonal(lambda x: 1 + x[1], [(0, 1)] * 2, scattered(job["count"])),
        "headings": lambda: headings(job["count"]),
        "4d": lambda: double_integrator(2),
        "6d": lambda: double_integrator(3),
    }
    return own[job["problem"]]() if job["problem"] in own else hjpetsc.example(job["problem"])


def scattered(count):
    return np.random.default_rng(count).random((count, 2))


def double_integrator(axes):
    """A point mass with a thrust of -1, 0 or 1 on each axis, and a discounted quadratic cost."""
    return hjpetsc.control(
        lambda x, a: [*x[axes:], *a],
        itertools.product((-1.0, 0.0, 1.0), repeat=axes),
        [(-1, 1)] * (2 * axes),
        cost=lambda x, a: (x**2).sum(axis=0),
        discount=1.0,
    )


def headings(count):
    """The least time to a disc, in a shear flow, for a boat with a list of headings."""
    return hjpetsc.control(
        lambda x, a: (np.cos(a) + 0.5 * x[1], np.sin(a)),
        np.linspace(0, 2 * np.pi, count, endpoint=False),
        [(-1, 1)] * 2,
        target=lambda x: np.hypot(*x) < 0.2,
    )


def seconds_of(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def solve(job):
    """The report of the median run. Another solve comes first, so that no run pays for loading or compiling code."""
    problem, scheme, options = problem_of(job), hjpetsc.Scheme(**job.get("scheme", {})), job.get("options", {})
    if job.get("repeats", 1) > 1:
        hjpetsc.solve(problem, job.get("grid"), scheme, options)
    elif "speed" in job:
        like = hjpetsc.eikonal(lambda x: 1 + (x[0] > x[1]), problem.box, problem.sources)
        hjpetsc.solve(like, 25, options={"hj_compile": True})
    else:
        hjpetsc.solve(hjpetsc.example("paper-2d-2"), 4 * MPI.COMM_WORLD.size + 9)
    reports = []
    for _ in range(job.get("repeats", 1)):
        started = time.process_time()
        solution = hjpetsc.solve(problem, job.get("grid"), scheme, options)
        solution.report["processor_seconds"] = MPI.COMM_WORLD.allreduce(time.process_time() - started, MPI.MAX)
        reports.append(solution.report)
        if "path" in job:
            solution.report["path_seconds"] = seconds_of(solution.paths, [job["path"]])
        if "samples" in job:
            solution.report["sample_seconds"] = seconds_of(solution.sample, scattered(job["samples"]))
        if "sensitivity" in job:
            solution.report["sensitivity_seconds"] = seconds_of(solution.sensitivity, scattered(job["sensitivity"]))
    if "save" in job:
        solution.save(job["save"])
    return sorted(reports, key=lambda report: report["seconds"])[len(reports) // 2]


def table(job):
    """With more receivers than sources, so that it solves from the sources."""
    problem, receivers = problem_of(job), scattered(2 * len(job["sources"]))
    times = [seconds_of(hjpetsc.table, problem, receivers) for _ in range(job["repeats"] + 1)]
    return {"seconds": statistics.median(times[1:])}


def new_process(job):
    """The first solve, with the start of PETSc and the loading of compiled code."""
    return {"seconds": seconds_of(hjpetsc.solve, problem_of(job))}


def first_solves(job):
    """The processor time of each solve in a new process. Problems of different seeds have different kernels."""
    times = []
    for seed in job["seeds"]:
        problem, started = problem_of(job | {"seed": seed}), time.process_time()
        hjpetsc.solve(problem, job["grid"], options=job.get("options", {}))
        times.append(time.process_time() - started)
    return {"seconds": times, "loaded": "numba" in sys.modules}


def product(job):
    """The time of one product of the corrector's fine-grid matrix with a vector."""
    from hjpetsc.levels.hierarchy import Hierarchy
    from hjpetsc.parallel.plan import plan_levels
    from hjpetsc.parallel.runtime import Scope
    from hjpetsc.problem.definition import grid_of

    problem = problem_of(job)
    with Scope() as scope:
        hierarchy = Hierarchy(problem, plan_levels(grid_of(problem, job["grid"]), 1)[:1], MPI.COMM_WORLD, scope)
        level = hierarchy.finest
        matrix = hierarchy.matrix(level, width=2)
        for block in level.blocks:
            matrix.set_rows(block, np.ones((4 * block.dim + 1, block.size)))
        matrix.finish()
        vector, result = map(scope.own, matrix.mat.createVecs())
        vector.set(1.0)
        times = []
        for _ in range(100):
            started = time.perf_counter()
            matrix.mat.mult(vector, result)
            times.append(time.perf_counter() - started)
    return {"seconds": statistics.median(times)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", hjpetsc.SolveWarning)
    job = json.loads(sys.argv[1])
    jobs = {each.__name__: each for each in (solve, table, new_process, first_solves, product, traffic)}
    result = jobs[job.get("job", "solve")](job)
    if not MPI.COMM_WORLD.rank:
        print(json.dumps(result))
