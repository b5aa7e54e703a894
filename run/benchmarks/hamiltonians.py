"""The measures of an H that is written as a plain function. Times are the processor's, on the busiest rank."""

import statistics
import tempfile
import time

import families
import numpy as np
import textbook
from jobs import ours, say
from sweeps import files

# No default was chosen on the seeds from here on.
FIRST_SEED = 5000
PAIRS, RANDOM_PROBLEMS = 3, 10
# Gauss-Seidel stops at about a hundredth of its discretisation error.
SWEEP_TOLERANCE = 1e-5


def solved(ranks, **job):
    with files("u") as (saved,):
        return ours(ranks, **job, save=saved), np.load(saved)


def mean_error(u, truth):
    """On the nodes that both grids have."""
    nodes = min(len(u), len(truth))
    u, truth = (each[(slice(None, None, (len(each) - 1) // (nodes - 1)),) * each.ndim] for each in (u, truth))
    reached = np.isfinite(truth)
    return np.abs(u[reached] - truth[reached]).mean()


def spread(ratios):
    return f"median {statistics.median(ratios):.2f}, worst {max(ratios):.2f}"


def functions(arguments):
    """Beside the same ready-made problem. Errors are from that problem on a grid twice as fine."""
    for dim, n in ((2, 129), (3, 33)):
        for family in families.FAMILIES:
            times, errors = [], []
            for seed in range(FIRST_SEED, FIRST_SEED + PAIRS):
                job = {"family": family, "seed": seed, "dim": dim}
                truth = solved(arguments.ranks, **job, grid=2 * n - 1)[1]
                own, ready = (solved(arguments.ranks, **job, grid=n, bare=bare, repeats=3) for bare in (True, False))
                times.append(own[0]["processor_seconds"] / ready[0]["processor_seconds"])
                errors.append(mean_error(own[1], truth) / mean_error(ready[1], truth))
            say(f"{family} at {n}^{dim}, function over ready-made", f"time: {spread(times)}; error: {spread(errors)}")


def random_problems(arguments):
    """At 257^2, beside Gauss-Seidel. Errors are from its solutions at 513^2 and 1025^2, extrapolated."""
    for family in ("control", "games"):
        times, errors, steps = [], [], []
        for seed in range(FIRST_SEED, FIRST_SEED + RANDOM_PROBLEMS):
            case = families.draw(family, seed)
            upwinding, finest = (textbook.value(case, n, SWEEP_TOLERANCE) for n in (257, 1025))
            started = time.process_time()
            swept = textbook.value(case, 513, SWEEP_TOLERANCE)
            theirs, truth = time.process_time() - started, 2 * finest[::2, ::2] - swept
            report, u = solved(arguments.ranks, family=family, seed=seed, grid=257, bare=True, repeats=2)
            times.append(report["processor_seconds"] / theirs)
            errors.append(mean_error(u, truth) / mean_error(upwinding, truth))
            steps.append(report["stages"][0]["newton_steps"])
            value = f"{report['processor_seconds']:.2f} s; Gauss-Seidel {theirs:.2f} s"
            value += f"; {len(report['fallbacks'])} fallbacks"
            say(f"{family} {seed}, on {report['base']}", f"{value}; {steps[-1]} steps; error {errors[-1]:.2f}")
        say(f"{family}, over Gauss-Seidel's time at 513^2", spread(times))
        say(f"{family}, over upwinding's mean error", f"{spread(errors)}; at most {max(steps)} steps for the base")


def compiling(_):
    """Each H is solved twice, and the second solve is taken off the first."""
    job = {"job": "first_solves", "family": "games", "bare": True}
    seeds = np.repeat(range(FIRST_SEED, FIRST_SEED + 6), 2).tolist()
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling the loops, once for all H", "loading them, once a process"):
            times = ours(environment={"NUMBA_CACHE_DIR": cache}, **job, seeds=seeds, grid=129)["seconds"]
            extra = np.subtract(times[::2], times[1::2])
            say(label, f"{extra[0]:.2f} s")
        say("compiling a new H", f"at most {extra[1:].max():.2f} s")
    for n in (33, 65, 97, 129):
        found = [
            [ours(**job, seeds=[seed], grid=n, options=options) for seed in seeds[::4]]
            for options in ({}, {"hj_compile": True}, {"hj_compile": False})
        ]
        default, compiled, plain = (statistics.median(each["seconds"][0] for each in runs) for runs in found)
        value = f"{default:.2f} s, {'with' if found[0][0]['loaded'] else 'without'} Numba"
        say(f"a process's first solve at {n}^2", f"{value}; with it {compiled:.2f} s, without {plain:.2f} s")


def long_lists(arguments):
    for count in (32, 320, 3200):
        report = ours(arguments.ranks, problem="headings", count=count, grid=129, repeats=3)
        say(f"{count} headings at 129^2", f"{report['processor_seconds']:.2f} s")
