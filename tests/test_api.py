import inspect

import numpy as np
import pytest
from ranks import ROOT, run, run_script

import hjpetsc
from hjpetsc import InputError, Problem, Scheme, eikonal, example, load, solve

UNIT = [(0, 1), (0, 1)]


def problem(hamiltonian=lambda p, u, x: np.hypot(*p) - 1, box=UNIT, **keywords):
    return Problem(hamiltonian, box, **keywords)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: problem(box=[(1, 0)]), "reversed"),
        (lambda: problem(box=[(0, 1)] * 7), "1 to 6 pairs"),
        (lambda: problem(theta=-1), "theta must be at least 0"),
        (lambda: problem(epsilon=float("nan")), "epsilon must be a finite"),
        (lambda: problem(faces="perodic"), "did you mean 'periodic'"),
        (lambda: problem(faces=[("periodic", "open"), "open"]), "one end only"),
        (lambda: problem(sources=[(2, 0)]), r"source \(2.0, 0.0\) lies outside"),
        (lambda: Scheme("cutof"), "did you mean 'cutoff'"),
        (lambda: Scheme(gamma=0), "gamma must be above 0"),
        (lambda: Scheme(p=2), "p must lie"),
        (lambda: Scheme(order=4), "2 or 3"),
        (lambda: Scheme(c=1, width=1), "not as both"),
        (lambda: solve(problem(), 1), "too few nodes"),
        (lambda: solve(problem(), (9, 9, 9)), "3 sizes"),
        (lambda: solve(problem(), 9.5), "whole numbers"),
        (lambda: solve(problem(), 9, options={"hj_output": "u.npy"}), "for the command line"),
        (lambda: solve(problem()), "number of nodes"),
        (lambda: solve(problem(), 10**10), "-bit indices"),
        (lambda: solve(problem(), 12000), "GiB"),
        (lambda: solve(problem(lambda p, u, x: p), 9), "returned the shape"),
        (lambda: solve(problem(lambda p, u, x: np.linalg.norm(p) - 1), 9), "one number for many nodes"),
        (lambda: solve(problem(lambda p, u, x: None), 9), "NoneType"),
        (lambda: solve(problem(lambda p, u, x: p[0] + 1j), 9), "complex"),
        (lambda: solve(problem(lambda p, u, x: p[0] + 1 / (x[1] - 0.5)), 9), r"inf at x = \(0.125, 0.5\)"),
        (lambda: solve(problem(boundary=lambda x: np.log(x[0])), 9), r"boundary data must be finite.*\[0, 0\]"),
        (lambda: solve(problem(boundary=lambda x: x), 9), "boundary returned the shape"),
        (lambda: solve(problem(faces="open"), 9), "nothing fixes"),
        (lambda: solve(problem(target=lambda x: x[0] > 2), 9), "holds no node"),
        (lambda: solve(problem(obstacle=lambda x: x[0] - 0.3), 9), "true or false"),
        (lambda: solve(problem(obstacle=np.zeros(9, bool)), 9), "2 axes"),
        (lambda: solve(eikonal(1, UNIT, [(0.5, 0.5)], obstacle=lambda x: x[0] > 0.2), 9), "inside an obstacle"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_the_hamiltonian_cannot_change_its_arguments():
    def careless(p, u, x):
        p[0] += 1
        return p[0]

    with pytest.raises(ValueError, match="read-only"):
        solve(problem(careless), 9)


def test_a_saved_solution_loads_and_starts_another_grid(tmp_path):
    river = example("point-source")
    first = solve(river, 60)
    for name in ("u.h5", "u.npy"):
        first.save(tmp_path / name)
        loaded = load(tmp_path / name, river)
        assert np.array_equal(loaded.gather(), first.gather())
        assert np.array_equal(loaded.paths([(0.4, 1.1)])[0], first.paths([(0.4, 1.1)])[0])
    assert load(tmp_path / "u.h5").report["gamma"] == first.report["gamma"]
    expected = solve(river, (90, 80))
    for guess in (first, load(tmp_path / "u.h5"), tmp_path / "u.npy", first.gather()):
        started = solve(river, (90, 80), guess=guess)
        assert started.local() == pytest.approx(expected.local(), abs=1e-7)
        assert len(started.report["levels"]) < len(expected.report["levels"])
    assert solve(river, 60, guess=first).report["stages"][1]["newton_steps"] == 0


def test_the_public_names_and_arguments_stay():
    released = {
        "solve": "problem shape scheme options comm guess tolerance max_nodes axes",
        "table": "problem receivers shape scheme options comm guess tolerance max_nodes axes",
        "load": "path problem comm",
        "Problem": "hamiltonian box boundary theta epsilon exact faces target obstacle sources coefficients "
        "scheme_defaults name lower upper front signed start_times flux front_times sphere connectivity diffusion "
        "second_order switching slope ergodic",
        "Scheme": "name order closure gamma c width beta p limit stabiliser base",
        "eikonal": "speed box sources more",
        "anisotropic_eikonal": "tensor box sources more",
        "zermelo": "current box sources speed more",
        "control": "dynamics controls box cost discount diffusion more",
        "game": "dynamics controls disturbances box cost discount diffusion more",
        "distance": "phi box more",
        "example": "name",
        "open_array": "source dataset shape dtype order offset skip_rows skip_columns decimal",
    }
    for name, arguments in released.items():
        present = list(inspect.signature(getattr(hjpetsc, name)).parameters)
        assert [argument for argument in present if argument in arguments.split()] == arguments.split()
    assert all(hasattr(hjpetsc, name) for name in hjpetsc.__all__)


def test_importing_starts_neither_mpi_nor_petsc():
    probe = (
        "import sys, hjpetsc; hjpetsc.example('distance'); print({'mpi4py.MPI', 'petsc4py.PETSc'} & set(sys.modules))"
    )
    assert run(1, "-c", probe).stdout.strip() == "set()"


def test_the_examples_run_without_a_warning(tmp_path):
    scripts = sorted(map(str, (ROOT / "run/examples").glob("*.py")))
    source = f"""
        import runpy, warnings
        import hjpetsc

        warnings.simplefilter("error", hjpetsc.SolveWarning)
        for script in {scripts!r}:
            runpy.run_path(script, run_name="__main__")
    """
    assert len(run_script(2, source, tmp_path).splitlines()) == len(scripts) > 10
