"""The figures of docs/performance.md. Each is a ratio of medians, from runs made side by side."""

import argparse
import re
import statistics
import tempfile
from pathlib import Path

import numpy as np
from directions import directions
from hamiltonians import compiling, functions, long_lists, random_problems
from households import household_growth, households
from jobs import HERE, dry_run, medians, ours, peer, say, steps
from matplotlib.figure import Figure
from stations import early_stops, sensitivities, smooth_models, tables
from sweeps import layers, marmousi, maze, rounds, signed_distance, sources

MAIN = "paper-2d-2"
THIRD_ORDER = {"order": 3, "gamma": 1.1}
ERRORS = (1e-3, 2e-4, 1e-6)
curves = {}


def cost(_):
    job = {"problem": MAIN, "grid": 1000}
    one, two, product = medians(job, job | {"ranks": 2}, job | {"job": "product"}, rounds=5)
    ratio = one["seconds"] / product["seconds"]
    detail = f"{one['seconds']:.2f} s / {1e3 * product['seconds']:.2f} ms"
    say("whole solve at 1000^2, in products", f"{ratio:.0f} ({detail})")
    say("two ranks against one", f"{one['seconds'] / two['seconds']:.2f}x ({two['seconds']:.2f} s)")
    for ranks in (8, 16):
        many = steps(ours(ranks, **job), "krylov")
        say(f"Krylov steps on {ranks} ranks against one", f"{many} / {steps(one, 'krylov')}")


def small(_):
    say("a repeated solve at 33^2", f"{ours(problem=MAIN, grid=33, repeats=21)['seconds']:.3f} s")
    for problem, start in (("obstacle", (0.9, 0.1)), ("zermelo", (-1.8, -0.9))):
        report = ours(problem=problem, grid=201, path=start, repeats=5)
        say(f"one path on {problem} at 201^2", f"{report['path_seconds']:.3f} s; the solve {report['seconds']:.3f} s")


def dimensions(_):
    for problem, grid, ranks in (("4d", 33, 2), ("6d", 9, 1)):
        report = ours(ranks, problem=problem, grid=grid)
        memory = report["peak_memory_bytes"] / np.prod(report["shape"])
        value = f"{report['seconds']:.0f} s, {memory:.0f} B a node, on {report['base']}"
        say(f"{problem} double integrator, {grid} nodes an axis, {ranks} ranks", value)


def stock(_):
    job = {"problem": MAIN, "grid": 400}
    theirs = ours(**job, options=options_in(HERE.parent / "options" / "stock.opts"))["seconds"]
    mine = ours(**job, repeats=5)["seconds"]
    say("against stock PETSc at 400^2", f"{theirs / mine:.0f}x faster ({mine:.2f} s, {theirs:.0f} s)")


def options_in(path):
    lines = [line.split() for line in path.read_text().splitlines() if line.startswith("-")]
    return {words[0]: words[1] if words[1:] else None for words in lines}


def refined(run, sizes, goal):
    """Errors and times on growing grids, up to the first that meets `goal`."""
    points = []
    for size in sizes:
        points.append(run(size))
        if points[-1]["error_max"] <= goal:
            break
    return points


def time_to(points, error):
    return min((point["seconds"] for point in points if point["error_max"] <= error), default=None)


