import numpy as np
import pytest
from ranks import run_script

import hjpetsc
from hjpetsc import InputError, Problem, Scheme, anisotropic_eikonal, eikonal, solve, zermelo

BOX, SHAPE, SOURCE = [(0, 4), (0, 3)], (41, 33), (0.42, 0.37)
POINTS, WEIGHTS = [(3.53, 0.61), (3.0, 2.41), (0.47, 0.31), (0.8, 0.5)], np.array([1, 0.5, 2, -1])
X, Y = np.meshgrid(np.linspace(0, 4, SHAPE[0]), np.linspace(0, 3, SHAPE[1]), indexing="ij")
SPEED = 1.5 + 0.3 * Y + 0.1 * np.sin(X)
# It covers the source too, whose cone then changes.
BUMP = np.exp(-((X - 1.6) ** 2 + (Y - 0.9) ** 2) / 0.9)
UPWIND, LF = Scheme("lf", base="upwind"), Scheme("lf", gamma=3.0)


def own(p, u, x, f, k):
    return k * np.hypot(*p) + 0.3 * p[0] + 0.2 * u**3 - f


def untraceable(p, u, x, f):
    return np.linalg.norm(np.asarray(p, float), axis=0) + 0.3 * np.asarray(p[0], float) - f


# For each: the field, and the problem with a change added to it.
CASES = {
    "speed": ("speed", lambda d: eikonal(SPEED + d, BOX, [SOURCE])),
    "uniform": ("speed", lambda d: eikonal(1.5 + 0 * X + d, BOX, [SOURCE])),
    "on a node": ("speed", lambda d: eikonal(1.5 + 0 * X + d, BOX, [(0.4, 0.5625)])),
    "two sources": ("speed", lambda d: eikonal(SPEED + d, BOX, [SOURCE, (3.9, 2.9)], start_times=[0, 0.1])),
    "signed": ("speed", lambda d: eikonal(SPEED + d, BOX, front=np.hypot(X - 1, Y - 0.8) - 0.9, signed=True)),
    "periodic": ("speed", lambda d: eikonal(2 + 0.2 * Y + d, BOX, [(1.9, 0.4)], faces=["periodic", "reflecting"])),
    "bounded": (
        "speed",
        lambda d: eikonal(SPEED + d, BOX, [SOURCE], upper=1.95, obstacle=np.hypot(X - 2, Y - 2.6) < 0.3),
    ),
    "still water": ("current_0", lambda d: zermelo([0 * X + d, 0.0], BOX, [SOURCE], speed=SPEED)),
    "current": ("current_1", lambda d: zermelo([0.3, 0.1 * X + d], BOX, [SOURCE], speed=SPEED)),
    "tensor": ("tensor_00", lambda d: anisotropic_eikonal([[SPEED + d, 0.3], [0.3, 1.0]], BOX, [SOURCE])),
    "fibres": ("tensor_01", lambda d: anisotropic_eikonal([[SPEED, 1.1 + d], [1.1, 1.0]], BOX, [SOURCE])),
    "own": ("k", lambda d: Problem(own, BOX, 0.1 * X, 1.0, 0.2, coefficients={"f": 2.0, "k": SPEED + d})),
    "searched": (
        "f",
        lambda d: Problem(untraceable, BOX, sources=[SOURCE], faces="open", coefficients={"f": SPEED + d}),
    ),
}


def both_ways(case, scheme, step, bump=BUMP):
    name, posed = CASES[case]
    low, high = (WEIGHTS @ solve(posed(sign * step * bump), SHAPE, scheme).sample(POINTS) for sign in (-1, 1))
    gradient = solve(posed(0 * bump), SHAPE, scheme).sensitivity(POINTS, WEIGHTS).gather(name)
    return (gradient * bump).sum(), (high - low) / (2 * step)


@pytest.mark.parametrize(
    ("case", "scheme"),
    [(case, UPWIND) for case in ("uniform", "two sources", "signed", "periodic", "bounded", "still water", "searched")]
    + [(case, LF) for case in ("speed", "two sources", "own")],
)
def test_the_monotone_stage_matches_central_differences(case, scheme):
    adjoint, differenced = both_ways(case, scheme, 1e-4)
    assert adjoint == pytest.approx(differenced, rel=1e-5)


@pytest.mark.parametrize(
    ("case", "base"),
    [(case, "upwind") for case in ("uniform", "on a node", "periodic", "fibres")] + [("speed", "lf"), ("signed", "lf")],
)
def test_the_corrected_answer_matches_central_differences(case, base):
    adjoint, differenced = both_ways(case, Scheme(base=base), 1e-4)
    assert adjoint == pytest.approx(differenced, rel=0.01)


def test_it_lies_on_the_grid_of_the_model():
    model, bump = SPEED[::4, ::4], BUMP[::4, ::4]
    low, solution, high = (solve(eikonal(model + k * bump, BOX, [SOURCE]), (37, 30), UPWIND) for k in (-1e-4, 0, 1e-4))
    differenced = (high.sample(POINTS) - low.sample(POINTS)).sum() / 2e-4
    assert (solution.sensitivity(POINTS).gather() * bump).sum() == pytest.approx(differenced, rel=1e-5)


def test_what_has_no_derivative_is_refused(tmp_path):
    speed = SPEED.copy()
    problem = eikonal(speed, BOX, [SOURCE], obstacle=abs(X - 2) < 0.2)
    solution = solve(problem)
    solution.save(tmp_path / "u.npy")
    for attempt, message in (
        (lambda: solution.sensitivity(POINTS), r"inf at the point \(3.53, 0.61\)"),
        (lambda: solution.sensitivity(POINTS[2:], [1, 2, 3]), "one number for each point"),
        (lambda: solution.sensitivity(POINTS[2:], [1, np.nan]), "finite"),
        (lambda: solution.sensitivity(POINTS[2]).gather("sped"), "did you mean 'speed'"),
        (lambda: hjpetsc.load(tmp_path / "u.npy", problem).sensitivity(POINTS[2]), "loaded"),
        (lambda: solve(hjpetsc.example("overshoot"), 9).sensitivity((0, 0)), "coefficients"),
    ):
        with pytest.raises(InputError, match=message):
            attempt()
    speed += 0.01
    with pytest.raises(InputError, match="changed"):
        solution.sensitivity(POINTS[2])


def test_ranks_agree_and_save(tmp_path):
    source = """
        import numpy as np
        from mpi4py import MPI
        from solution.test_sensitivity import *

        for case, shape, base in (("periodic", SHAPE, "upwind"), ("speed", (44, 35), "lf")):
            name, posed = CASES[case]
            alone, shared = (
                solve(posed(0 * X), shape, Scheme(base=base), comm=comm).sensitivity(POINTS, WEIGHTS)
                for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
            )
            whole = alone.gather(name)
            assert shared.local(name) == pytest.approx(whole[shared.window], abs=1e-3 * abs(whole).max())
        shared.save("all.h5"), shared.save("one.npy", name)
        for saved in (hjpetsc.open_array("all.h5", dataset=name), hjpetsc.open_array("one.npy")):
            assert np.array_equal(saved.read(shared.window), shared.local(name))
    """
    run_script(3, source, tmp_path)
