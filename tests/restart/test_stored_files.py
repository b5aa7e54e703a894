"""Files that released versions wrote. Those in chosen-gamma are for `ROUGH`, with gamma left to the solver."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from hjpetsc import Problem, SolveWarning, eikonal, load, solve

STORED = Path(__file__).with_name("stored")
SPEED = np.where(np.indices((21, 17))[1] < 9, 1.0, 0.4)
SPEED[12:14, 3:11] = 0
ROUGH = eikonal(SPEED, [(0, 2), (0, 1.6)], [(0.33, 0.41)])


def resumed(name, folder, problem=ROUGH, shape=None):
    shutil.copytree(STORED / name, folder / "saved")
    solution = solve(problem, shape, options={"hj_checkpoint": folder / "saved"})
    assert solution.report["resumed_from"]
    return solution


def test_a_solution_of_format_1_loads():
    stored = load(STORED / "solution-format-1.h5")
    assert stored.report["format"] == 1 and stored.shape == (6, 7)
    assert stored.sample((0.5, 1.0)) == pytest.approx(2.5, abs=1e-6)


def test_a_solution_with_a_source_and_an_obstacle_loads_whole():
    stored = load(STORED / "chosen-gamma/solution.h5", ROUGH)
    assert np.array_equal(stored.gather("obstacle"), SPEED == 0) and stored.report["reduced_nodes"] > 0
    assert np.array_equal(np.isinf(stored.gather("lf")), SPEED == 0)
    assert stored.sample((0.33, 0.11)) == pytest.approx(0.3, abs=0.01)
    assert tuple(stored.paths([(1.9, 0.2)])[0][-1]) == (0.33, 0.41)


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    problem = Problem(lambda p, u, x: np.hypot(*p) - 1 - x[0], [(0, 1), (0, 2)], theta=1)
    solution = resumed("checkpoint-format-1", tmp_path, problem, (11, 12))
    assert not solution.report["warnings"]
    assert np.array_equal(solution.local(), np.load(STORED / "checkpoint-format-1/checkpoint-000004/u.npy"))


def test_a_finished_checkpoint_keeps_its_answer_though_the_base_has_changed(tmp_path):
    stored = load(STORED / "chosen-gamma/solution.h5")
    with pytest.warns(SolveWarning, match="data has jumps"):
        solution = resumed("chosen-gamma/finished", tmp_path)
    assert solution.local() == pytest.approx(stored.local(), abs=1e-12)
    assert solution.report["base"] == "lf" and 0 < solution.report["reduced_nodes"] <= stored.report["reduced_nodes"]


def test_a_finished_checkpoint_of_format_2_keeps_its_answer(tmp_path):
    solution = resumed("checkpoint-format-2/finished", tmp_path)
    assert solution.report["base"] == "upwind"
    assert solution.local() == pytest.approx(np.load(STORED / "checkpoint-format-2/answer.npy"), abs=1e-7)


def test_an_interrupted_checkpoint_of_format_2_takes_its_last_steps_with_today_s_limiter(tmp_path):
    solution, today = resumed("checkpoint-format-2/interrupted", tmp_path), solve(ROUGH)
    gap = np.nan_to_num(np.abs(solution.local() - np.where(SPEED > 0, today.local(), np.nan))).max()
    assert gap < 0.1 * today.report["error_estimate"] and solution.report["base"] == "upwind"


@pytest.mark.parametrize("name", ["interrupted-in-lf", "interrupted-in-corrector"])
def test_an_interrupted_checkpoint_goes_on_to_today_s_answer(name, tmp_path):
    solution = resumed(f"chosen-gamma/{name}", tmp_path)
    assert solution.report["base"] == "upwind" and np.array_equal(solution.local(), solve(ROUGH).local())