def reachability(_):
    sizes = (13, 19, 25, 33, 41, 49, 65, 91, 129, 181, 257, 361)
    mine = refined(lambda n: ours(problem=MAIN, grid=n, scheme=THIRD_ORDER, repeats=5), sizes, ERRORS[-1])
    curves["paper-2d-2"] = {"hjpetsc, order 3": [(p["seconds"], p["error_max"]) for p in mine]}
    for ghosts, label, largest in (("linear", "as shipped", 129), ("cubic", "given cubic ghosts", 49)):
        best = dict.fromkeys(ERRORS, np.inf)
        # Fifth-order WENO with two Runge-Kutta stages was its fastest setting that converges.
        for n in (n for n in sizes if n <= largest):
            for bits in (32, 64) if best[ERRORS[1]] == np.inf else (64,):
                job = {"grid": n, "ghosts": ghosts, "bits": bits, "upwind": "WENO5", "stages": 2}
                times = peer(job="time_marching", **job, errors=ERRORS, repeats=3)["seconds"]
                best = {error: min(best[error], t or np.inf) for error, t in zip(ERRORS, times, strict=True)}
        curves["paper-2d-2"][f"hj_reachability, {label}"] = [(t, e) for e, t in best.items() if t < np.inf]
        for error, theirs in best.items():
            ours_took = time_to(mine, error)
            value = f"{theirs / ours_took:.2f}x as fast ({ours_took:.3f} s, {theirs:.3f} s)"
            value = value if theirs < np.inf else f"{ours_took:.3f} s; it does not get there by {largest}^2"
            say(f"to {error:.0e}, against hj_reachability {label}", value)


def marching(_):
    def run(scheme):
        return lambda n: ours(problem="point-source", grid=n, scheme=scheme, repeats=5)

    found = {
        "hjpetsc, order 3": refined(run({"order": 3}), (25, 50, 100, 140, 180, 200), 3e-7),
        "hjpetsc, order 2": refined(run({}), (25, 50, 100, 200, 400, 700), 3e-7),
        "eikonalfm": refined(lambda n: peer(job="point_source", grid=n, repeats=3), range(101, 2500, 150), 3e-7),
    }
    curves["point-source"] = {name: [(p["seconds"], p["error_max"]) for p in points] for name, points in found.items()}
    mine, theirs = (time_to(found[name], 3e-7) for name in ("hjpetsc, order 3", "eikonalfm"))
    say("point source to 3e-7, against eikonalfm", f"{theirs / mine:.1f}x as fast ({mine:.2f} s, {theirs:.2f} s)")


def growth(_):
    for problem, dim, sizes in ((MAIN, 2, (500, 2000)), ("smooth-3d", 3, (64, 200))):
        small, large = medians(*({"problem": problem, "grid": n} for n in sizes), rounds=3 if dim == 2 else 1)
        before, after = (1e6 * report["seconds"] / n**dim for report, n in zip((small, large), sizes, strict=True))
        value = f"{after / before:.2f}x ({before:.1f} and {after:.1f} us)"
        say(f"time per node from {sizes[0]}^{dim} to {sizes[1]}^{dim}", value)
        per_node = large["peak_memory_bytes"] / sizes[1] ** dim
        say(f"peak memory per node at {sizes[1]}^{dim}", f"{per_node:.0f} B")


def cutoff(_):
    for problem, grid in (("paper-2d-3", 1000), ("paper-1d-1", 10000)):
        active, idle = medians(*({"problem": problem, "grid": grid, "scheme": {"c": c}} for c in (4, 100)))
        assert active["cutoff_nodes"] and not idle["cutoff_nodes"]
        value = f"{active['stages'][1]['newton_steps']} steps, {active['seconds'] / idle['seconds']:.1f}x the time"
        say(f"cutoff active on {problem}", f"{value} ({active['seconds']:.2f} s)")


HARD = {
    "smooth": {"problem": MAIN, "grid": 400},
    "kinks": {"problem": "distance", "grid": 400},
    "obstacle": {"problem": "obstacle", "grid": 400},
    "small gamma": {"problem": "paper-2d-1", "grid": 400, "scheme": {"gamma": 1.1}},
    "stretched": {"problem": MAIN, "grid": (1600, 100)},
    "Zermelo": {"problem": "zermelo", "grid": (566, 283)},
}


def tuning(_):
    """Problems of 160,000 nodes, on the defaults and on each options file."""
    for name, job in HARD.items():
        report = ours(**job, repeats=3)
        work = f"{steps(report, 'newton')} Newton, {steps(report, 'krylov')} Krylov steps"
        say(f"{name}, defaults", f"{report['seconds']:.1f} s, {work}, {len(report['fallbacks'])} fallbacks")
    for path in sorted((HERE.parent / "options").glob("*.opts")):
        if path.stem != "stock":
            reports = [ours(**HARD[name], options=options_in(path)) for name in ("smooth", "obstacle")]
            memory = statistics.mean(report["peak_memory_bytes"] for report in reports) / 2**20
            work = "; ".join(f"{r['seconds']:.1f} s, {steps(r, 'krylov')} Krylov steps" for r in reports)
            say(f"{path.name}, smooth and obstacle", f"{work}; {memory:.0f} MiB")


