from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from hjpetsc import InputError, Problem, Scheme, SolveWarning, anisotropic_eikonal, eikonal, game, solve, zermelo
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.parallel.plan import plan_levels
from hjpetsc.parallel.runtime import Scope
from hjpetsc.problem.definition import grid_of
from hjpetsc.scheme.block import EVERY
from hjpetsc.scheme.compiling import can_compile
from hjpetsc.scheme.upwind.barriers import set_barriers
from hjpetsc.scheme.upwind.extrema import CompiledGodunovFlux, gradient_program
from hjpetsc.scheme.upwind.godunov import GodunovFlux
from hjpetsc.scheme.upwind.search import least
from hjpetsc.scheme.upwind.slopes import capped_central, cautious_central, minmod, one_sided
from hjpetsc.scheme.upwind.traced import Kernel, TracedFlux


def ready_made(kind, dim):
    random, box = np.random.default_rng(dim), [(0, 1)] * dim
    mixing = random.normal(size=(dim, dim))
    given = {"faces": "open", "theta": 1, "obstacle": lambda x: abs(x - 0.5).max(axis=0) < 0.1}
    if kind == "game":
        moves = random.normal(size=(2, 3, dim))
        return game(lambda x, a, b: (a + 0.3 * b)[:, None] + x, *moves, box, cost=lambda x, a, b: a @ b, **given)
    return {
        "eikonal": eikonal(lambda x: 1 + x[0], box, **given),
        "tensor": anisotropic_eikonal(mixing @ mixing.T + 0.1 * np.eye(dim), box, **given),
        "current": zermelo(lambda x: 1.5 * np.sin(3 * x[::-1] + 1), box, **given),
    }[kind]


@contextmanager
def block_of(problem):
    """The traced flux and the searched one on a small grid, and random slopes with NaN towards walls."""
    with Scope() as scope, np.errstate(all="ignore"):
        plan = plan_levels(grid_of(problem, (99, 11, 5, 4)[problem.dim - 1]), 1)
        level = Hierarchy(problem, plan, MPI.COMM_WORLD, scope).finest
        (block,), u = level.blocks, np.zeros(level.mesh.size)
        slopes = one_sided(block, level.with_gaps(u)) + np.random.default_rng(0).normal(size=(2, block.dim, block.size))
        fluxes = (
            TracedFlux(block, Kernel(problem, block.x, block.coefficients), False),
            GodunovFlux(block, np.ones(block.dim), convexity=1),
        )
        for flux in fluxes:
            set_barriers(flux, block.missing, u, np.ones(block.dim), 1)
        yield *fluxes, slopes, u, level.free


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("kind", ["eikonal", "tensor", "current", "game"])
def test_exact_fluxes_are_consistent_and_monotone(kind, dim):
    with block_of(ready_made(kind, dim)) as (flux, _, slopes, u, free):
        p, inner = np.nan_to_num(slopes[0]), free & np.isfinite(slopes).all(axis=(0, 1))
        assert flux(np.array([p, p]), u)[inner] == pytest.approx(flux.block.hamiltonian(p, u)[inner], abs=1e-12)
        value, random = flux(slopes.copy(), u), np.random.default_rng(1)
        assert np.isfinite(value[free]).all()
        for _ in range(10):
            steeper = slopes + random.random(slopes.shape) ** 4 * np.array([1, -1])[:, None, None]
            assert (flux(steeper, u) >= value - 1e-12)[free].all()


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("kind", ["eikonal", "tensor", "current"])
def test_the_derived_flux_of_a_convex_hamiltonian_is_the_exact_one(kind, dim):
    with block_of(ready_made(kind, dim)) as (exact, derived, slopes, u, free):
        # With the least values taken innermost, Godunov's flux is that of the control problem.
        slopes = np.where(np.isnan(slopes).any(axis=0), slopes, np.sort(slopes, axis=0))
        free[np.union1d(exact.trapped, derived.trapped)] = False
        assert derived(slopes.copy(), u)[free] == pytest.approx(exact(slopes, u)[free], abs=1e-6)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("kind", ["eikonal", "tensor", "current"])
