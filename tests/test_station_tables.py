import numpy as np
import pytest
from ranks import run_cli, run_script

import hjpetsc
from hjpetsc import InputError, Problem, Stopped, anisotropic_eikonal, eikonal, solve, table, zermelo
from hjpetsc.api.driver import Model

BOX, SHAPE = [(0, 4), (0, 3)], (25, 21)
SOURCES, RECEIVERS = [(0.4, 0.3), (1.1, 2.5), (2.0, 1.5)], [(3.5, 0.6), (3.0, 2.4)]
X, Y = np.meshgrid(np.linspace(0, 4, SHAPE[0]), np.linspace(0, 3, SHAPE[1]), indexing="ij")
SPEED = 1.5 + 0.3 * Y


@pytest.fixture
def fired(monkeypatch):
    """The source of each solve."""
    points, original = [], Model.solve

    def noting(self, problem, *arguments):
        points.extend(problem.sources)
        return original(self, problem, *arguments)

    monkeypatch.setattr(Model, "solve", noting)
    return points


def late(sources):
    return [0.1 * x for x, _ in sources]


def own(p, u, x):
    return np.hypot(*p) - 1 - 0.1 * u


@pytest.mark.parametrize(
    ("posed", "is_reversed"),
    [
        (lambda sources: eikonal(SPEED, BOX, sources, start_times=late(sources)), True),
        (lambda sources: anisotropic_eikonal([[2, 0.3], [0.3, 1]], BOX, sources), True),
        (lambda sources: zermelo([0.3 * (X == 2) * (Y == 0.6), 0], BOX, sources), False),
        (lambda sources: eikonal(SPEED, BOX, sources, start_times=late(sources), theta=0.5), False),
        (lambda sources: eikonal(SPEED, BOX, sources, target=(X > 3.9) & (Y > 2.5)), False),
        (lambda sources: eikonal(SPEED, BOX, sources, obstacle=np.hypot(X - 3, Y - 2.4) < 0.3), False),
        (lambda sources: Problem(own, BOX, sources=sources, faces="open"), False),
    ],
)
@pytest.mark.filterwarnings("ignore::hjpetsc.SolveWarning")
def test_each_source_fires_alone_and_only_a_symmetric_problem_is_reversed(posed, is_reversed, fired):
    found = table(posed(SOURCES), RECEIVERS, SHAPE)
    assert fired == (RECEIVERS if is_reversed else SOURCES)
    expected = np.array([solve(posed([source]), SHAPE).sample(RECEIVERS) for source in SOURCES])
    assert found == pytest.approx(expected, abs=3e-3 if is_reversed else 1e-7)


def test_the_model_is_evaluated_once():
    nodes = []

    def speed(x):
        nodes.append(x.shape[1])
        return 1 + x[1]

    table(eikonal(speed, BOX, SOURCES), SOURCES, SHAPE)
    assert nodes.count(X.size) == 1


def test_bad_input_is_named():
    for problem, receivers, message in (
        (eikonal(SPEED, BOX), RECEIVERS, "needs a problem with point sources"),
        (eikonal(SPEED, BOX, SOURCES), [(5, 1)], r"receiver \(5.0, 1.0\) lies outside"),
        (eikonal(SPEED, BOX, SOURCES, obstacle=abs(X - 2) < 0.3), RECEIVERS, r"source at \(2.0, 1.5\) lies inside"),
    ):
        with pytest.raises(InputError, match=message):
            table(problem, receivers)


def test_a_stopped_table_resumes(tmp_path, fired):
    problem, options = eikonal(SPEED, BOX, SOURCES), {"hj_checkpoint": tmp_path}
    with pytest.raises(Stopped, match="wall-time"):
        table(problem, SOURCES, options=options | {"hj_wall_time": 0})
    assert fired == SOURCES[:1]
    for other, receivers, cause in (
        (problem, SOURCES[::-1], "receivers"),
        (eikonal(SPEED + 1e-6, BOX, SOURCES), SOURCES, "data"),
    ):
        with pytest.raises(InputError, match=f"another table: .*{cause}"):
            table(other, receivers, options=options)
    found = table(problem, SOURCES, options=options)
    assert fired == SOURCES
    (tmp_path / "table.npz").write_bytes((tmp_path / "table.npz").read_bytes()[:-200])
    with pytest.warns(hjpetsc.SolveWarning, match="damaged"):
        assert np.array_equal(table(problem, SOURCES, options=options), found)


def test_groups_of_ranks(tmp_path):
    source = """
        from mpi4py import MPI
        from test_station_tables import *
        from hjpetsc.levels import resources

        problem, world = eikonal(SPEED, BOX, SOURCES + RECEIVERS), MPI.COMM_WORLD
        alone = table(problem, problem.sources, comm=MPI.COMM_SELF)
        with pytest.raises(Stopped):
            table(problem, problem.sources, options={"hj_checkpoint": "saved", "hj_wall_time": 0})
        resumed = table(problem, problem.sources, options={"hj_checkpoint": "saved", "hj_table_ranks": 3})
        assert resumed == pytest.approx(alone, abs=1e-7)

        def fails_in_one_group(p, u, x):
            return np.hypot(*p) - (1 if world.rank < 2 or u.size != X.size else {}["key"])

        with pytest.raises(KeyError if world.rank == 2 else hjpetsc.RankError):
            table(Problem(fails_in_one_group, BOX, sources=SOURCES, faces="open"), SOURCES, SHAPE)
        needed = X.size * max(resources.bytes_a_node(problem, hjpetsc.Scheme(), 2).values())
        for share, groups in ((1.1, 3), (0.6, 1)):
            resources._free_memory = lambda: 3 * (resources.NUMBA_BYTES + share * needed)
            assert resources.most_groups(problem, hjpetsc.Scheme(), X.size, world) == groups
    """
    run_script(3, source, tmp_path)


def test_the_command_line(tmp_path):
    np.save(tmp_path / "speed.npy", np.full(SHAPE, 2.0))
    options = "-hj_speed speed.npy -hj_spacing 1 -hj_source 1,1,4,5,9,1 -hj_sample 1,5,13,17 -hj_table t.csv"
    done = run_cli(2, *options.split(), "-hj_progress", "on", cwd=tmp_path)
    assert "2 of 2 receivers solved" in done.stdout, done.stderr
    expected = np.linalg.norm(np.array([(1, 1), (4, 5), (9, 1)])[:, None] - [(1, 5), (13, 17)], axis=2) / 2
    assert np.loadtxt(tmp_path / "t.csv", delimiter=",", skiprows=1) == pytest.approx(expected)
