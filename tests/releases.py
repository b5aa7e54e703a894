"""Varied problems, whose files a release stores and later code must open.

    python releases.py ARCHIVE.tar.xz [--few]

Only the public interface is used, since this runs on every release. Stored files describe these problems, so add new
ones and change none.
"""

import json
import os
import shutil
import sys
import tarfile
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

import hjpetsc as hj

SQUARE, SHAPE = [(-1, 1), (-1, 1)], (19, 17)
LAYERS = np.where(np.indices(SHAPE)[1] < 9, 1.0, 0.4)
ANGLES = np.linspace(0, 2 * np.pi, 8, endpoint=False)
STRETCHED = np.sinh(np.linspace(-1, 1, 17)) / np.sinh(1)


def radius(x):
    return np.hypot(x[0], x[1])


def disc(x):
    return radius(x) <= 0.3


def smooth(x):
    return 1 + 0.3 * x[1]


def wall(x):
    return (abs(x[0] - 0.3) < 0.12) & (x[1] < 0.4)


def cone(p, u, x):
    return np.hypot(*p) - 2 - np.sin(np.pi * x[0])


def moves(x, a, b=0.0):
    return np.cos(a) + 0.3 * b + 0 * x[0], np.sin(a) + 0 * x[0]


def posed(problem, shape=SHAPE, **more):
    return {"problem": problem, "shape": shape, **more}


# The arguments of `solve`.
PROBLEMS = {
    "paper-1d": lambda: posed(hj.example("paper-1d-1"), 41),
    "third-order": lambda: posed(hj.example("paper-2d-2"), scheme=hj.Scheme(order=3)),
    "moment": lambda: posed(hj.example("paper-2d-2"), scheme=hj.Scheme("moment", gamma=5)),
    "viscous-periodic": lambda: posed(hj.Problem(cone, SQUARE, theta=1, epsilon=0.05, faces=["periodic", "dirichlet"])),
    "source": lambda: posed(hj.eikonal(smooth, SQUARE, [(-0.52, 0.13)])),
    "two-sources": lambda: posed(hj.eikonal(1.0, SQUARE, [(-0.52, 0.13), (0.41, -0.27)])),
    "layers-and-wall": lambda: posed(hj.eikonal(LAYERS, SQUARE, [(-0.6, -0.5)], obstacle=wall)),
    "target": lambda: posed(hj.eikonal(smooth, SQUARE, target=disc, boundary=0.5)),
    "three-dimensions": lambda: posed(hj.eikonal(smooth, [(-1, 1)] * 3, [(0, 0.1, 0.2)]), (9, 10, 9)),
    "anisotropic": lambda: posed(hj.anisotropic_eikonal([[1, 0.3], [0.3, 0.6]], SQUARE, [(0.1, 0)])),
    "zermelo": lambda: posed(hj.zermelo(lambda x: (0.4 * (1 - x[1] ** 2), 0 * x[0]), SQUARE, [(0.5, 0.2)])),
    "control": lambda: posed(hj.control(moves, ANGLES, SQUARE, discount=0.5, target=disc)),
    "game": lambda: posed(hj.game(moves, ANGLES, [-1, 1], SQUARE, target=disc)),
    "signed-distance": lambda: posed(hj.distance(lambda x: radius(x) ** 2 - 0.3, SQUARE)),
    "start-times": lambda: posed(hj.eikonal(1.0, SQUARE, [(-0.5, 0.1), (0.6, 0), (-0.4, 0)], start_times=[0, 0.3, 2])),
    "bounded": lambda: posed(hj.Problem(cone, SQUARE, theta=0.5, upper=0.9, faces=["reflecting", "dirichlet"])),
    "graded": lambda: posed(hj.eikonal(smooth, SQUARE, [(0.1, 0.1)]), None, axes=[STRETCHED] * 2),
    "dropped-axis": lambda: posed(hj.eikonal(LAYERS[:, None], [(-1, 1), (0, 1), (-1, 1)], [(0, 0, -0.5)]), None),
}
# Those whose files are kept among the tests.
FEW = ("third-order", "viscous-periodic", "two-sources", "layers-and-wall", "control")
FEW += ("signed-distance", "start-times", "graded", "dropped-axis")


def store(name, folder):
    """The solution in each format that loads, an early, a late and the finished checkpoint, and what they hold."""
    arguments, running = PROBLEMS[name](), folder / "running"
    with suppress(hj.Stopped):
        hj.solve(**arguments, options={"hj_checkpoint": running, "hj_wall_time": 0})
    keep(running, ["stopped-early"])
    solution = hj.solve(**arguments, options={"hj_checkpoint": running, "hj_checkpoint_interval": 0})
    keep(running, ["finished", "stopped-late"])
    for suffix in (".h5", ".nc", ".npy"):
        if_offered(solution.save, folder / f"u{suffix}")
    fields = {key: if_offered(solution.gather, key) for key in ("u", "lf", "error", "clipped", "obstacle", "source")}
    np.savez(folder / "fields.npz", **{key: values for key, values in fields.items() if values is not None})
    description = {"axes": [along.tolist() for along in solution.axes], "report": solution.report}
    (folder / "description.json").write_text(json.dumps(description))


def if_offered(method, argument):
    try:
        return method(argument)
    except hj.InputError:
        return None


def keep(checkpoints, names):
    """The newest ones, each in a folder of its own."""
    for name, checkpoint in zip(names, sorted(checkpoints.glob("checkpoint-*"), reverse=True), strict=False):
        shutil.copytree(checkpoint, checkpoints.parent / name / checkpoint.name)
    shutil.rmtree(checkpoints)


def is_offered(name):
    """Whether this release has the problem's functions and keywords."""
    try:
        arguments = PROBLEMS[name]()
        hj.solve(**arguments)
    except (AttributeError, TypeError, hj.InputError) as error:
        print(f"{name} is left out: {error}")
        return False
    return True


if __name__ == "__main__":
    warnings.simplefilter("ignore", hj.SolveWarning)
    with tempfile.TemporaryDirectory() as root, tarfile.open(sys.argv[1], "w:xz") as archive:
        os.chdir(root)  # a report names its checkpoint folder
        for name in filter(is_offered, FEW if "--few" in sys.argv else PROBLEMS):
            store(name, Path(name))
            archive.add(name)
