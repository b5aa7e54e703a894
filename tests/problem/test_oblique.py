"""Travel times whose fast directions do not follow the axes."""

import json

import numpy as np
import pytest
from fibres import Waves, drifting_time, straight_time, turned
from noisy import nodes
from ranks import run_cli, run_script

from hjpetsc import Problem, Scheme, anisotropic_eikonal, eikonal, solve, zermelo

SQUARE, UPWIND, SOURCE = [(-1, 1)] * 2, Scheme(base="upwind"), np.array([0.03, -0.05, 0.02])
FIBRES = turned([1, 0.25], 0.5)


def relative(solution, exact, among=True):
    far = (exact > 0.3) & among
    return solution.gather()[far] / exact[far] - 1


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("tensor", "size"), [(FIBRES, 41), (turned([1, 0.3], 2.0), 41), (turned([1, 0.4, 0.3], 0.5, 1), 17)]
)
def test_two_sources_among_straight_fibres(tensor, size, compiled):
    dim = len(tensor)
    sources = [SOURCE[:dim] - 0.4, SOURCE[:dim] + [0.5, -0.3, 0.4][:dim]]
    solution = solve(anisotropic_eikonal(tensor, [(-1, 1)] * dim, sources), size, options={"hj_compile": compiled})
    errors = relative(solution, np.min([straight_time(tensor, nodes(solution), each) for each in sources], axis=0))
    assert solution.report["stencil"] == "box" and np.abs(errors).mean() < 0.01 and errors.min() > -0.05


@pytest.mark.parametrize("graded", [False, True])
def test_winding_fibres(graded):
    waves, even = Waves(4), np.linspace(-1, 1, 81)
    axes = [even + 0.15 * graded * (1 - even**2), even]
    solution = solve(anisotropic_eikonal(waves.tensor, SQUARE, [SOURCE[:2]]), axes=axes, scheme=UPWIND)
    x = nodes(solution)
    assert np.abs(relative(solution, waves.time(x, SOURCE[:2]), waves.is_inside(x))).mean() < 0.012


def test_a_function_gets_the_same_neighbours_as_the_ready_made_problem():
    def hamiltonian(p, u, x):
        return np.sqrt((p * (FIBRES @ p)).sum(axis=0)) - 1

    sources = [(-0.5, 0.1), (0.4, 0.3)]
    own, made = (
        solve(each, 31)
        for each in (
            Problem(hamiltonian, SQUARE, faces="open", sources=sources),
            anisotropic_eikonal(FIBRES, SQUARE, sources),
        )
    )
    assert own.report["stencil"] == "box" and own.gather() == pytest.approx(made.gather(), abs=1e-4)


def test_an_oblique_current():
    current, goals = np.array([0.65, 0.55]), [(0.3, 0.2), (-0.6, 0.5)]
    solution = solve(zermelo(current, SQUARE, goals), 61)
    exact = np.min([drifting_time(current, nodes(solution), each) for each in goals], axis=0)
    assert np.abs(relative(solution, exact)).mean() < 0.01


def test_steps_go_round_a_periodic_axis():
    solution = solve(anisotropic_eikonal(FIBRES, SQUARE, [(0.9, 0)], faces=["periodic", "open"]), (60, 61))
    exact = np.min([straight_time(FIBRES, nodes(solution), (0.9 + 2 * k, 0)) for k in range(-2, 3)], axis=0)
    assert np.abs(relative(solution, exact)).mean() < 0.01


def test_no_step_jumps_a_thin_wall_or_a_slow_layer():
    line = np.arange(41)[:, None] + np.zeros(41) == 20
    walled = solve(anisotropic_eikonal(FIBRES, SQUARE, [(-0.5, -0.3)], obstacle=line), 41).gather()
    assert np.isinf(walled[20:]).all() and np.isfinite(walled[:20]).all()
    slowed = solve(anisotropic_eikonal(FIBRES[..., None, None] * np.where(line, 1e-4, 1), SQUARE, [(-0.5, -0.3)]), 41)
    assert (slowed.gather()[21:].min() - slowed.gather()[19].min()) > 0.7 * 0.05 / np.sqrt(1e-4 * FIBRES[0, 0])


