import re
from dataclasses import replace

import numpy as np
import pytest
import xarray
from samples import BOX, HOLED, SPEED, WALL, X, Y, north_first, save_netcdf, save_picture, save_raster, whole

from hjpetsc import InputError, SolveWarning, eikonal, open_array, solve
from hjpetsc.choices.guesses import Guess
from hjpetsc.grids.grid import Grid
from hjpetsc.problem.definition import fields_of
from hjpetsc.problem.dropping import on_grid
from hjpetsc.problem.placing.alignment import line_up

SOURCE = [(100, -20)]
GRID = Grid(BOX, SPEED.shape, (False, False))


def natural_grid(problem):
    return on_grid(problem)[1]


def labelled(values, **coordinates):
    coordinates = coordinates or {"x": X, "y": Y}
    return xarray.DataArray(values, coordinates, tuple(coordinates))


def as_map(values):
    return labelled(north_first(values), y=Y[::-1], x=X)


def at_nodes(field, grid, as_mask=False):
    window = tuple(slice(0, n) for n in grid.shape)
    x = grid.coordinates(window)
    flat = field.mask(grid, window, x) if as_mask else field.on_nodes(grid, window, x)[0]
    return flat.reshape(grid.shape, order="F")


def test_a_speed_with_coordinates_needs_no_box(tmp_path):
    expected = solve(eikonal(np.nan_to_num(HOLED), BOX, SOURCE)).gather()
    path = save_netcdf(tmp_path / "a.nc", {"vp": north_first(HOLED)[None]}, {"time": [0.0], "y": Y[::-1], "x": X})
    for speed in (as_map(HOLED), open_array(path), path):
        solution = solve(eikonal(speed, sources=SOURCE))
        np.testing.assert_array_equal(solution.gather(), expected)
    assert solution.report["notes"][0] == (
        f"speed: vp in {path}, 7 x 9 nodes (x, y) on the box [100, 160] x [-20, 60]; 4 missing values are obstacles"
    )


def test_a_periodic_axis_ends_one_cell_later():
    problem = eikonal(as_map(SPEED), faces=["periodic", "open"], obstacle=labelled(WALL))
    assert problem.box == ((100, 170), (-20, 60)) and problem.coefficients["speed"].warnings == ()
    np.testing.assert_array_equal(at_nodes(problem.obstacle, natural_grid(problem), True), WALL)


def test_single_precision_coordinates_stay_even_and_keep_their_ends():
    x = np.linspace(1000.1, 1000.7, 7).astype("f4")
    problem = eikonal(labelled(SPEED, x=x, y=Y), sources=[(1000.1, 0), (1000.7, 0)])
    assert not natural_grid(problem).graded


def test_uneven_coordinates_give_a_graded_grid_and_are_resampled_by_position():
    y = -20 + 80 * np.linspace(0, 1, 9) ** 2
    speed = labelled(np.add.outer(X, y), x=X, y=y)
    for problem in (eikonal(speed[:, ::-1]), eikonal(speed, BOX)):
        natural, field = natural_grid(problem), problem.coefficients["speed"]
        assert natural.axes()[1].tolist() == y.tolist() and not natural.is_graded(0) and field.warnings == ()
        for grid in (natural, GRID, GRID.resized((10, 14))):
            assert at_nodes(field, grid) == pytest.approx(np.add.outer(*grid.axes()))
    expected = solve(eikonal(lambda x: x[0] + x[1], BOX, SOURCE), (10, 14)).gather()
    assert solve(eikonal(speed, sources=SOURCE), (10, 14)).gather() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("speed", "cause"),
    [
        (1.0, "give a box"),
        (SPEED, "has no coordinates: give -hj_spacing"),
        (xarray.DataArray(SPEED, {"x": X}, ("x", "y")), "no coordinates for its axis y"),
        (labelled(SPEED, lat=X, z=Y), "degrees are not lengths"),
        (labelled(SPEED, time=X, x=Y), "7 steps along time"),
        (labelled(SPEED, x=np.roll(X, 1), y=Y), "x out of order"),
    ],
    ids=range(6),
)
def test_a_box_that_the_speed_cannot_give(speed, cause):
    with pytest.raises(InputError, match=cause):
        eikonal(speed, sources=SOURCE)


def test_mixed_units_are_pointed_out(tmp_path):
    def warning(speed, box=None):
        return " ".join(eikonal(speed, box).coefficients["speed"].warnings) or None

    metres = {"x": (X, {"units": "m"}), "y": (Y, {"units": "metres"})}
    assert warning(save_netcdf(tmp_path / "a.nc", {"vp": SPEED}, metres, units="m s-1")) is None
    assert "mix km and m" in warning(save_netcdf(tmp_path / "b.nc", {"vp": SPEED}, metres, units="km/s"))
    assert "perhaps degrees" in warning(save_raster(tmp_path / "a.tif", SPEED, corner=(11, 47), cell=1 / 1200))
    assert "taken as lengths" in warning(labelled(SPEED, lat=X, z=Y), BOX)
    assert warning(labelled(SPEED, lon=X, lat=Y), [(0, 6e6), (0, 8e6)]) is None


def test_a_given_box_keeps_the_stored_order_and_warns():
    box, source = [(0, 80), (0, 60)], [(0, 0)]
    expected = solve(eikonal(north_first(SPEED), box, source, obstacle=north_first(WALL))).gather()
    with pytest.warns(SolveWarning) as caught:
        solution = solve(eikonal(as_map(SPEED), box, source, obstacle=labelled(WALL)))
    assert np.array_equal(solution.gather(), expected) and len(caught) == 2
    assert re.search("as stored.*y from 60 to -20, x from 100 to 160. Leave out", str(caught[0].message))
    assert "is stored as x from 100 to 160, y from -20 to 60, and was turned to y from 60" in str(caught[1].message)
    assert eikonal(labelled(SPEED), BOX).coefficients["speed"].warnings == ()


