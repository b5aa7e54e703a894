"""Fronts and targets between the nodes, and sources with start times."""

from dataclasses import replace

import numpy as np
import pytest
from media import distance_to, mesh

from hjpetsc import InputError, Scheme, distance, eikonal, solve, zermelo

BASES = pytest.mark.parametrize("base", ["lf", "upwind"])
UNIT, SQUARE = [(0, 1)] * 2, [(-1, 1)] * 2


def radius(x):
    return np.sqrt((x**2).sum(axis=0))


def no_distance(x):
    return (radius(x) ** 2 - 0.3) * np.exp(x[0] + 0.5 * x[1])


def errors_off_centre(problem, sizes, base=None):
    errors = []
    for nodes in sizes:
        solution = solve(problem, nodes, Scheme(base=base))
        errors.append(np.abs(solution.local("error"))[radius(mesh(solution)) > 0.25])
    return errors


@pytest.mark.parametrize(("dim", "sizes", "base"), [(2, (41, 161), "lf"), (2, (81, 321), None), (3, (21, 41), None)])
def test_a_signed_distance_is_second_order(dim, sizes, base):
    problem = distance(no_distance, [(-1, 1)] * dim, exact=lambda x: radius(x) - np.sqrt(0.3))
    coarse, fine = errors_off_centre(problem, sizes, base)
    refinement = np.log((sizes[1] - 1) / (sizes[0] - 1))
    assert (
        np.log(coarse.mean() / fine.mean()) > 1.8 * refinement and np.log(coarse.max() / fine.max()) > 1.6 * refinement
    )
    assert fine.max() < 0.15 * 2 / (sizes[1] - 1)


@BASES
def test_a_plane_front_is_exact_from_an_array_on_a_graded_grid(base):
    axes = [np.linspace(0, 1, 21) ** 2, np.linspace(0, 1, 12)]
    phi = 3 * (axes[0][:, None] - 0.37) + 0 * axes[1]
    signed = solve(distance(phi, UNIT), axes=axes, scheme=Scheme(base=base))
    timed = solve(eikonal(2.0, UNIT, front=phi), axes=axes, scheme=Scheme(base=base))
    assert signed.local() == pytest.approx(phi / 3, abs=1e-7) and timed.local() == pytest.approx(abs(phi) / 6, abs=1e-7)


def test_a_signed_distance_can_start_another_and_has_inf_in_obstacles():
    problem = distance(no_distance, SQUARE, obstacle=lambda x: distance_to(x, (0.1, 0)) < 0.2)
    first = solve(problem, 33)
    assert np.isposinf(first.local()[first.local("obstacle")]).all() and first.local().min() < -0.3
    again = solve(problem, 33, guess=first, options={"snes_type": "newtonls"})
    assert again.local() == pytest.approx(first.local(), abs=1e-6)


@BASES
def test_a_target_that_is_a_function_lies_between_the_nodes(base):
    problem = eikonal(
        2.0,
        SQUARE,
        target=lambda x: radius(x) <= 0.33,
        boundary=1.0,
        exact=lambda x: 1 + np.maximum(radius(x) - 0.33, 0) / 2,
    )
    coarse, fine = errors_off_centre(problem, (41, 161), base)
    assert fine.max() < 0.02 / 80 and coarse.mean() > 10 * fine.mean()


def test_a_vessel_meets_a_shore_between_the_nodes():
    problem = zermelo((0.5, 0.0), UNIT, target=lambda x: x[0] < 0.23, exact=lambda x: 2 * np.maximum(x[0] - 0.23, 0))
    assert solve(problem, 11).report["error_max"] < 1e-6


SOURCES, STARTS = [(0.2, 0.3), (0.81, 0.52), (0.3, 0.36), (0.4, 1.0)], [0.1, 0.3, 0.25, -0.1]


@BASES
def test_start_times_and_the_first_source(base):
    problem = eikonal(1.0, UNIT, SOURCES, start_times=STARTS)
    solution = solve(problem, 81, Scheme(base=base))
    times = np.array([t + distance_to(mesh(solution), s) for s, t in zip(SOURCES, STARTS, strict=True)])
    errors, (first, second, *_) = np.abs(solution.local() - times.min(axis=0)), np.sort(times, axis=0)
    assert errors.max() < 0.01 and errors.mean() < 5e-4
    clear = second - first > 0.04
    assert np.array_equal(solution.local("source")[clear], times.argmin(axis=0)[clear])
    without = replace(problem, sources=SOURCES[:2] + SOURCES[3:], start_times=STARTS[:2] + STARTS[3:])
    assert np.array_equal(solve(without, 81, Scheme(base=base)).local(), solution.local())


def test_a_source_is_not_overtaken_through_a_wall_and_yields_to_a_target():
    wall = np.zeros((21, 21), bool)
    wall[10] = True
    parted = solve(eikonal(1.0, UNIT, [(0.45, 0.5), (0.55, 0.5)], start_times=[0, 5], obstacle=wall))
    assert parted.local()[-1, 10] == pytest.approx(5.45)
    assert parted.local("source")[9:12, 0].tolist() == [0, -1, 1]
    beaten = solve(eikonal(1.0, UNIT, [(0.5, 0.5)], start_times=[0.6], target=lambda x: x[0] <= 0), 21)
    assert beaten.local() == pytest.approx(mesh(beaten)[0], abs=1e-6) and (beaten.local("source") == -1).all()


def test_many_sources_each_claim_their_own_region():
    sources = np.random.default_rng(0).random((60, 2))
    solution = solve(eikonal(1.0, UNIT, sources, faces=["periodic", "open"]), 90)
    x = mesh(solution)
    times = np.array([np.hypot((x[0] - a + 0.5) % 1 - 0.5, x[1] - b) for a, b in sources])
    assert np.abs(solution.local() - times.min(axis=0)).mean() < 0.02 / 90
    assert (np.take_along_axis(times, solution.local("source")[None], 0)[0] < times.min(axis=0) + 0.03).all()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: solve(distance(lambda x: 1 + x[0], UNIT), 9), "phi has no zero"),
        (lambda: solve(distance(lambda x: np.log(x[0] - 0.3), UNIT), 9), "phi must be finite"),
        (lambda: eikonal(1.0, UNIT, SOURCES, start_times=[0, 1]), "each of the 4 sources, but has 2"),
        (lambda: eikonal(1.0, UNIT, [(0, 0)], start_times=[np.nan]), "start time must be a finite"),
        (lambda: solve(zermelo((2, 0), UNIT, front=lambda x: x[0] - 0.5001), 9), "must be able to move"),
    ],
)
def test_bad_fronts_and_times_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_the_nodes_beside_a_front_are_placed_to_third_order():
    def error(count):
        solution = solve(distance(no_distance, SQUARE), count)
        exact = radius(np.array(np.meshgrid(*solution.axes, indexing="ij"))) - np.sqrt(0.3)
        return abs(solution.local() - exact)[abs(exact) < 1 / (count - 1)].mean()

    assert np.log(error(31) / error(121)) / np.log(4) > 2.6
