"""Checks of a problem that need its values on a grid."""

import itertools

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, together
from hjpetsc.problem.definition import evaluate_hamiltonian
from hjpetsc.problem.fields import per_node, position
from hjpetsc.problem.hamiltonians import as_hamiltonian
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.lf.differences import differences
from hjpetsc.scheme.settings import Scheme

ROUND_OFF = 1e-12
# The sizes of q at which H is tried.
CURVATURES = (1e-3, 1.0, 1e3)
# The powers of 4, either side of 1, that are tried as a constant u.
OCTAVES = 16


def check_posed(level: Level, scheme: Scheme, guessed: bool) -> None:
    """Something must fix the level of u. Unless there is a guess, H must be finite at p = 0."""
    problem, comm = level.problem, level.comm
    if problem.target is not None and not count(comm, level.target):
        raise InputError(f"the target holds no node of the {level.grid} grid: enlarge it, or give a point source")
    if not count(comm, ~level.blocked):
        raise InputError("the obstacle covers every node")
    u = np.full(level.mesh.size, level.mean_known())
    is_sound = (eikonal := level.traced.eikonal) and not count(comm, ~np.isfinite(eikonal.slowness) & level.free)
    with together(comm):
        for block in () if is_sound else level.blocks:
            free = level.free[block.rows] if problem.coefficients else slice(0)
            values = {name: each[free] for name, each in block.coefficients.items()}
            as_hamiltonian(problem.hamiltonian).check(block.x[:, free], values)
    if not (guessed or is_sound) and _imbalance(level, level.mean_known()) == np.inf:
        if not level.traced.eikonal and (constant := _defined_constant(level, level.mean_known())) is not None:
            level.start_from(constant)
            u[:] = constant
        check_finite(level, u, flat=True)
    with together(comm):
        for block in level.blocks[:1]:
            _check_flux(block, u[block.rows])
            if block.tabulated:
                continue
            flat, sloped = (block.hamiltonian(np.full((block.dim, block.size), k), u[block.rows]) for k in (0.0, 1.0))
            if not any(sloped.strides) and np.isfinite(flat[0]) and sloped[0] != flat[0]:
                raise InputError(
                    "the Hamiltonian returned one number for many nodes. p[i] holds a value for each node, "
                    "so sum over the first axis only, as in np.linalg.norm(p, axis=0)"
                )
    if problem.second_order:
        _check_elliptic(level, u)
    if not (level.data_nodes or problem.theta or level.bounds is not None or scheme.stabiliser):
        with together(comm):
            depends = [
                np.any(np.array(b.hamiltonian(p, u[b.rows])) != b.hamiltonian(p, u[b.rows] + 1))
                for b in level.blocks
                for p in [np.zeros((b.dim, b.size))]
            ]
        if problem.ergodic and count(comm, depends):
            raise InputError("ergodic needs an H that does not depend on u, which is only found up to a constant")
        if not problem.ergodic and not count(comm, depends):
            raise InputError(
                "nothing fixes the level of u: with theta = 0 the problem needs a Dirichlet face, a target or a "
                "source. For a long-run average, set ergodic"
            )


def _check_elliptic(level: Level, u: Array) -> None:
    """Refuse an H that rises with some q[i] whatever the slope is. If it does so only for some, u may avoid those."""
    dim, problem = level.grid.dim, level.problem
    with together(level.comm), np.errstate(all="ignore"):
        for block, axis in itertools.product(level.blocks, range(dim - level.grid.regimes)):
            ones, always = np.ones((dim, block.size)), level.free[block.rows]
            for slope in SIGNS:
                rises = np.zeros(block.size, bool)
                for size in np.outer(SIGNS, CURVATURES).ravel():
                    q = size * ones
                    low, high = (
                        evaluate_hamiltonian(
                            problem, slope * ones, u[block.rows], block.x, {**block.coefficients, "q": each}
                        )
                        for each in (q, q + 0.1 * abs(size) * np.eye(dim)[:, [axis]])
                    )
                    rises |= high - low > ROUND_OFF * np.abs(low)
                always = always & rises
            if always.any():
                raise InputError(
                    f"H must not rise with q[{axis}], but does at {position(block.x, always)}: "
                    f"a diffusion enters with a minus sign, as in -a * q[{axis}]"
                )


def check_finite(level: Level, unknown: Array, flat: bool = False) -> None:
    """Refuse an H that is not finite for the values and slopes of `unknown`, or for a `flat` slope."""
    ghosted = level.mesh.ghosted(unknown)
    with together(level.comm):
        for block in level.blocks:
            u = unknown[block.rows] + (0.0 if block.cone is None else block.cone)
            p = np.zeros((block.dim, block.size)) if flat else differences(block, ghosted[block.window]).slope
            value = block.hamiltonian(p, u)
            faulty = ~np.isfinite(value) & level.free[block.rows] & np.isfinite(p).all(axis=0)
            if faulty.any():
                node = np.argmax(faulty)
                raise InputError(
                    f"the Hamiltonian is not finite: it gives {value[node]} at {position(block.x, faulty)}, "
                    f"for p = ({', '.join(f'{slope:.6g}' for slope in p[:, node])}) and u = {u[node]:.6g}. "
                    f"If it is defined only for some slopes, give a guess that has them"
                )


def _imbalance(level: Level, constant: float) -> float:
    """How far a constant u is from solving the equation, or inf if H is not finite for it."""
    total = 0.0
    with together(level.comm), np.errstate(all="ignore"):
        for block in level.blocks:
            value = block.hamiltonian(np.zeros((block.dim, block.size)), np.full(block.size, constant))
            total += np.abs(value + level.problem.theta * constant)[level.free[block.rows]].sum()
    return float(np.nan_to_num(level.comm.allreduce(total), nan=np.inf, posinf=np.inf))


def _defined_constant(level: Level, usual: float) -> float | None:
    """In place of the `usual` constant u: the one that comes nearest to solving the equation."""
    trials = usual + np.outer(4.0 ** np.array(sorted(range(-OCTAVES, OCTAVES), key=abs)), (1, -1)).ravel()
    imbalances = np.array([_imbalance(level, each) for each in trials])
    return float(trials[imbalances.argmin()]) if imbalances.min() < np.inf else None


def _check_flux(block: Block, u: Array) -> None:
    """A flux of the user's must equal H where the two slopes agree."""
    if block.problem.flux is None:
        return
    for slope in (1.0, -0.5):
        p = slope * np.outer(np.arange(1, block.dim + 1), np.ones(block.size))
        with np.errstate(all="ignore"):
            flux = per_node(
                block.problem.flux(p.copy(), p.copy(), u.copy(), block.x, **block.coefficients), u.size, "flux"
            )
            value = block.hamiltonian(p, u)
            faulty = np.abs(flux - value) > np.sqrt(ROUND_OFF) * (
                np.abs(value) + np.abs(block.hamiltonian(0 * p, u)) + 1
            )
        if faulty.any():
            raise InputError(
                f"the flux must equal H where both slopes are p, but gives {flux[faulty][0]:.6g} for "
                f"{value[faulty][0]:.6g} at {position(block.x, faulty)}, p = {tuple(map(float, p[:, 0]))}"
            )
