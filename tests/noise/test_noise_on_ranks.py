import json

import numpy as np
import pytest
from noisy import regulator
from ranks import run_cli, run_script

from hjpetsc import solve


def test_the_answers_do_not_depend_on_the_ranks(tmp_path):
    source = """
        import numpy as np
        from mpi4py import MPI
        from noisy import *
        from hjpetsc import solve

        matrix = np.array([[0.4, -0.18], [-0.18, 0.1]])
        cases = [
            (correlated(matrix), (23, 29), False),
            (chosen_correlation(), (29, 22), False),
            (merton(), 50, False),
            (sloped(), (19, 14), False),
            (regulator(dim=2, diffusion=matrix / 10), (20, 23), True),
            (average_cost(dim=2), (31, 26), True),
        ]
        for problem, shape, has_density in cases:
            both = [solve(problem, shape, comm=comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)]
            for pair in [both] + ([[each.density() for each in both]] if has_density else []):
                shared, alone = (each.gather() for each in pair)
                if shared is not None:
                    print(np.abs(shared - alone).max() / np.ptp(alone))
    """
    differences = list(map(float, run_script(4, source, tmp_path).split()))
    assert len(differences) == 8 and max(differences) < 1e-4


def test_a_stopped_job_with_regimes_resumes_on_other_ranks_and_writes_its_density(tmp_path):
    (tmp_path / "model.py").write_text("from noisy import regulator\nproblem = regulator(dim=2)\n")
    job = [
        "-hj_problem",
        "model.py",
        "-hj_grid",
        "33",
        "-hj_diffusion",
        "0.04,0.01,0.01,0.02",
        "-hj_checkpoint",
        "saved",
    ]
    assert run_cli(2, *job, "-hj_wall_time", "1e-6", cwd=tmp_path).returncode == 4
    outputs = ["-hj_output", "u.npy,u.vti,u.csv", "-hj_density", "density.npy", "-hj_report", "r.json"]
    done = run_cli(3, *job, *outputs, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    expected = solve(regulator(dim=2, diffusion=[[0.04, 0.01], [0.01, 0.02]]), 33)
    assert json.loads((tmp_path / "r.json").read_text())["resumed_from"]
    assert np.load(tmp_path / "u.npy") == pytest.approx(expected.gather(), abs=1e-4)
    assert np.load(tmp_path / "density.npy") == pytest.approx(expected.density().gather(), abs=1e-2)
