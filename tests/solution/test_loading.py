"""What is saved loads, on its own nodes."""

import numpy as np
import pytest
import xarray
from ranks import run_script

from hjpetsc import InputError, Problem, SolveWarning, eikonal, load, solve

GRADED = np.expm1(np.linspace(0, 1, 13)) / np.expm1(1)
EVEN = np.linspace(0, 1, 11)
CUBE = eikonal(lambda x: 1 + x[1], [(0, 1)] * 3, [(0, 0.5, 0)])
pytestmark = pytest.mark.filterwarnings("ignore:the grid does not resolve")


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".h5"])
def test_a_graded_grid_comes_back(tmp_path, suffix):
    problem = Problem(lambda p, u, x: np.hypot(*p) - 1 - x[0], [(0, 1), (0, 1.2)], theta=1, faces=["open", "periodic"])
    solution, path = solve(problem, axes=[EVEN, 1.1 * GRADED]), tmp_path / f"u{suffix}"
    solution.save(path)
    loaded = load(path, problem)
    assert np.concatenate(loaded.axes) == pytest.approx(np.concatenate(solution.axes), abs=1e-15)
    assert np.array_equal(loaded.gather(), solution.gather())


@pytest.mark.parametrize("suffix", [".npy", ".h5"])
def test_a_plane_comes_back_where_it_was(tmp_path, suffix):
    solution, path = solve(CUBE, axes=[EVEN, [0.5], GRADED]), tmp_path / f"u{suffix}"
    solution.save(path)
    load(path, CUBE).save(path)
    loaded = load(path, CUBE)
    assert loaded.report["plane"] == [None, 0.5, None]
    for point in ((0.3, 0.4), (0.3, 0.5, 0.4)):
        assert loaded.sample(point) == solution.sample(point) == pytest.approx(0.5 / 1.5, abs=0.01)
    with pytest.raises(InputError, match="box"):
        load(path, eikonal(1.0, [(0, 2)] * 3, [(0, 0.5, 0)]))


def test_numpy_reads_the_values_alone_whatever_the_ranks(tmp_path):
    solution = solve(CUBE, axes=[EVEN, [0.5], GRADED])
    solution.save(tmp_path / "u.npy")
    for mode in (None, "r"):
        assert np.array_equal(np.load(tmp_path / "u.npy", mode), solution.gather())
    source = """
        from hjpetsc import eikonal, load
        load("u.npy", eikonal(1.0, [(0, 1)] * 3, [(0, 0.5, 0)])).save("again.npy")
    """
    run_script(2, source, tmp_path)
    assert (tmp_path / "again.npy").read_bytes() == (tmp_path / "u.npy").read_bytes()


def test_bare_values_load_on_the_only_plane_that_fits(tmp_path):
    np.save(path := tmp_path / "u.npy", np.add.outer(EVEN, 2 * EVEN))
    thin = eikonal(np.ones((11, 1, 11)), [(0, 1)] * 3)
    assert load(path, thin).sample((0.3, 0, 0.4)) == pytest.approx(1.1)
    with pytest.raises(InputError, match="does not say which of the problem's 3"):
        load(path, CUBE)


def test_bare_values_beside_a_graded_model_get_a_warning(tmp_path):
    np.save(path := tmp_path / "u.npy", np.ones((11, 13)))
    with pytest.warns(SolveWarning, match="taken as evenly spaced"):
        load(path, eikonal(xarray.DataArray(np.ones((11, 13)), {"x": EVEN, "y": GRADED})))
