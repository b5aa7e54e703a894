"""Fronts that carry times, and boundary data that nothing uses."""

from dataclasses import replace

import numpy as np
import pytest
from ranks import run_cli
from spheres import CELL, WORLD, arc, nodes, place

from hjpetsc import InputError, Problem, SolveWarning, anisotropic_eikonal, distance, eikonal, solve

BOX, SHAPE = [(-2, 2), (-1, 1)], (81, 41)


def line(x):
    return x[1] - 0.013


def wave(x):
    return -2 + 0.6 * x[0] + 0.8 * np.abs(line(x))


def on_line(x):
    return -2 + 0.6 * x[0]


@pytest.mark.parametrize(
    "problem",
    [
        eikonal(1.0, BOX, front=line, front_times=on_line),
        eikonal(1.0, BOX, front=line, front_times=np.outer(on_line([np.linspace(-2, 2, 9)]), np.ones(5))),
        anisotropic_eikonal([[1 / 4, 0], [0, 0.91 / 0.64]], BOX, front=line, front_times=wave),
    ],
)
def test_a_plane_wave_leaves_the_front_at_the_angle_that_its_times_give(problem):
    solution = solve(problem, SHAPE)
    x = nodes(solution)
    assert np.abs(solution.gather() - wave(x))[x[0] > -0.5].max() < 2e-4
    points = np.array([(0.3, 0.013), (0.31, 0.02), (0.5, 0.001), (1, -0.6)])
    assert solution.sample(points) == pytest.approx(wave(points.T), abs=1e-6)
    slant = 0.75 if problem.name == "eikonal" else 0.6 / 4 / (0.8 * 0.91 / 0.64)
    for point, path in zip(points, solution.paths(points), strict=True):
        assert path[-1] == pytest.approx([point[0] - slant * abs(line(point)), 0.013], abs=1e-3)


def test_a_curved_front_carries_a_wave_on_to_second_order():
    def time(x):
        return np.hypot(x[0] - 0.2, x[1] - 0.1)

    problem, errors = eikonal(1.0, BOX, front=lambda x: np.hypot(*x) - 0.5, front_times=time), []
    for solution in (solve(problem, (2 * n - 1, n)) for n in (21, 81)):
        errors.append(np.abs(solution.gather() - time(x := nodes(solution)))[np.hypot(*x) > 0.5].mean())
    assert errors[1] < min(errors[0] / 8, 1e-4)


def test_a_front_on_the_sphere_carries_times():
    problem = eikonal(
        1.0, WORLD, front=lambda x: place(x)[..., 0] - 0.013, front_times=lambda x: arc(x, (20, 40)), sphere=1
    )
    solution = solve(problem, (61, 31))
    errors = np.abs(solution.gather() - arc(x := nodes(solution), (20, 40)))[place(x)[..., 0] < 0.013]
    assert errors.max() < 0.2 * CELL and errors.mean() < 0.01 * CELL


@pytest.mark.parametrize("nodes_across", [41, 81])
def test_whatever_arrives_sooner_overtakes_the_front(nodes_across):
    solution = solve(eikonal(1.0, BOX, [(0, -0.5)], front=line, front_times=1.0), (81, nodes_across))
    x = nodes(solution)
    assert solution.gather() == pytest.approx(np.minimum(np.hypot(x[0], x[1] + 0.5), 1 + np.abs(line(x))), abs=0.015)
    through, to_front = solution.paths([(0.1, 0.5), (1.8, 0.5)])
    assert through[-1].tolist() == [0, -0.5] and to_front[-1] == pytest.approx([1.8, 0.013], abs=1e-3)


def test_times_that_rise_faster_than_the_wave_are_overtaken_along_the_front():
    solution = solve(eikonal(1.0, BOX, front=line, front_times=lambda x: 2 * np.abs(x[0])), SHAPE)
    assert solution.gather() == pytest.approx(np.hypot((x := nodes(solution))[0], line(x)), abs=0.03)


def test_bad_times_are_named():
    for attempt in (lambda: eikonal(1, BOX, front_times=1), lambda: distance(line, BOX, front_times=1)):
        with pytest.raises(InputError, match="front_times needs a front, and cannot go with signed"):
            attempt()
    with pytest.raises(InputError, match="front_times must be finite on the front"):
        solve(eikonal(1, BOX, front=line, front_times=lambda x: np.log(x[0])), 9)


def test_a_checkpoint_knows_the_times(tmp_path):
    problem, options = eikonal(1.0, BOX, front=line, front_times=on_line), {"hj_checkpoint": tmp_path}
    solve(problem, 11, options=options)
    assert solve(problem, 11, options=options).report["resumed_from"]
    for other, cause in ((None, "another problem"), (lambda x: on_line(x) + 1e-3, "differs in")):
        with pytest.raises(InputError, match=cause):
            solve(replace(problem, front_times=other), 11, options=options)


def test_the_command_line_takes_a_front_and_its_times(tmp_path):
    x = np.array(np.meshgrid(np.linspace(-2, 2, 41), np.linspace(-1, 1, 21), indexing="ij"))
    for name, values in (("speed", 1 + 0 * x[0]), ("front", line(x)), ("times", on_line(x))):
        np.save(tmp_path / name, values)
    options = "-hj_speed speed.npy -hj_spacing 0.1 -hj_origin -2,-1 -hj_front front.npy -hj_front_times times.npy"
    done = run_cli(3, *options.split(), "-hj_output", "u.npy", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert np.abs(np.load(tmp_path / "u.npy") - wave(x))[x[0] > 0].max() < 1e-3


def test_boundary_data_that_nothing_uses_gets_a_warning():
    with pytest.warns(SolveWarning, match="boundary data is used nowhere.*front_times"):
        solve(eikonal(1.0, BOX, front=line, boundary=on_line), 9)
    used = eikonal(1.0, BOX, target=lambda x: x[0] < 0, boundary=2), Problem(lambda p, u, x: np.hypot(*p) - 1, BOX, 2)
    for problem in (*used, eikonal(1.0, BOX, front=line)):
        assert "nowhere" not in " ".join(solve(problem, 9).report["warnings"])
