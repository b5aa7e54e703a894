"""The safe set of two aircraft (Mitchell, Bayen and Tomlin, 2005), beside hj_reachability marched to rest.

Usage: python run/benchmarks/air3d.py REFERENCE.npy [PYTHON], where PYTHON is that of the peers' environment.
The reference is the peer's most accurate scheme on twice the cells an axis. It is computed if the file is missing.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

BOX, SHAPE, RADIUS, SPEED = [(-6, 20), (-10, 10), (0, 2 * np.pi)], (51, 40, 50), 5, 5
# Errors are taken where the reference is this near to 0.
NEAR = 1.0
# The peer is at rest once u changes there by less than this on average in a stride of time.
AT_REST, STRIDE, MOST_STRIDES = 1e-3, 0.25, 40


def say(name, seconds, u, reference):
    error, misplaced = np.abs(u - reference)[np.abs(reference) < NEAR], np.mean((u < 0) != (reference < 0))
    figures = f"mean error {error.mean():.3f}, {misplaced:.2%} of the nodes misplaced, {np.mean(u < 0):.2%} unsafe"
    print(f"{name:44} {seconds:5.1f} s, {figures}", flush=True)


def marched(shape, accuracy):
    """The processor time without compiling, the time marched, and u."""
    import hj_reachability as hj

    box = hj.sets.Box(*np.transpose(BOX))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, periodic_dims=2)
    settings = hj.SolverSettings.with_accuracy(accuracy, hamiltonian_postprocessor=hj.solver.backwards_reachable_tube)
    dynamics, u = hj.systems.Air3d(), np.linalg.norm(grid.states[..., :2], axis=-1) - RADIUS

    def step(u, duration):
        return np.asarray(hj.step(settings, dynamics, grid, 0.0, u, -duration, progress_bar=False))

    step(u, 1e-3)
    started, strides, change = time.process_time(), 0, np.inf
    while change > AT_REST and strides < MOST_STRIDES:
        u, before, strides = step(u, STRIDE), u, strides + 1
        change = np.abs(u - before)[np.abs(u) < NEAR].mean()
    return time.process_time() - started, strides * STRIDE, u


def peer(path):
    if not path.exists():
        np.save(path, marched((2 * SHAPE[0] - 1, 2 * SHAPE[1] - 1, 2 * SHAPE[2]), "very_high")[2][::2, ::2, ::2])
    for accuracy in ("low", "medium", "high", "very_high"):
        seconds, horizon, u = marched(SHAPE, accuracy)
        say(f"hj_reachability, {accuracy}, to t = {horizon:g}", seconds, u, np.load(path))


def ours(path):
    import hjpetsc

    def hamiltonian(p, u, x):
        drift = SPEED * (p[0] * (np.cos(x[2]) - 1) + p[1] * np.sin(x[2]))
        return abs(p[2]) - abs(p[0] * x[1] - p[1] * x[0] - p[2]) - drift

    faces = ["open", "open", "periodic"]
    problem = hjpetsc.Problem(hamiltonian, BOX, faces=faces, upper=lambda x: np.hypot(x[0], x[1]) - RADIUS)
    warnings.simplefilter("ignore", hjpetsc.SolveWarning)
    hjpetsc.solve(problem, 12, options={"hj_compile": True})
    for name, scheme in (("first order", hjpetsc.Scheme("lf", base="upwind")), ("default", None)):
        started = time.process_time()
        u = hjpetsc.solve(problem, SHAPE, scheme).gather()
        say(f"hjpetsc, {name}", time.process_time() - started, u, np.load(path))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    if sys.argv[2:] == ["--peer"]:
        peer(Path(sys.argv[1]))
    else:
        from jobs import PEERS

        subprocess.run([*(sys.argv[2:] or [PEERS]), __file__, sys.argv[1], "--peer"], check=True)
        ours(Path(sys.argv[1]))