def test_the_compiled_search_finds_the_same_flux(kind, dim):
    pytest.importorskip("numba")
    problem = ready_made(kind, dim)
    with block_of(problem) as (_, searched, slopes, u, free):
        assert can_compile()
        block, inner = searched.block, free & np.isfinite(slopes).all(axis=(0, 1))
        program = gradient_program(problem, block.x, block.coefficients, 0)
        compiled, slopes = CompiledGodunovFlux(searched.stencil, program, np.ones(dim), 1), np.nan_to_num(slopes)
        assert compiled.at(slopes, u, EVERY)[inner] == pytest.approx(searched.at(slopes, u, EVERY)[inner], abs=1e-5)


def test_the_search_in_four_dimensions_follows_slopes_that_depend_on_each_other():
    form, centre = np.eye(4) + 0.15, np.array([[0.5], [-0.4], [0.6], [0.7]])
    problem = Problem(lambda p, u, x: ((p - centre) * (form @ (p - centre))).sum(axis=0), [(0, 1)] * 4, theta=1)
    with block_of(problem) as (_, searched, slopes, u, _):
        wide = np.array([-2.0, 2.0])[:, None, None] + np.zeros(slopes.shape)
        assert searched.at(wide, u, EVERY).min() >= 0 and searched.at(wide, u, EVERY).max() < 1e-3


@pytest.mark.parametrize("smooth", [False, True])
def test_the_search_finds_the_least_value_of_convex_functions(smooth):
    random = np.random.default_rng(0)
    (centre, tilt, low), width = random.normal(size=(3, 5000)), 10 ** random.uniform(-4, 4, 5000)
    rounding, tilt = smooth * random.random(5000) ** 3, np.tanh(tilt)

    def function(x, which):
        return np.hypot(x - centre[which], rounding[which]) + tilt[which] * x

    best = np.clip(centre - tilt * rounding / np.sqrt(1 - tilt**2), low, low + width)
    with np.errstate(all="ignore"):
        assert least(function, low, low + width, 1.0, 0)[0] == pytest.approx(function(best, slice(None)), abs=1e-7)


def test_the_limiters():
    first, second = np.array([[1, 1, -1, np.nan, np.nan, 1], [2, 9, 1, -2, np.nan, 2]])
    assert minmod(first, second, np.zeros(6)).tolist() == [1, 1, 0, -2, 0, 1]
    assert capped_central(first, second, np.array([9, 9, 9, 9, 9, -1])).tolist() == [1.5, 2, 0, -2, 0, 0.5]
    assert cautious_central(first, second, np.array([9, 9, 9, 9, 9, -1])).tolist() == [1.5, 2, 0, -0.45, 0, 0.5]


def with_flux(flux):
    problem = Problem(lambda p, u, x, f: abs(p).sum(axis=0) - f, [(0, 1)] * 2, coefficients={"f": lambda x: 1 + x[0]})
    return replace(problem, faces=["dirichlet", ("open", "dirichlet")], flux=flux)


def test_a_flux_of_one_s_own_is_used():
    def sharp(minus, plus, u, x, f):
        return np.maximum(np.maximum(minus, -plus), 0).sum(axis=0) - f

    def viscous(minus, plus, u, x, f):
        return (abs(minus + plus) / 2 - (plus - minus)).sum(axis=0) - f

    derived, own, smeared = (solve(with_flux(flux), 21, Scheme("lf", base="upwind")) for flux in (None, sharp, viscous))
    assert (
        own.local() == pytest.approx(derived.local(), abs=1e-6) and smeared.local().max() < derived.local().max() - 0.02
    )
    assert solve(with_flux(sharp), 21).report["base_reason"] == "the problem has its own flux"


def test_a_wrong_flux_is_refused_or_pointed_out():
    with pytest.raises(InputError, match="flux must equal H"):
        solve(with_flux(lambda minus, plus, u, x, f: abs(minus).sum(axis=0)), 9)

    def nearly_central(minus, plus, u, x):
        return 0.6 * minus[0] + 0.4 * plus[0] - 1

    with pytest.warns(SolveWarning, match="flux is not monotone"):
        solve(Problem(lambda p, u, x: p[0] - 1, [(0, 1)], lambda x: x[0], theta=0, flux=nearly_central), 21)
