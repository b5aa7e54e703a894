"""Problems in longitude, latitude and depth."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from ranks import run_script
from spheres import (
    CELL,
    GRIDS,
    WORLD,
    arc,
    components,
    current,
    length,
    nodes,
    place,
    time_in_current,
    varying_speed,
    varying_time,
)

from hjpetsc import InputError, Problem, Scheme, anisotropic_eikonal, control, distance, eikonal, solve, zermelo

SOURCE = (80.3, 50.2)
either_grid = pytest.mark.parametrize(("box", "shape"), GRIDS.values(), ids=GRIDS)


def errors(problem, shape, exact, scheme=None):
    solution = solve(problem, shape, scheme)
    return np.abs(solution.gather() - exact(nodes(solution)))


@either_grid
@pytest.mark.parametrize("source", [(170, 20), (10, 78), (11.3, 88.2), (0, 90), (-181, -90)])
def test_times_samples_and_paths_follow_great_circles(box, shape, source):
    solution = solve(eikonal(np.full(shape, 2.0), box, [source], sphere=3.0))
    assert solution.shape == shape == tuple(solution.report["shape"])
    assert solution.axes[0] == pytest.approx(np.linspace(*box[0], shape[0]))
    assert solution.gather() == pytest.approx(1.5 * arc(nodes(solution), source), abs=0.1 * CELL)
    points = np.array([(77, 90), (-170, 89), (-170, 60), (179.9, 0), (-179.5, 30), (400, -40), (100, -88.5)])
    assert solution.sample(points) == pytest.approx(1.5 * arc(points.T, source), abs=0.1 * CELL)
    for point, path in zip(points, solution.paths(points), strict=True):
        assert arc(path[0], point) + arc(path[-1], source) < 1e-9
        assert length(path) == pytest.approx(arc(point, source), abs=0.2 * CELL)


@either_grid
def test_the_gradient_is_per_unit_of_length_up_to_the_poles(box, shape):
    solution = solve(eikonal(1.0, box, [SOURCE], sphere=6371), shape)
    x = np.array([(0, 90), (77, 90), (-100, 89.9), (10, 86), (180, 10), (30, -90)]).T
    away = -components(place(SOURCE), x)
    assert solution.gradient(x.T) == pytest.approx((away / np.hypot(*away)).T, abs=0.01)


def test_a_varying_speed_is_second_order():
    problem = eikonal(varying_speed(SOURCE), WORLD, [SOURCE], sphere=1)
    coarse, fine = (errors(problem, (2 * n, n + 1), lambda x: varying_time(x, SOURCE)).mean() for n in (30, 60))
    assert fine < min(coarse / 3.5, 0.005 * CELL)


def untraceable(p, u, x):
    return np.hypot(*np.asarray(p, float)) - 1


def sheared(x):
    """The speed along the rays is 1, and across them it is up to 2."""
    across = components(np.cross(place(SOURCE), place(x)), x) * np.sin(arc(x, SOURCE))
    return np.eye(2)[..., None] + 3 * across * across[:, None]


HEADINGS = np.linspace(0, 2 * np.pi, 48, endpoint=False)
KINDS = {
    "function": lambda box: Problem(untraceable, box, sources=[SOURCE], faces="open", sphere=1),
    "control": lambda box: control(lambda x, a: [np.cos(a), np.sin(a)], HEADINGS, box, sources=[SOURCE], sphere=1),
    "tensor": lambda box: anisotropic_eikonal(sheared, box, [SOURCE], sphere=1),
}


@either_grid
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_hamiltonian_gets_slopes_per_unit_of_length(box, shape, kind):
    solution = solve(KINDS[kind](box), shape)
    assert np.abs(solution.gather() - arc(nodes(solution), SOURCE)).mean() < 0.15 * CELL
    (path,) = solution.paths([(-100, 60)])
    assert length(path) == pytest.approx(arc((-100, 60), SOURCE), abs=0.3 * CELL) and path[:, 1].max() > 85
    if kind == "control":
        east, north = components(place(SOURCE), np.array([20.0, 70.0]))
        assert solution.controls((20, 70)) == pytest.approx(np.arctan2(north, east), abs=0.1)


@either_grid
def test_a_current_crosses_the_poles(box, shape):
    found = errors(zermelo(current, box, [SOURCE], sphere=1), shape, lambda x: time_in_current(x, SOURCE))
    assert found.mean() < 0.02 * CELL and found[:, [0, -1]].max() < 0.1 * CELL


def linear(x):
    return place(x) @ [0.6, 0.3, 0.74]


@either_grid
@pytest.mark.parametrize("base", ["upwind", "lf"])
@pytest.mark.parametrize("epsilon", [0, 0.3])
def test_a_smooth_solution_is_carried_over_the_poles_under_the_sphere_s_own_laplacian(box, shape, base, epsilon):
    def hamiltonian(p, u, x):
        return (current(x) * (p - components([0.6, 0.3, 0.74], x))).sum(axis=0) - (1 + 2 * epsilon) * linear(x)

    problem = Problem(hamiltonian, box, theta=1, epsilon=epsilon, faces="open", sphere=1)
    assert errors(problem, shape, linear, Scheme(base=base)).max() < 0.08 * CELL


@either_grid
def test_fronts_and_targets_lie_between_the_nodes(box, shape):
    radius = arc((0, 90), SOURCE) - 0.3 * CELL
    front = distance(lambda x: np.cos(radius) - np.cos(arc(x, SOURCE)), box, sphere=1)
    target = eikonal(1.0, box, target=lambda x: arc(x, SOURCE) < radius, sphere=1)
    for problem, least in ((front, -np.inf), (target, 0)):
        found = errors(problem, shape, lambda x, least=least: np.maximum(arc(x, SOURCE) - radius, least))
        assert found.mean() < 0.02 * CELL and found[:, -1].max() < 0.1 * CELL


def chord(x, source):
    return np.linalg.norm(place(x) * (6371 - x[2])[..., None] - place(source) * (6371 - source[2]), axis=-1)


@pytest.mark.parametrize("base", ["upwind", "lf"])
@pytest.mark.parametrize(("shape", "source"), [((13, 13, 9), (171, 41, 10)), ((1, 25, 13), (170, 41, 10))])
def test_rays_below_the_surface_are_chords(base, shape, source):
    problem = eikonal(6.0, [(170, 190), (40, 52), (0, 600)], [source], sphere=6371)
    solution, point = solve(problem, shape, Scheme(base=base)), np.array([-172 if shape[0] > 1 else 170, 50, 200.0])
    assert solution.sample(point) == pytest.approx(chord(point, source) / 6, abs=0.01)
    path = solution.paths([point])[0]
    assert chord(path.T, source) + chord(path.T, point) == pytest.approx(chord(point, source), rel=1e-3)


def test_a_ray_runs_through_the_whole_earth():
    source = (20, 30, 100)
    problem = eikonal(1.0, [*WORLD, (0, 6371)], [source], sphere=6371)
    assert errors(problem, (25, 13, 9), lambda x: chord(x, source)).max() < 0.2 * 6371 / 8


def test_a_depth_of_one_node_lessens_the_radius():
    solution = solve(eikonal(1.0, [(0, 40), (0, 40), (3, 3)], [(0, 0, 3)], sphere=4), 11)
    assert solution.sample((30, 30, 3)) == pytest.approx(arc((30, 30), (0, 0)), rel=1e-3)


def test_bare_arrays_close_with_or_without_a_repeated_column():
    for columns, repeats in ((61, True), (60, False), (46, True)):
        x = np.array(np.meshgrid(np.linspace(-180, 180, columns, repeats), np.linspace(-90, 90, 31), indexing="ij"))
        solution = solve(eikonal(varying_speed(SOURCE)(x), WORLD, [SOURCE], sphere=1))
        assert nodes(solution) == pytest.approx(x)
        assert solution.gather() == pytest.approx(varying_time(x, SOURCE), abs=0.1 * CELL)


@pytest.mark.parametrize("columns", [30, 45])
def test_an_array_that_closes_with_one_more_cell_repeats_nothing(columns):
    lon = np.linspace(-180, 180, 2 * columns + 1)[1::2]
    problem = eikonal(np.outer(2 + np.cos(np.radians(lon)), np.ones(9)), [lon[[0, -1]], (-40, 40)], sphere=1)
    assert solve(replace(problem, sources=[(179, 0)], faces="open")).axes[0] == pytest.approx(lon)


@either_grid
def test_paths_cross_rough_poles(box, shape):
    random = np.random.default_rng(0)
    speed = np.exp(random.normal(size=shape)) * (random.random(shape) > 0.2)
    speed[33:37, 20:24] = 1
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the grid does not resolve")
        solution = solve(eikonal(speed, box, [(27, 42)], sphere=1))
    x = nodes(solution)
    paths = solution.paths(x[:, np.isfinite(solution.gather()) & (np.abs(x[1]) > 70)].T[::4])
    assert len(paths) > 50 and max(arc(path[-1], (27, 42)) for path in paths) < 1e-9


def test_a_wall_to_the_pole_holds():
    def wall(x):
        return (np.abs(x[0]) == 180) & (x[1] > -30) | (np.abs(x[1] - 60) < 2) & (np.abs(x[0]) > 20)

    solution = solve(eikonal(1.0, WORLD, [(170, 20)], obstacle=wall, sphere=1), (91, 61))
    (path,) = solution.paths([(-170, 20)])
    assert path[:, 1].min() < -28 and solution.sample((-170, 20)) > np.radians(100)
    assert length(path) == pytest.approx(solution.sample((-170, 20)), abs=2 * CELL)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: eikonal(1, [(-90, 90), (-180, 180)], sphere=1), "beyond 90 degrees.*axis 0 is the longitude"),
        (lambda: eikonal(1, [(0, 400), (0, 10)], sphere=1), "more than 360"),
        (lambda: eikonal(1, [*WORLD, (0, 7000)], sphere=6371), "depth 7000 lies beyond the radius"),
        (lambda: eikonal(1, WORLD, [(20, 100)], sphere=1), r"source \(20.0, 100.0\) has a latitude beyond 90"),
        (lambda: eikonal(1, [(0, 10), (0, 10)], [(-20, 5)], sphere=1), r"source \(-20.0, 5.0\) lies outside"),
        (lambda: eikonal(1, WORLD, sphere=0), "radius, must be above 0"),
        (lambda: eikonal(1, WORLD, sphere=True), "must be a finite number"),
        (lambda: eikonal(1, [(0, 10)], sphere=1), "has 1 ax"),
        (lambda: eikonal(1, [(0, 10), (0, 10)], faces="periodic", sphere=1), "only the longitude"),
        (lambda: solve(eikonal(1, WORLD, [SOURCE], sphere=1), 9).sample((0, -91)), "latitude beyond 90"),
    ],
    ids=range(10),
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_a_checkpoint_knows_its_sphere(tmp_path):
    problem, options = (
        eikonal(1.0, [(0, 40), (0, 40)], target=lambda x: x[0] < 1, sphere=1),
        {"hj_checkpoint": tmp_path},
    )
    solve(problem, 11, options=options)
    assert solve(problem, 11, options=options).report["resumed_from"]
    for other in (2, None):
        with pytest.raises(InputError, match="its sphere is 1"):
            solve(replace(problem, sphere=other), 11, options=options)


@pytest.mark.parametrize(("ranks", "split"), [(3, 3), (4, 2)])
def test_the_answer_does_not_depend_on_the_ranks(tmp_path, ranks, split):
    source = f"""
        import numpy as np
        from mpi4py import MPI
        from spheres import WORLD, current, varying_speed
        from hjpetsc import eikonal, load, solve, zermelo

        points, centres = [(-100, 60), (0, 90), (179, -3)], [(-180, 180 - 360 / 26), (-90 + 90 / 13, 90 - 90 / 13)]
        timed = dict(front=lambda x: x[1] - 1, front_times=lambda x: x[2] / 2)
        for problem, shape in (
            (eikonal(varying_speed((80, 50)), WORLD, [(80, 50), (3, -88)], sphere=1), (29, 15)),
            (zermelo(current, centres, [(80, 50)], sphere=1), (26, 13)),
            (eikonal(1.0, [*WORLD, (0, 0.5)], **timed, sphere=1), (15, 9, 5)),
        ):
            x = np.array([(*point, 0.2)[: problem.dim] for point in points])
            alone = solve(problem, shape, comm=MPI.COMM_SELF)
            shared = solve(problem, shape, options={{"da_processors_x": {split}}})
            for name in ("u.nc", "u.tif", "u.npy"):
                shared.save(name)
                loaded = load(name, problem)
                assert np.allclose(loaded.local(), alone.local()[loaded.window], atol=1e-6)
            assert np.allclose(shared.local(), alone.local()[shared.window], atol=1e-6)
            assert np.allclose(shared.gradient(x), alone.gradient(x), atol=1e-4)
            assert all(np.allclose(a[-1], b[-1], atol=0.01) for a, b in zip(shared.paths(x), alone.paths(x)))
    """
    run_script(ranks, source, tmp_path)