def traffic(_):
    """On 27 ranks, so that one of them has neighbours on all sides."""
    for n in (48, 96):
        with tempfile.NamedTemporaryFile("r") as log:
            report = ours(27, job="traffic", problem="smooth-3d", grid=n, log=log.name)
            totals = dict(re.findall(r"^MPI (Msg Count|Msg Len|Reductions)[^:]*: +(\S+)", log.read(), re.MULTILINE))
        messages, length, reductions = (float(totals[key]) for key in ("Msg Count", "Msg Len", "Reductions"))
        sent = f"{messages:.0f} messages of {length / 1e6:.0f} MB in all"
        say(f"busiest of 27 ranks at {n}^3", f"{sent}; {reductions:.0f} + {report['own_reductions']} reductions")


def memory(_):
    """The dry run's estimate against the measured peak."""
    for problem, grid, scheme, ranks in (
        (MAIN, 200, "cutoff", 1),
        (MAIN, 800, "cutoff", 2),
        (MAIN, 800, "lf", 1),
        ("zermelo", 500, "cutoff", 1),
        ("distance", 1500, "cutoff", 2),
        ("smooth-3d", 70, "cutoff", 2),
        ("smooth-3d", 70, "lf", 1),
        ("paper-1d-1", 300000, "cutoff", 1),
    ):
        report = ours(ranks, problem=problem, grid=grid, scheme={"name": scheme})
        peak, chosen = report["peak_memory_bytes"] / 2**20, ("-hj_scheme", scheme, "-hj_base", report["base"])
        printed = dry_run(ranks, "-hj_problem", problem, "-hj_grid", str(grid), *chosen)
        estimate = float(re.search(r"(\d+) MiB in all", printed)[1])
        say(
            f"memory of {problem} at {grid}, {scheme}, {ranks} ranks",
            f"{estimate / peak:.2f} of {peak:.0f} MiB",
        )


def plot(path):
    figure = Figure(figsize=(4.6 * len(curves), 3.8), layout="constrained")
    for axes, (title, lines) in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves.items(), strict=True):
        for label, points in lines.items():
            axes.loglog(*zip(*points, strict=True), "o-", label=label, markersize=4)
        axes.set(title=title, xlabel="seconds on one core", ylabel="largest error")
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    figure.savefig(path, dpi=110)


ON_SMOOTH = (cost, small, stock, reachability, marching, growth, cutoff, dimensions, tuning, traffic, memory)
ON_ROUGH = (marmousi, layers, maze, sources, signed_distance, rounds, directions)
ON_STATIONS = (smooth_models, tables, sensitivities, early_stops)
ON_NOISE = (households, household_growth)
ON_HAMILTONIANS = (functions, random_problems, compiling, long_lists)
MEASURES = {measure.__name__: measure for measure in ON_SMOOTH + ON_ROUGH + ON_HAMILTONIANS + ON_STATIONS + ON_NOISE}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="run/benchmark", description=__doc__)
    parser.add_argument("measures", nargs="*", help=f"any of {', '.join(MEASURES)} (default: all)")
    parser.add_argument("--marmousi", help="the Marmousi model as .npy: 300 x 1000, depth first, m/s, 10 m apart")
    parser.add_argument("--plot", type=Path, help="where to draw the work-precision plot")
    parser.add_argument("--ranks", type=int, default=1, help="for functions, random_problems and long_lists")
    arguments = parser.parse_args()
    if unknown := set(arguments.measures) - set(MEASURES):
        parser.error(f"unknown measure {unknown.pop()!r}")
    for name in arguments.measures or MEASURES:
        MEASURES[name](arguments)
    if arguments.plot and curves:
        plot(arguments.plot)
