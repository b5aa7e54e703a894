import subprocess
import sys

import pytest
from ranks import ENVIRONMENT, run, run_script

from hjpetsc import __version__
from hjpetsc.errors import InputError
from hjpetsc.parallel.arguments import petsc_arguments
from hjpetsc.parallel.launch import check_launcher


def test_a_foreign_mpiexec_is_recognised(monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "4")
    check_launcher(4, "Open MPI v4")
    with pytest.raises(InputError, match="another MPI.*Open MPI v4, which"):
        check_launcher(1, "Open MPI v4, package")


def test_a_script_s_long_options_are_kept_from_petsc():
    words = ["script.py", "--cases", "a", "b", "-snes_monitor", "--quiet", "-hj_gamma", "2"]
    assert petsc_arguments(words) == ["script.py", "-snes_monitor", "-hj_gamma", "2"]


def test_blas_gets_one_thread_unless_the_user_has_chosen():
    probe = (
        "import os; from hjpetsc.parallel import launch; "
        "[os.environ.pop(name, 0) for name in launch.THREAD_VARIABLES]; "
        "{} launch.limit_threads(); print(os.environ.get('OPENBLAS_NUM_THREADS'))"
    )
    assert run(1, "-c", probe.format("")).stdout.strip() == "1"
    assert run(1, "-c", probe.format("os.environ['OMP_NUM_THREADS'] = '4';")).stdout.strip() == "None"


@pytest.mark.parametrize("option", ["--version", "-version"])
def test_the_version_is_ours_and_nothing_is_solved(option):
    done = subprocess.run([sys.executable, "-m", "hjpetsc", option], env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.startswith(f"hjpetsc {__version__}\n") and "solved" not in done.stdout
    assert ("petsc.org" in done.stdout) == (option == "-version")


def test_a_script_keeps_its_messages_options_and_signals(tmp_path):
    printed = run_script(
        2,
        """
        import signal
        import numpy as np
        from mpi4py import MPI
        import hjpetsc

        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # as under nohup
        world, problem = MPI.COMM_WORLD, hjpetsc.example("paper-2d-2")
        hjpetsc.solve(problem, 20)  # starts PETSc
        signal.raise_signal(signal.SIGHUP)

        # Rank 0 listens to everything on one communicator, and rank 1 has spoken first on the other.
        sub = world.Split(0, world.rank)
        for comm in (world, sub):
            mine = np.full(3, 7.0 * comm.rank)
            if comm is world:
                pending = comm.Isend(mine, 0) if comm.rank else MPI.REQUEST_NULL
            else:
                pending = MPI.REQUEST_NULL if comm.rank else comm.Irecv(mine, MPI.ANY_SOURCE, MPI.ANY_TAG)
            first = hjpetsc.solve(problem, 20, comm=comm, options={"own_setting": 1})
            first.save("u.h5")
            for solution in (first, hjpetsc.load("u.h5", comm=comm), hjpetsc.solve(problem, 20, guess=first)):
                u = solution.gather()
                assert comm.rank or np.abs(u - np.exp(np.outer(*solution.axes))).max() < 0.01
            if comm is world and not comm.rank:
                comm.Recv(mine, 1)
            if comm is sub and comm.rank:
                comm.Send(mine, 0)
            pending.Wait()
            assert mine.tolist() == [7.0] * 3

        ours = first._data.comm
        assert hjpetsc.load("u.h5", comm=sub)._data.comm is ours
        sub.Free()
        assert ours == MPI.COMM_NULL and "20 x 20 nodes" in repr(first)

        options = {"hj_gamma": "4", "lf_ksp_rtol": "1e-3", "snes_max_it": "40", "own_setting": "1"}
        assert first.report["options"] == options, first.report["options"]
        """,
        tmp_path,
        *("-n", 5, "-hj_gamma", 4, "-log_level", "debug", "-lf_ksp_rtol", "1e-3", "--cases", "a", "-snes_max_it", 40),
    )
    assert "Option left" not in printed


def test_a_first_solve_needs_only_the_ranks_of_its_communicator(tmp_path):
    """Rank 0 starts alone, rank 1 joins it, and rank 2 never solves."""
    source = """
        import signal
        from mpi4py import MPI
        import hjpetsc

        signal.alarm(60)
        world, problem = MPI.COMM_WORLD, hjpetsc.example("paper-2d-2")
        pair = world.Split(world.rank // 2)
        if world.rank == 0:
            from hjpetsc import solve

            alone = solve(problem, 20, comm=MPI.COMM_SELF).gather()
        world.Barrier()
        if world.rank < 2:
            joint = hjpetsc.solve(problem, 20, comm=pair)
            u = joint.gather()
            assert joint.report["gamma"] == 4 and (world.rank or abs(u - alone).max() < 1e-6)
        pair.Free()
        print("done")
    """
    assert run_script(3, source, tmp_path, "-hj_gamma", 4).count("done") == 3


def test_a_script_that_imports_petsc_after_solve_finds_it_started(tmp_path):
    source = """
        from hjpetsc import solve
        from petsc4py import PETSc

        print(f"[{PETSc.COMM_WORLD.size} {PETSc.Options().getInt('n')}]")
    """
    assert run_script(2, source, tmp_path, "-n", 5).count("[2 5]") == 2
