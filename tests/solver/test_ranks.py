"""The same answers on real ranks, with uneven splits."""

import numpy as np
import pytest
from ranks import run, run_script

CASES = """
    import numpy as np
    from mpi4py import MPI
    from hjpetsc import *
    from hjpetsc.scheme.compiling import can_compile
    from media import maze, on_nodes

    NUMBA = can_compile()
    wall = np.zeros((47, 53), bool)
    wall[23, :45] = wall[35:42, 5:12] = True
    wall[36:41, 6:11] = False
    speed = 1 + np.random.default_rng(0).random((20, 31))
    ring = Problem(lambda p, u, x: np.hypot(*p) - np.sin(x[0] + x[1]), [(0, 2 * np.pi)] * 2, theta=1, faces="periodic")
    cases = {
        "1d": (example("paper-1d-1"), 2003, Scheme(c=4), {}),
        "2d": (example("paper-2d-3"), (67, 43), Scheme(c=2), {}),
        "3d": (example("smooth-3d"), (13, 19, 17), Scheme(order=3), {}),
        "thin": (example("paper-2d-2"), (5, 17), None, {}),
        "walls": (eikonal(speed, [(0, 1), (0, 2)], [(0.2, 0.31), (0.0, 2.0)], obstacle=wall), wall.shape, None, {}),
        "periodic": (ring, (41, 43), None, {}),
        "coloured": (example("paper-2d-2"), (23, 19), None, {"snes_fd_color": None}),
    }
    unit, graded = [(0, 1)] * 2, [np.linspace(0, 1, n) ** 1.5 for n in (23, 19)]
    dance = game(
        lambda x, a, b: (a + np.sin(3 * x[1]), b - x[0]), (-1, 1), (-0.3, 0.3), unit, discount=1, lower=-0.2,
        cost=lambda x, a, b: np.cos(4 * x[0]), faces=["dirichlet", "reflecting"], epsilon=[0, 0.01],
    )
    road = np.where(np.indices((31, 13, 9))[1] == 6, 1, 0.2)
    sources, starts = [(0.2, 0.2), (0.3, 0.2), (0.9, 0.6)], [0, 0.5, 0.2]
    layers = eikonal(lambda x: 1 + (x[0] > x[3]), [(0, 1)] * 4, target=lambda x: x.sum(axis=0) < 0.7)
    cases |= {
        "maze": (on_nodes(maze(6, 3), (1, 1)), None, None, {}),
        "newton maze": (on_nodes(maze(6, 3), (1, 1)), None, None, {"snes_type": "newtonls"}),
        "compiled": (on_nodes(road, (0, 6, 4)), None, None, {"hj_compile": NUMBA}),
        "flow": (example("zermelo"), (31, 17), Scheme(base="upwind"), {"hj_compile": NUMBA}),
        "derived": (example("overshoot"), (17, 19), None, {}),
        "game": (dance, graded, None, {}),
        "front": (distance(lambda x: np.hypot(x[0] - 0.4, x[1] - 0.5) - 0.3, unit), graded, Scheme(base="lf"), {}),
        "late": (eikonal(1.0, unit, sources, start_times=starts, faces=["periodic", "open"]), (30, 27), None, {}),
        "4d": (layers, (5, 6, 5, 7), None, {}),
    }
    found = {}
    for name, (problem, shape, scheme, options) in cases.items():
        grid = {"axes" if shape is graded else "shape": shape}
        solution = solve(problem, scheme=scheme, options=options, **grid)
        if name == "late":
            found["source"] = solution.gather("source")
        found[name] = solution.gather()
        found[name + " counts"] = [solution.report[key] for key in ("cutoff_nodes", "unreachable_nodes", "monotone")]
        assert not solution.report["fallbacks"]
        assert (found[name] is None) == (MPI.COMM_WORLD.rank > 0)
        if name == "walls":
            points = [(0.9, 0.9), (1.0, 2.0), (0.46, 1.0)]
            found["samples"] = np.column_stack([solution.sample(points), solution.gradient(points)])
            found["path"] = solution.paths(points[:1])[0][:20]
            found["refined"] = solve(problem, (60, 61), guess=solution).gather()
    if not MPI.COMM_WORLD.rank:
        np.savez("found.npz", **found)
"""


