"""Jobs that are too large are refused at once, and running out of memory gets one message."""

import itertools
import json
import math
import resource
import subprocess
import sys
import tracemalloc

import netCDF4
import pytest
from ranks import ENVIRONMENT, run_cli

from hjpetsc import InputError, Scheme, eikonal, example, solve
from hjpetsc.grids.grid import Grid
from hjpetsc.grids.partition import Partition, process_grid
from hjpetsc.levels import resources
from hjpetsc.levels.footprint import estimate_memory
from hjpetsc.parallel.failures import memory_failure
from hjpetsc.parallel.runtime import PETSc

GREEDY = """
import numpy as np
import hjpetsc
from hjpetsc.levels import resources

if not IN_H:
    resources.bytes_a_node = lambda *_, **__: np.empty(2**57)
problem = hjpetsc.Problem(lambda p, u, x: np.empty(2**57) if IN_H else abs(p[0]) - 1, [(0, 1)])
"""


@pytest.mark.parametrize(("kind", "name"), [(resource.RLIMIT_AS, "ulimit -v"), (resource.RLIMIT_DATA, "ulimit -d")])
def test_a_grid_beyond_the_process_s_limit_is_refused(kind, name, monkeypatch):
    # This process may hold more than the limit already, so the limit is only reported and not set.
    unlimited = resource.RLIM_INFINITY
    monkeypatch.setattr(resource, "getrlimit", lambda asked: (2**28 if asked == kind else unlimited, unlimited))
    with pytest.raises(InputError, match=f"1000 x 1000 grid needs about .* `{name}` allows 0.25 GiB"):
        solve(example("paper-2d-2"), 1000)


def test_a_small_file_with_a_huge_axis_is_refused_unread(tmp_path, monkeypatch):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        for axis, nodes in (("x", 3), ("y", 2 * 10**8)):
            file.createDimension(axis, nodes)
            file.createVariable(axis, "f8", (axis,), chunksizes=(3,))[:3] = range(3)
        file.createVariable("values", "f4", ("x", "y"), chunksizes=(1, 1000))
    monkeypatch.setattr(resources, "_free_memory", lambda: 2**32)
    square = [(0, 1)] * 2
    tracemalloc.start()
    try:
        for attempt, cause in (
            (lambda: eikonal(path), "over 10,000,000 nodes, the limit"),
            (lambda: solve(eikonal(path, square, [(0, 0)])), "3 x 200000000 grid"),
            (lambda: solve(eikonal(path, square, [(0, 0)]), 9), "reading the 3 x 200000000 values of the speed"),
            (lambda: solve(eikonal(1, square, [(0, 0)], obstacle=path), 9), "values of the obstacle"),
        ):
            with pytest.raises(InputError, match=cause):
                attempt()
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def test_the_limit_is_checked_again_for_the_base_that_is_chosen(monkeypatch):
    monkeypatch.setattr(resources, "_free_memory", lambda: 400 * 99**2)
    assert solve(eikonal(lambda x: 1 + (x[0] > 0.5), [(0, 1)] * 2, [(0, 0)]), 99).report["base"] == "upwind"
    with pytest.raises(InputError, match="99 x 99 grid needs about .* The upwind base would need less"):
        solve(example("point-source"), 99)


@pytest.mark.parametrize(
    ("options", "message"),
    [("-hj_study 20,2200", "`ulimit -v` allows"), ("-hj_dry_run_ranks 1000000000", "at most 1,000,000 ranks")],
)
def test_the_command_line_refuses_before_it_solves(options, message):
    command = ["sh", "-c", f'ulimit -v 2000000; exec "$0" -m hjpetsc {options}', sys.executable]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr


@pytest.mark.parametrize("in_h", [True, False], ids=["agreed", "not agreed"])
def test_running_out_of_memory_on_two_ranks_gets_one_message(tmp_path, in_h):
    (tmp_path / "greedy.py").write_text(f"IN_H = {in_h}{GREEDY}")
    done = run_cli(2, "-hj_problem", "greedy.py", "-hj_report", "r.json", cwd=tmp_path, timeout=60)
    assert done.returncode == 1 and done.stderr.count("hjpetsc: out of memory") == 1 and "Traceback" not in done.stderr
    if in_h:
        assert json.loads((tmp_path / "r.json").read_text())["failure"].startswith("out of memory")


def test_petsc_s_lack_of_memory_is_told_from_its_other_errors():
    usual = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (2**33, usual[1]))
    try:
        with pytest.raises(PETSc.Error) as too_large:
            PETSc.Vec().createSeq(2 * 10**9, comm=PETSc.COMM_SELF)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, usual)
    assert memory_failure(too_large.value).startswith("out of memory:")
    with pytest.raises(PETSc.Error) as unknown:
        PETSc.Vec().create(PETSc.COMM_SELF).setType("unknown")
    assert memory_failure(unknown.value) is None


def test_the_estimate_grows_with_the_dimension():
    grids = [Grid(((0.0, 1.0),) * dim, (9,) * dim, (False,) * dim) for dim in range(1, 7)]
    for scheme in (Scheme("lf"), Scheme()):
        sizes = [estimate_memory(example("paper-2d-2"), scheme, grid, 1)["lf"] for grid in grids]
        assert sizes == sorted(sizes)


@pytest.mark.parametrize("shape", [(9,), (2, 15), (23, 7), (11, 3, 8), (9, 9, 10), (20, 20, 5, 7, 4)], ids=str)
def test_the_widest_split_uses_as_many_ranks_as_can_be(shape):
    possible = {math.prod(split) for split in itertools.product(*(range(1, max(n // 2, 1) + 1) for n in shape[-3:]))}
    for ranks in range(1, 90):
        assert (process_grid(shape, ranks) is not None) == (ranks in possible)
        partition = Partition.widest(shape, ranks)
        assert partition.ranks == max(n for n in possible if n <= ranks) and set(partition.processes[:-3]) <= {1}


def test_splits_for_a_billion_ranks():
    assert process_grid((5000,) * 3, 10**9) == (1000,) * 3
    assert Partition.widest((2000,) * 3, 10**9 - 1).ranks == 1000 * 1000 * 999
