"""What identifies a problem in a checkpoint, on any number of ranks."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.levels.level import Level
from hjpetsc.levels.switching import switching_rates
from hjpetsc.parallel.collective import largest, together
from hjpetsc.parallel.distributed import node_hashes
from hjpetsc.problem.definition import evaluate_hamiltonian
from hjpetsc.problem.hamiltonians import as_hamiltonian
from hjpetsc.scheme.settings import Scheme, closure_of

BUCKETS = 64
ROUND_OFF = 1e-11
# Of the upwind correction, and of the way in which the nodes near sources and fronts get their times.
REVISION = 1
# What a checkpoint of format 1 means by leaving a setting out, unless that is None.
LATER_SETTINGS = {"signed": False, "flux": "derived", "connectivity": "faces", "second_order": False, "ergodic": False}


def fingerprint(level: Level, scheme: Scheme) -> dict[str, Any]:
    """The settings, and sums of the data and of H at scattered arguments.

    Sums can be compared within round-off, which differs between splits and machines. A hash could not.
    """
    problem, grid = level.problem, level.grid
    hashes = node_hashes(grid, level.mesh.window).ravel("F")
    bucket = (hashes % np.uint64(BUCKETS)).astype(int)

    def scattered(k: int) -> Array:
        return ((hashes >> np.uint64(8 + 10 * k)) % np.uint64(1024)) / 511.5 - 1

    def sums(values: Array) -> list[list[float]]:
        weighted = np.where(np.isfinite(values), values, 0.0) * (2 + scattered(4))
        local = np.array([np.bincount(bucket, w, BUCKETS) for w in (weighted, np.abs(weighted))], dtype=float)
        return level.comm.allreduce(local).tolist()

    def probed(size: float) -> Array:
        arguments = size * np.array([scattered(k) for k in range(grid.dim + 1)])
        values = np.zeros(level.mesh.size)
        with together(level.comm):
            for block in level.blocks:
                values[block.rows] = block.hamiltonian(arguments[1:, block.rows], arguments[0, block.rows])
        return np.where(level.free, values, 0.0)

    bounds = level.signed_bounds()
    settings = {
        "grid": grid.shape,
        "box": grid.box,
        **{name: getattr(problem, name) for name in ("faces", "theta", "sources", "start_times", "signed", "sphere")},
        **{name: getattr(problem, name) for name in ("connectivity", "second_order", "ergodic")},
        "plane on the sphere": problem.sphere and str(problem.sphere.plane),
        "epsilon": "a field" if isinstance(problem.epsilon, tuple) else problem.epsilon,
        "flux": "derived" if problem.flux is None else "given",
        **asdict(scheme),
        "closure": closure_of(scheme),
    }
    return {
        "revision": REVISION,
        "settings": {name: np.array(value).tolist() for name, value in settings.items()},
        "sums": {
            "the coordinates": sums(level.x.sum(axis=0)) if grid.graded else None,
            "the obstacles or targets": sums(level.kinds),
            "the boundary data": sums(level.pin(np.zeros(level.mesh.size))),
            "epsilon": sums(np.arange(1, grid.dim + 1) @ level.epsilon) if isinstance(problem.epsilon, tuple) else None,
            "front_times": None if problem.front_times is None else sums(_beside_interfaces(level)),
            **{name: sums(values) for name, values in _noise(level, scattered).items()},
            "lower": None if bounds is None else sums(bounds[0]),
            "upper": None if bounds is None else sums(bounds[1]),
            **{f"H or its data, at slopes up to {size:g}": sums(probed(size)) for size in (0.0, 1.0, 30.0)},
        },
    }


def _noise(level: Level, scattered: Callable[[int], Array]) -> dict[str, Array]:
    """A value for each node from each part of the noise that the problem has, and from its slope."""
    problem, size, found = level.problem, level.mesh.size, {}
    factors = np.array([scattered(k) for k in range(level.grid.dim)])

    def mixed(matrix: Array) -> Array:
        return (np.nan_to_num(matrix) * factors * factors[:, None]).sum(axis=(0, 1))

    if level.diffusion is not None:
        found["the diffusion"] = mixed(level.diffusion)
    if problem.switching:
        rates = switching_rates(level, None)
        found["the switching"] = sum((np.sqrt([k, k + 0.5]) @ each for k, each in rates.items()), np.zeros(size))
    if problem.slope:
        found["the slope"] = level.values_of(problem.slope)[0]
    with together(level.comm):
        if (moves := as_hamiltonian(problem.hamiltonian).moves) and moves.diffusion:
            matrices = enumerate(moves.diffusions(level.x), 1)
            found["the moves' diffusion"] = sum((k**0.5 * mixed(each) for k, (_, each) in matrices), np.zeros(size))
        if problem.second_order:
            values = {**level.coefficients, "q": factors[::-1] - scattered(4)}
            found["H's terms in q"] = evaluate_hamiltonian(problem, factors, np.zeros(size), level.x, values)
    return {name: np.where(level.free, values, 0.0) for name, values in found.items()}


def _beside_interfaces(level: Level) -> Array:
    values = np.zeros(level.mesh.size)
    for nodes, times in level.interfaces:
        values[nodes] += times
    return values


def leeway(level: Level) -> Array:
    """How far each sum of the boundary data may differ between releases, which find the times near data otherwise.

    The solver checks a resumed solution against its own times.
    """
    hashes, corners = node_hashes(level.grid, level.mesh.window).ravel("F"), level.corners
    cell = np.abs(level.sources.shapes.slopes).max(initial=0.0) * level.grid.diagonal
    steps = [(corners.nodes, np.full(corners.nodes.size, cell + np.abs(corners.times).max(initial=0.0)))]
    steps += [(nodes, np.full(nodes.size, largest(level.comm, np.abs(times)))) for nodes, times in level.interfaces]
    return level.comm.allreduce(
        sum(
            np.bincount((hashes[nodes] % np.uint64(BUCKETS)).astype(int), 3 * sizes, BUCKETS) * 1.0
            for nodes, sizes in steps
        )
    )


def difference(saved: dict[str, Any], saved_base: str, current: dict[str, Any], slack: Array) -> str | None:
    """The first difference between two fingerprints, in words. `slack` is the `leeway` of an earlier release's."""
    for name, value in current["settings"].items():
        stored = saved["settings"].get(name, LATER_SETTINGS.get(name))
        if stored != value and not (name == "base" and {stored, value} == {None, saved_base}):
            return f"its {'scheme' if name == 'name' else name} is {stored}, not {value}"
    for name in current["sums"] | saved["sums"]:
        stored, sums = saved["sums"].get(name), current["sums"].get(name)
        if stored is None or sums is None:
            differs = stored is not sums
        else:
            allowed = ROUND_OFF * np.array(stored[1]) + slack * (name == "the boundary data")
            differs = bool(np.any(np.abs(np.subtract(stored[0], sums[0])) > allowed))
        if differs:
            return f"it differs in {name}"
    return None