@pytest.fixture(scope="module")
def on_one_rank(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    run_script(1, CASES, folder)
    return np.load(folder / "found.npz")


@pytest.mark.parametrize("ranks", [2, 3, 8])
def test_the_answer_does_not_depend_on_the_ranks(ranks, on_one_rank, tmp_path):
    run_script(ranks, CASES, tmp_path)
    found = np.load(tmp_path / "found.npz")
    for name, expected in on_one_rank.items():
        np.testing.assert_allclose(found[name], expected, atol=1e-4 if name == "path" else 2e-6, err_msg=name)


def test_a_sweep_on_sub_communicators(tmp_path):
    source = """
        from mpi4py import MPI
        import hjpetsc

        world = MPI.COMM_WORLD
        group = world.Split(world.rank % 2)
        group = group.Create_cart([group.size])
        def error(gamma, comm):
            scheme = hjpetsc.Scheme(gamma=gamma)
            return hjpetsc.solve(hjpetsc.example("paper-2d-2"), 45, scheme, comm=comm).report["error_max"]
        for gamma in (2, 3, 4)[: 2 + world.rank % 2]:
            assert abs(error(gamma, group) - error(gamma, MPI.COMM_SELF)) < 1e-7
        if not world.rank:
            print("swept")
    """
    assert "swept" in run_script(3, source, tmp_path)


def test_many_solves_leak_neither_memory_nor_communicators(tmp_path):
    source = """
        import resource
        import hjpetsc

        peaks = []
        for _ in range(200):
            hjpetsc.solve(hjpetsc.example("paper-2d-1"), 12)
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        assert peaks[-1] < 1.02 * peaks[30], peaks[::10]
        print("steady")
    """
    assert "steady" in run_script(2, source, tmp_path)


def test_an_exception_on_one_rank_is_raised_on_all_and_the_next_solve_works(tmp_path):
    source = """
        import numpy as np
        from mpi4py import MPI
        import hjpetsc

        calls = 0
        def hamiltonian(p, u, x):
            global calls
            calls += 1
            if MPI.COMM_WORLD.rank == 1 and calls > limit:
                raise KeyError("mine")
            return np.hypot(*(p if limit < 5 else np.ascontiguousarray(p))) - 1

        for limit in (0, 1, 3, 6, 9, 20, 33):
            calls = 0
            try:
                hjpetsc.solve(hjpetsc.Problem(hamiltonian, [(0, 1)] * 2), 50)
            except (KeyError, hjpetsc.RankError) as error:
                assert isinstance(error, KeyError) == (MPI.COMM_WORLD.rank == 1) and "mine" in str(error)
            else:
                raise AssertionError(limit)
        print(hjpetsc.solve(hjpetsc.example("distance"), 20).report["converged"])
    """
    assert run_script(3, source, tmp_path).count("True") == 3


def test_a_script_takes_petsc_options_from_its_command_line(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import hjpetsc\n"
        "hjpetsc.solve(hjpetsc.example('paper-1d-1'), 9, options={'snes_view': None, 'ksp_type': 'bcgs'})\n"
    )
    printed = run(1, script, "-ksp_type", "tfqmr").stdout
    assert "type: tfqmr" in printed and "bcgs" not in printed


def test_arguments_that_differ_between_ranks_are_refused(tmp_path):
    source = """
        import pytest
        from mpi4py import MPI
        import hjpetsc

        problem = hjpetsc.example("distance")
        solution = hjpetsc.solve(problem, 12)
        with pytest.raises(hjpetsc.InputError, match="same on every rank"):
            hjpetsc.solve(problem, 15, guess=solution.gather())
        with pytest.raises(hjpetsc.InputError, match="same on every rank"):
            solution.sample([(0, 0)] * (1 + MPI.COMM_WORLD.rank))
        print("refused")
    """
    assert run_script(2, source, tmp_path).count("refused") == 2