def test_masks_line_up_with_the_speed(tmp_path):
    wider = np.pad(WALL, ((2, 1), (0, 3)), constant_values=True)
    finer = np.kron(WALL, np.ones((3, 3), "u1"))
    masks = [
        WALL,
        as_map(WALL),
        save_picture(tmp_path / "a.png", WALL),
        labelled(wider, x=80 + 10 * np.arange(10), y=-20 + 10 * np.arange(12)),
        save_raster(tmp_path / "a.tif", north_first(finer), cell=10 / 3, nodata=0),
    ]
    for mask in masks:
        problem = replace(eikonal(as_map(SPEED), target=mask), theta=1.0)
        assert np.array_equal(at_nodes(problem.target, GRID, True), WALL) and problem.target.warnings == ()
    for mask in masks[1:3]:
        np.testing.assert_array_equal(whole(eikonal(SPEED, BOX, obstacle=mask).obstacle.data), WALL)
        stored = eikonal(as_map(SPEED), [(0, 8), (0, 6)], obstacle=mask)
        np.testing.assert_array_equal(whole(stored.obstacle.data), north_first(WALL))


def test_in_a_given_box_an_array_is_never_turned_without_a_word(tmp_path):
    for speed, mask in ((labelled(SPEED), labelled(WALL)[:, ::-1]), (SPEED, as_map(WALL)), (1.0, as_map(WALL))):
        obstacle = eikonal(speed, BOX, obstacle=mask).obstacle
        assert np.array_equal(whole(obstacle.data), WALL) and "was turned" in obstacle.warnings[0]
    for mask in (labelled(WALL), save_picture(tmp_path / "a.png", WALL)):
        assert eikonal(labelled(SPEED), BOX, obstacle=mask).obstacle.warnings == ()


def test_masks_that_may_not_line_up():
    shifted = labelled(WALL, x=X + 30, y=Y)
    with pytest.raises(InputError, match="obstacle .* does not line up with the speed: it has x from 130 to 190"):
        eikonal(labelled(SPEED), obstacle=shifted)
    assert "stretched over the speed" in eikonal(labelled(SPEED), BOX, obstacle=shifted).obstacle.warnings[0]
    assert "used as stored" in eikonal(SPEED, BOX, obstacle=labelled(WALL)[:, ::-1]).obstacle.warnings[0]
    assert "has no coordinates" in eikonal(labelled(SPEED)[:, ::-1], obstacle=WALL).obstacle.warnings[0]
    with pytest.warns(SolveWarning, match="true nowhere: its 4 missing values"):
        solve(eikonal(SPEED, BOX, SOURCE, obstacle=labelled(0 * HOLED)))


def test_another_box_leaves_the_first_problem_alone():
    problem = eikonal(labelled(SPEED), BOX)
    assert replace(problem, box=[(0, 1), (0, 1)]).coefficients["speed"].warnings
    assert problem.coefficients["speed"].warnings == ()


def test_guesses_line_up_and_saved_solutions_stay_as_they_are(tmp_path):
    def guessed(problem, source):
        guess = Guess(source, "the first guess")
        line_up([*fields_of(problem), guess], problem.box, (False, False))
        return whole(guess.data)

    placed = eikonal(as_map(SPEED), sources=SOURCE)
    first = solve(placed, options={"hj_base": "lf"})
    assert (
        solve(placed, options={"hj_base": "lf"}, guess=as_map(first.gather())).report["stages"][1]["newton_steps"] == 0
    )
    saved = [save_netcdf(tmp_path / "u.nc", {"u": first.gather(), "lf": SPEED}), tmp_path / "u.h5", tmp_path / "u.csv"]
    for path in saved[1:]:
        first.save(path)
    for problem in (placed, eikonal(as_map(SPEED), BOX)):
        assert all(np.array_equal(guessed(problem, path), first.gather()) for path in saved)


def test_axes_of_one_node_are_dropped_and_two_nodes_are_enough():
    flat = eikonal(SPEED[:, None], [BOX[0], (0, 1), BOX[1]]).coefficients["speed"]
    flat.check_dimension(GRID)
    np.testing.assert_array_equal(at_nodes(flat, GRID), SPEED)
    assert natural_grid(eikonal(SPEED[None, :, None], BOX)) == GRID
    corners = eikonal(labelled([[80, 160], [140, 220]], x=list(BOX[0]), y=list(BOX[1]))).coefficients["speed"]
    assert at_nodes(corners, GRID) == pytest.approx(np.add.outer(X, Y))
    six = np.arange(64.0).reshape([2] * 6)
    grid = Grid(((0.0, 1.0),) * 6, (3,) * 6, (False,) * 6)
    assert at_nodes(Guess(six, "guess"), grid)[(1,) * 6] == six.mean()


@pytest.mark.parametrize(
    ("speed", "cause"),
    [
        (HOLED, r"speed \(the array\) is NaN at the source \(110.0, 30.0\)"),
        (labelled(HOLED), "is missing at the source"),
        (np.nan_to_num(HOLED), "is 0 at the source .* inside an obstacle"),
        (np.nan_to_num(HOLED, nan=-9999), "is -9999 at the source"),
        (lambda x: np.sqrt(x[0] - 120), "speed is NaN at the source"),
    ],
    ids=range(5),
)
def test_a_source_without_a_speed_is_reported_as_that(speed, cause):
    with pytest.raises(InputError, match=cause):
        solve(eikonal(speed, BOX, [(110, 30)]), SPEED.shape)
