import numpy as np
import pytest
from mpi4py import MPI
from ranks import run_cli
from samples import BOX, HOLED, SPEED, WALL, X, Y, north_first, save_netcdf, save_picture, whole

from hjpetsc import InputError, eikonal, solve
from hjpetsc.cli.inputs import chosen_grid, chosen_problem
from hjpetsc.options.database import defaults
from hjpetsc.options.own import read_options


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("flat.npy", SPEED[:, None])
    WALL.astype("u1").tofile("wall.bin")
    save_netcdf("flat.nc", {"vp": SPEED.T[:, None]}, {"z": Y, "y": [5.0], "x": X})
    save_netcdf("uneven.nc", {"vp": SPEED}, {"x": X, "y": -20 + 80 * np.linspace(0, 1, 9) ** 2})


def chosen(line):
    words = line.split()
    with defaults({f"hj_{name}": value for name, value in zip(words[::2], words[1::2], strict=True)}):
        options = read_options()
        problem, grid = chosen_grid(options, chosen_problem(options, MPI.COMM_SELF)[0])
        return problem, None if grid is None or grid.graded else grid.shape, options


def test_a_file_and_a_source_are_enough_on_several_ranks(tmp_path):
    save_netcdf("a.nc", {"vp": north_first(HOLED)}, {"y": Y[::-1], "x": X})
    block = np.zeros_like(WALL)
    block[4:, 2] = True
    save_picture("a.png", block)
    options = "-hj_speed a.nc -hj_source 100,-20 -hj_obstacle a.png -hj_output u.npy"
    done = run_cli(2, *options.split(), cwd=tmp_path)
    assert "vp in a.nc, 7 x 9 nodes (x, y) on the box [100, 160] x [-20, 60]; 4 missing" in done.stdout, done.stderr
    expected = solve(eikonal(SPEED, BOX, [(100, -20)], obstacle=WALL | block)).gather()
    assert np.load("u.npy") == pytest.approx(expected, rel=1e-5) and "3 are set" in done.stdout


@pytest.mark.parametrize(
    "line",
    [
        "speed flat.npy spacing 10 origin 100,-20 source 110,0",
        "speed flat.npy spacing 10,0,10 origin 100,5,-20 source 110,5,0 faces open,periodic,open grid 7,1,9",
        "speed flat.npy spacing 10,10 origin 100,5,-20 source 110,0",
        "speed flat.nc source 110,0",
        "speed flat.nc source 110,5,0",
    ],
)
def test_options_may_count_an_axis_of_one_node_or_not(line):
    problem, shape, options = chosen(f"{line} sample 120,5,30 path 120,30")
    assert (problem.box, problem.sources, shape) == (BOX, ((110, 0),), (7, 9))
    assert options["sample"] == options["path"] == [120, 30]
    np.testing.assert_array_equal(whole(problem.coefficients["speed"].data), SPEED)


def test_six_numbers_are_two_points_or_three_as_the_spacing_has_them():
    assert chosen("speed flat.npy spacing 10,1,10 source 0,5,0,10,5,20")[0].sources == ((0, 0), (10, 20))
    assert chosen("speed flat.npy spacing 10,10 source 0,5,0,10,5,20")[0].sources == ((0, 5), (0, 10), (5, 20))
    assert len(chosen("speed flat.npy spacing 10 source 0,5,0,10,7,20")[0].sources) == 3


def test_uneven_nodes_are_left_to_the_solver_unless_a_spacing_is_given():
    assert chosen("speed uneven.nc source 100,0")[1] is None
    problem, shape, _ = chosen("speed uneven.nc source 100,0 spacing 10 origin 100,-20")
    assert shape == (7, 9) and "y unevenly" in problem.coefficients["speed"].warnings[0]


def test_masks_and_guesses_take_the_speed_s_keywords():
    line = "speed flat.nc target wall.bin target_shape 7,9 target_dtype uint8"
    np.testing.assert_array_equal(whole(chosen(line)[0].target.data), WALL)
    problem = eikonal(SPEED, BOX, [(100, 0)])
    solve(problem, options={"hj_base": "lf"}).gather().tofile("u.bin")
    options = {"hj_base": "lf", "hj_guess": "u.bin", "hj_guess_shape": (7, 9), "hj_guess_dtype": "float64"}
    assert solve(problem, options=options).report["stages"][1]["newton_steps"] == 0
    with pytest.raises(InputError, match="-hj_guess_shape"):
        solve(problem, options={"hj_guess": "u.bin"})


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("speed flat.npy source 0,0", "no coordinates: give -hj_spacing"),
        ("speed flat.nc source 110,0 origin 0", "-hj_origin needs -hj_spacing"),
        ("speed flat.nc source 110,0,0", "off the speed's only node on axis 1, which lies at 5"),
        ("speed flat.npy spacing 10 source 0,5,0,10,5,20", "points of 3 or of 2 coordinates"),
        ("speed flat.npy spacing 1,1,1,1 source 0,0", "has 4 numbers"),
        ("speed flat.nc source 110,0 obstacle wall.bin", "-hj_obstacle_shape"),
        ("speed flat.nc target wall.bin target_shape 7,9", "-hj_target_dtype uint8"),
        ("speed flat.nc source 110,0 obstacle_shape 7,9", "-hj_obstacle_shape needs the file of -hj_obstacle"),
    ],
)
def test_bad_input_is_named(line, cause):
    with pytest.raises(InputError, match=cause):
        chosen(line)
