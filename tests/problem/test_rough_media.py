from dataclasses import replace

import numpy as np
import pytest
from media import distance_to, maze, mesh, on_nodes

from hjpetsc import Problem, Scheme, SolveWarning, anisotropic_eikonal, control, eikonal, solve, zermelo

UNIT = [(0, 1), (0, 1)]


def bare(problem):
    return replace(problem, hamiltonian=lambda p, u, x, speed: np.sqrt((p**2).sum(axis=0)) - 1 / speed)


@pytest.mark.parametrize(("width", "off_road"), [(1, 1 / 2), (1, 1 / 20), (3, 1 / 5)])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_road_is_driven_at_its_own_speed(dim, width, off_road):
    speed = np.where((abs(np.indices((61, 21, 21)[:dim])[1:] - 10) <= width // 2).all(axis=0), 1, off_road)
    solution = solve(on_nodes(speed, (0, 10, 10)[:dim]))
    assert solution.report["base"] == "upwind" and "jumps" in solution.report["base_reason"]
    assert solution.local()[(slice(None), *[10] * (dim - 1))] == pytest.approx(np.arange(61), abs=1e-3)


def test_a_road_that_coarse_grids_miss_is_found_in_a_bare_hamiltonian():
    def hamiltonian(p, u, x):
        return np.hypot(*p) - np.where(abs(x[1] - 11) < 0.1, 1, 20)

    with pytest.warns(SolveWarning, match="does not resolve"):
        solution = solve(Problem(hamiltonian, [(0, 64), (0, 32)], faces="open", sources=[(0, 11)]), (65, 33))
    assert solution.local()[64, 11] == pytest.approx(64, abs=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_times_beside_a_contrast(dim):
    across, end = np.indices((61, 21, 9)[:dim])[1], (4,) * (dim - 2)
    fast = solve(on_nodes(np.where(across <= 11, 1, 1e-3), (0, 10, *end))).local()
    assert fast[(60, 10, *end)] == pytest.approx(60, abs=1e-6) and fast.min() == 0
    slow = solve(on_nodes(np.where(across <= 9, 1, 0.05), (0, 10, *end))).local()
    assert 60 < slow[(60, 9, *end)] < 71


@pytest.mark.parametrize("wall", [1e-2, 1e-3, 1e-6])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_slow_wall_delays_only_what_lies_behind_it(dim, wall):
    speed, end = np.ones((41, 41, 7)[:dim]), (3,) * (dim - 2)
    speed[20:22, :31] = wall
    u = solve(on_nodes(speed, (10, 5, *end))).local()
    assert u[(19, 5, *end)] == pytest.approx(9, abs=1e-6)
    assert u[(31, 5, *end)] == pytest.approx(2 * np.hypot(9.5, 25.5) + 2, abs=2.5)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_ray_follows_a_valley_s_floor(dim):
    (x, z, *_), end = np.indices((61, 25, 7)[:dim]), (3,) * (dim - 2)
    rock = z - 20 <= np.minimum(3, 0.4 * abs(x - 30) - 3) + 1e-9
    u = solve(on_nodes(np.where(rock, 5.0, 0.34), (20, 20, *end))).local()
    assert u[(40, 21, *end)] == pytest.approx((np.hypot(10, 3) + np.hypot(10, 4)) / 5, abs=0.31)


def test_corridors_one_node_wide_are_counted_exactly():
    free = maze(12, 2)
    steps = np.where(np.indices(free.shape).prod(axis=0) == 1, 0.0, np.inf)
    for _ in range(free.size):
        padded = np.pad(steps, 1, constant_values=np.inf)
        beside = np.min([padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2]], axis=0)
        steps = np.where(free > 0, np.minimum(steps, beside + 1), np.inf)
    u = solve(on_nodes(free, (1, 1))).local()
    assert u[free > 0] == pytest.approx(steps[free > 0], abs=1.5)


@pytest.mark.parametrize("form", ["bare", "newton", "tensor", "current", "headings", "solid"])
def test_every_form_of_a_maze_gives_the_same_times(form):
    free = maze(7, 4)
    plain, box, walls = on_nodes(free, (2, 2)), [(0, len(free) - 1)] * 2, free == 0
    headings = np.exp(2j * np.pi * np.arange(16) / 16)
    problem = {
        "bare": bare(plain),
        "newton": plain,
        "tensor": anisotropic_eikonal(np.eye(2), box, [(2, 2)], obstacle=walls),
        "current": zermelo((0, 0), box, [(2, 2)], obstacle=walls),
        "headings": control(lambda x, a: (a.real, a.imag), headings, box, sources=[(2, 2)], obstacle=walls),
        "solid": eikonal(np.repeat(free[:, :, None], 3, axis=2), [*box, (0, 2)], [(2, 2, z) for z in range(3)]),
    }[form]
    solution, expected = solve(problem, options={"snes_type": "newtonls"} if form == "newton" else {}), solve(plain)
    u = solution.local()[..., 1] if form == "solid" else solution.local()
    assert not solution.report["fallbacks"] and expected.local()[~walls].max() > 45
    assert u == pytest.approx(expected.local(), **({"abs": 0.7, "rel": 0.02} if form == "headings" else {"abs": 1e-3}))


@pytest.mark.parametrize("seed", range(4))
def test_no_front_beats_a_straight_line_at_the_top_speed(seed):
    random, dim = np.random.default_rng(seed), 2 + seed % 2
    speed = np.where(random.random((33, 27, 9)[:dim]) < 0.9, 2.0, random.uniform(0, 2))
    sources = random.random((1 + seed, dim)) * np.subtract(speed.shape, 1)
    solution = solve(on_nodes(speed, *sources))
    assert (solution.local() >= np.min([distance_to(mesh(solution), s) for s in sources], axis=0) / 2 - 1e-12).all()


@pytest.mark.parametrize("base", ["lf", "upwind"])
@pytest.mark.parametrize("offset", [np.pi, 0.0])
def test_a_source_at_which_the_slowness_vanishes(base, offset):
    k = np.pi / 2
    problem = Problem(
        lambda p, u, x: np.hypot(*p) - k * np.hypot(*np.sin(offset + k * x)),
        [(-1, 1)] * 2,
        faces="open",
        sources=[(0, 0)],
    )
    assert solve(problem, 51, Scheme(base=base)).sample((0.5, 0.5)) == pytest.approx(2 - 2 * np.cos(k / 2), abs=2e-3)


def test_a_wave_whose_hamiltonian_is_not_convex():
    """Quasi-shear waves in a layered solid. By Hopf's formula, u is the largest p.x with N(p) = 1."""

    def slowest_mode(p):
        along, across = 15.0638 * p[0] ** 2 + 3.1258 * p[1] ** 2, 3.1258 * p[0] ** 2 + 10.8373 * p[1] ** 2
        return np.sqrt((along + across) / 2 - np.hypot((along - across) / 2, 4.7639 * p[0] * p[1]))

    angles = np.linspace(0, 2 * np.pi, 1000)
    slopes = np.array([np.cos(angles), np.sin(angles)]) / slowest_mode([np.cos(angles), np.sin(angles)])

    def exact(x):
        return (slopes.T @ x).max(axis=0)

    problem = Problem(
        lambda p, u, x: slowest_mode(p) - 1,
        [(-1, 1)] * 2,
        exact,
        exact=exact,
        faces="open",
        target=lambda x: abs(x).max(axis=0) < 0.2501,
    )
    report = solve(problem, 129).report
    assert report["base"] == "upwind" and report["error_max"] < 5e-3
    assert 1 / 3 < report["error_max"] / report["error_estimate"] < 3


def test_lf_on_rough_data_is_pointed_out():
    speed = np.where(np.indices((31, 21))[1] == 10, 1, 0.2)
    with pytest.warns(SolveWarning) as caught:
        report = solve(on_nodes(speed, (0, 10)), scheme=Scheme(gamma=2)).report
    assert any("data has jumps" in str(each.message) for each in caught) and not report["estimate_trusted"]


def test_a_walled_in_source_is_pointed_out():
    with pytest.warns(SolveWarning, match="cannot be reached"):
        solve(eikonal(1.0, UNIT, [(0.5, 0.5)], obstacle=lambda x: abs(abs(x - 0.5).max(axis=0) - 0.1) < 0.02), 41)


def test_a_grid_that_misses_the_medium_is_pointed_out():
    with pytest.warns(SolveWarning, match="does not resolve"):
        report = solve(eikonal(lambda x: 1.1 + np.sin(50 * x[0]), UNIT, [(0.1, 0.5)]), 21).report
    assert not report["estimate_trusted"]


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("speeds", [(0.2, 1.0), (1.0, 0.2)])
def test_a_jump_lies_half_way_between_its_nodes(dim, speeds):
    speed = np.where(np.indices((21, 9, 7)[:dim])[0] < 10, *speeds)
    times = solve(eikonal(speed, [(0, n - 1) for n in speed.shape], target=lambda x: x[0] <= 0)).local()
    assert times[-1] == pytest.approx(9.5 / speeds[0] + 10.5 / speeds[1], abs=0.1 * abs(1 / speeds[0] - 1 / speeds[1]))


def test_the_speed_within_a_target_does_not_count():
    inside = np.indices((21, 9))[0] < 5
    times = solve(eikonal(np.where(inside, 1e-3, 1.0), [(0, 20), (0, 8)], target=inside)).local()
    assert times[-1] == pytest.approx(16, abs=1e-6)