def test_a_thin_wall_with_a_gap_is_gone_round():
    i, j = np.indices((41, 41))
    u = solve(anisotropic_eikonal(FIBRES, SQUARE, [(-0.5, -0.3)], obstacle=(i == 20) & (j < 36)), 41).gather()
    assert u[21, :20].min() > u[20, 36] > 2 * u[19, :20].min()


def test_problems_that_gain_nothing_keep_the_star():
    sources = [(-0.5, 0.1), (0.4, 0.3)]
    problems = eikonal(1, SQUARE, sources), anisotropic_eikonal(np.diag([1, 0.1]), SQUARE, sources)
    assert [solve(each, 21).report["stencil"] for each in problems] == ["star", "star"]


@pytest.mark.filterwarnings("ignore:the grid does not resolve")
@pytest.mark.parametrize(("ratio", "noted"), [(4, False), (20, True)])
def test_the_report_notes_an_anisotropy_beyond_the_stencil(ratio, noted):
    report = solve(anisotropic_eikonal(Waves(ratio).tensor, SQUARE, [(0, 0)]), 61, UPWIND).report
    assert any("differ too much with direction" in note for note in report["notes"]) == noted


def diagonal(dim, fast, other):
    values = np.full((21,) * dim, other)
    values[(np.arange(21),) * dim] = fast
    return values


@pytest.mark.parametrize("dim", [2, 3])
def test_corners_join_a_diagonal_road(dim):
    speed, box, start = diagonal(dim, 10.0, 0.1), [(0, 1)] * dim, [(0,) * dim]
    cut, joined = (solve(eikonal(speed, box, start, connectivity=each)) for each in ("faces", "corners"))
    assert joined.gather().flat[-1] == pytest.approx(dim**0.5 / 10, rel=0.02)
    assert [any("connectivity" in note for note in each.report["notes"]) for each in (cut, joined)] == [True, False]


def test_a_diagonal_wall_leaks_only_at_corners():
    problems = (
        eikonal(1, SQUARE, [(0.5, -0.5)], obstacle=diagonal(2, True, False), connectivity=each)
        for each in ("faces", "corners")
    )
    assert [np.isfinite(solve(each).sample((-0.5, 0.5))) for each in problems] == [False, True]


def test_the_answers_do_not_depend_on_the_ranks(tmp_path):
    source = """
        import numpy as np
        from fibres import Waves
        from mpi4py import MPI
        from hjpetsc import Scheme, anisotropic_eikonal, eikonal, solve

        rough = np.exp(np.random.default_rng(0).normal(size=(23, 20)))
        for problem, shape in [
            (anisotropic_eikonal(Waves(4).tensor, [(-1, 1)] * 2, [(0.1, 0.2)], faces=["periodic", "open"]), (37, 41)),
            (anisotropic_eikonal(Waves(3, 3).tensor, [(-1, 1)] * 3, [(0.1, 0.2, 0)]), (13, 14, 17)),
            (eikonal(rough, [(-1, 1)] * 2, [(0.1, 0.2)], connectivity="corners"), None),
        ]:
            for compiled in (False, True):
                shared, alone = (
                    solve(problem, shape, Scheme(base="upwind"), {"hj_compile": compiled}, comm).gather()
                    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
                )
                if shared is not None:
                    print(np.abs(shared - alone).max() / np.ptp(alone))
    """
    differences = list(map(float, run_script(4, source, tmp_path).split()))
    assert len(differences) == 6 and max(differences) < 1e-4


def test_a_job_with_corners_resumes_from_its_checkpoint(tmp_path):
    np.save(tmp_path / "road.npy", diagonal(2, 10.0, 0.1))
    job = [
        "-hj_speed",
        "road.npy",
        "-hj_spacing",
        "0.05",
        "-hj_source",
        "0,0",
        "-hj_connectivity",
        "corners",
        "-hj_checkpoint",
        "saved",
    ]
    assert run_cli(1, *job, "-hj_wall_time", "1e-6", cwd=tmp_path).returncode == 4
    assert run_cli(2, *job, "-hj_output", "u.npy", "-hj_report", "r.json", cwd=tmp_path).returncode == 0
    assert json.loads((tmp_path / "r.json").read_text())["resumed_from"]
    assert np.load(tmp_path / "u.npy")[-1, -1] == pytest.approx(2**0.5 / 10, rel=0.02)
