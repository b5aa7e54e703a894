import numpy as np
import pytest
from media import maze, on_nodes
from ranks import run, run_script

from hjpetsc import Scheme, control, distance, eikonal, example, solve

UNIT, SQUARE = [(0, 1)] * 2, [(-1, 1)] * 2
RANDOM = np.random.default_rng(0)
CASES = {
    "maze": (on_nodes(maze(9, 4), (2, 2)), {}),
    "noise": (on_nodes(RANDOM.uniform(0.5, 1, (70, 45)), (3.3, 40), (60, 2)), {}),
    "solid": (on_nodes(RANDOM.uniform(0.5, 1, (17, 31, 16)), (3.3, 4, 0)), {}),
    "wrapped": (on_nodes(RANDOM.uniform(0.5, 1, (40, 35)), (1, 2), faces=["periodic", "reflecting"]), {}),
    "graded": (eikonal(lambda x: 1 + (x[0] > x[1]), UNIT, [(0.3, 0.2)]), {"axes": [np.linspace(0, 1, 40) ** 2] * 2}),
    "bounded": (eikonal(1.0, UNIT, [(0, 0)], upper=lambda x: np.where(x[0] > 0.9, 0.3, np.inf)), {"shape": 35}),
    "banded": (on_nodes(maze(5, 4), (2, 2)), {"scheme": Scheme(width=0.1)}),
    "front": (distance(lambda x: np.hypot(*(x - 0.5)) - 0.3, UNIT), {"shape": 40}),
    "current": (example("zermelo"), {"shape": (45, 30)}),
    "control": (example("double-integrator"), {"shape": 40}),
    "stopping": (
        control(lambda x, a: (a, -x[0]), (-1, 1), SQUARE, discount=1, faces="dirichlet", lower=0.2, upper=0.45),
        {"shape": 31},
    ),
    "game": (example("pursuit"), {"shape": 31}),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore:the grid does not resolve")
def test_newton_and_both_kinds_of_sweeps_agree(name):
    pytest.importorskip("numba")
    problem, given = CASES[name]
    compiled, plain, newton = (
        solve(problem, **given, options={"hj_base": "upwind", **options})
        for options in ({"hj_compile": True}, {"hj_compile": False}, {"snes_type": "newtonls"})
    )
    for other in (plain, newton):
        assert other.local() == pytest.approx(compiled.local(), abs=1e-5) and not other.report["fallbacks"]
    assert not any(entry["krylov_steps"] for entry in compiled.report["levels"])
    assert not any(entry["sweep_rounds"] for entry in newton.report["levels"])
    assert (compiled.report["cutoff_nodes"] > 0) == (name == "banded") and compiled.report["in_band"]


def test_sweeps_carry_data_across_the_ranks_without_newton(tmp_path):
    pytest.importorskip("numba")
    source = """
        import hjpetsc

        options = {"hj_base": "upwind", "hj_compile": True}
        report = hjpetsc.solve(hjpetsc.example("zermelo"), (45, 30), options=options).report
        assert not any(entry["krylov_steps"] for entry in report["levels"])
        print("swept")
    """
    assert "swept" in run_script(3, source, tmp_path)


def test_without_numba_a_large_grid_is_solved_and_compiling_is_refused():
    script = """
import sys
sys.modules["numba"] = None
import hjpetsc
problem = hjpetsc.eikonal(2.0, [(0, 1)] * 2, [(0, 0), (1, 1)])
print(hjpetsc.solve(problem, 120).sample((0.3, 0.4)).round(6))
hjpetsc.solve(problem, 120, options={"hj_compile": True})
"""
    done = run(1, "-c", script)
    assert done.stdout.strip() == "0.25" and "-hj_compile needs Numba" in done.stderr


def test_a_smooth_problem_does_not_load_numba(tmp_path):
    source = """
        import sys
        import hjpetsc

        report = hjpetsc.solve(hjpetsc.example("point-source"), 101).report
        print(report["base"], "numba" in sys.modules)
    """
    assert run_script(1, source, tmp_path).split() == ["lf", "False"]
