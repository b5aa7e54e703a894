import numpy as np
import pytest
from ranks import run_script

from hjpetsc import InputError, anisotropic_eikonal, eikonal, solve
from hjpetsc.choices import windows

BOX, SHAPE = [(0, 12), (0, 10)], (121, 101)
X, Y = np.meshgrid(np.linspace(0, 12, SHAPE[0]), np.linspace(0, 10, SHAPE[1]), indexing="ij")
# The front leaves a slow spot, so the first part is too small.
SPEED = 2 - 1.5 * np.exp(-((X - 3) ** 2 + (Y - 1) ** 2) / 0.05)
PROBLEMS = {
    "source": eikonal(SPEED, BOX, [(3, 1)], upper=0.9, obstacle=lambda x: np.hypot(x[0] - 9, x[1] - 8) < 1),
    "late source": eikonal(SPEED[::2, ::2], BOX, [(4, 4), (5, 4), (4.1, 4)], start_times=[0, 0.1, 0.3], upper=0.5),
    "target": eikonal(
        SPEED * (abs(X - 7) > 0.2), BOX, target=np.hypot(X - 6, Y - 0.4) < 0.3, upper=0.5, faces=["open", "periodic"]
    ),
    "tensor": anisotropic_eikonal([[2, 0.3], [0.3, 1]], BOX, [(6, 5)], upper=0.7),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.filterwarnings("ignore::hjpetsc.SolveWarning")
def test_a_part_of_the_grid_gives_the_whole_answer(name, monkeypatch):
    options = {"hj_compile": False}
    whole = solve(PROBLEMS[name], SHAPE, options=options)
    monkeypatch.setattr(windows, "LEAST_SAVED", 0)
    part = solve(PROBLEMS[name], SHAPE, options=options)
    assert np.prod(part.report["levels"][-1]["shape"]) < X.size / 2
    assert part._data.fields.keys() == whole._data.fields.keys()
    assert part.gather() == pytest.approx(whole.gather(), abs=1e-6)
    for field in whole._data.fields.keys() - {"u", "lf", "source"}:
        assert np.array_equal(part.gather(field), whole.gather(field))
    assert all(part.report[key] == whole.report[key] for key in ("shape", "box", "obstacle_nodes", "warnings"))
    if name == "source":
        assert np.array_equal(part.gather("source"), whole.gather("source"))
        found, expected = (each.sensitivity([(3.6, 1.5), (11, 2)]).gather() for each in (part, whole))
        assert found == pytest.approx(expected, abs=1e-4)


def test_faults_beyond_the_front_are_still_refused(monkeypatch):
    monkeypatch.setattr(windows, "LEAST_SAVED", 0)
    with pytest.raises(InputError, match="speed must be finite"):
        solve(eikonal(np.where(X + Y < 22, 1, -1), BOX, [(3, 1)], upper=0.5))


def test_ranks_share_the_part(tmp_path):
    source = """
        from mpi4py import MPI
        from solver.test_upper_bound import *

        options = {"hj_compile": False}
        whole = solve(PROBLEMS["source"], options=options, comm=MPI.COMM_SELF).gather()
        windows.LEAST_SAVED = 0
        part = solve(PROBLEMS["source"], options=options)
        assert "solved there" in part.report["notes"][-1]
        assert part.local() == pytest.approx(whole[part.window], abs=1e-6)
    """
    run_script(3, source, tmp_path)
