"""Whether a grid fits PETSc's indices and the memory at hand."""

import contextlib
import math
import resource
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Grid, window_shape
from hjpetsc.grids.partition import Partition
from hjpetsc.levels.footprint import NUMBA_BYTES, bytes_a_node
from hjpetsc.parallel.collective import largest, together
from hjpetsc.parallel.runtime import PETSc
from hjpetsc.problem.definition import Problem, fields_of
from hjpetsc.scheme.settings import Scheme

# A process's own limits: what each is called, and the line of /proc/self/status that counts against it.
PROCESS_LIMITS = {resource.RLIMIT_AS: ("ulimit -v", "VmSize"), resource.RLIMIT_DATA: ("ulimit -d", "VmData")}
# Measured peaks while an array is resampled, in bytes for each of its values.
BYTES_A_VALUE, BYTES_A_FLAG = 58, 26


def peak_memory(comm: MPI.Comm) -> int:
    """Summed over the ranks, since their processes began."""
    unit = 1 if sys.platform == "darwin" else 1024
    return int(comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit))


def check_indices(grid: Grid, partition: Partition) -> None:
    most = int(np.iinfo(PETSc.IntType).max)
    entries = math.prod(int(np.diff(cuts).max()) for cuts in partition.cuts) * (4 * grid.dim + 1)
    if max(grid.size, entries) > most:
        cause = f"{grid.size:,} nodes" if grid.size > most else f"{entries:,} matrix entries on one rank"
        raise InputError(
            f"the {grid} grid has {cause}, beyond this PETSc's {np.dtype(PETSc.IntType).itemsize * 8}-bit "
            f"indices: use a coarser grid, {'' if grid.size > most else 'more ranks, '}or a PETSc with 64-bit indices"
        )


def most_groups(problem: Problem, scheme: Scheme, nodes: int, comm: MPI.Comm) -> int:
    """Collective: how many groups of ranks can each hold a solve on so many nodes, on any base that it may take."""
    host = comm.Split_type(MPI.COMM_TYPE_SHARED)
    room = _free_memory() / host.size - NUMBA_BYTES
    host.Free()
    for kind, (_, counter) in PROCESS_LIMITS.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room = min(room, limit - (_proc_bytes("self/status", counter) or 0) - NUMBA_BYTES)
    whole = nodes * max(bytes_a_node(problem, scheme, problem.dim).values())
    entries = nodes * (4 * problem.dim + 1) / np.iinfo(PETSc.IntType).max
    return max(comm.size // math.ceil(largest(comm, [whole / max(room, 1.0), entries], 1.0)), 1)


class Allowance:
    """The memory at hand before a solve has taken any."""

    def __init__(self, problem: Problem, scheme: Scheme, grid: Grid, partition: Partition, comm: MPI.Comm) -> None:
        """Collective. It refuses a grid that fits on no base, and a finer array that cannot be read."""
        self._grid, self._comm = grid, comm
        nodes, host = math.prod(window_shape(partition.window(comm.rank))), comm.Split_type(MPI.COMM_TYPE_SHARED)
        self._own = {base: int(nodes * size) for base, size in bytes_a_node(problem, scheme, grid.dim).items()}
        self._on_host = {base: host.allreduce(size) for base, size in self._own.items()}
        self._ranks_on_host = host.size
        host.Free()
        self._free = _free_memory()
        self._used = {kind: _proc_bytes("self/status", counter) or 0 for kind, (_, counter) in PROCESS_LIMITS.items()}
        self.check(next(iter(self._own)))
        for field in fields_of(problem):
            if field.data is not None and math.prod(field.data.shape) > grid.size:
                array, is_mask = field.data, field in (problem.obstacle, problem.target)
                size = (BYTES_A_FLAG if is_mask else BYTES_A_VALUE) * math.prod(array.shape) // comm.size
                subject = f"reading the {' x '.join(map(str, array.shape))} values of the {field.role} ({array.title})"
                self._require(subject, size, size * self._ranks_on_host, "array")

    def check(self, base: str) -> None:
        """Collective."""
        if base not in self._own:
            return
        cheapest = next(iter(self._own))
        other = f". The {cheapest} base would need less" * (base != cheapest)
        self._require(f"the {self._grid} grid", self._own[base], self._on_host[base], "grid", other)

    def _require(self, subject: str, own: int, on_host: int, thing: str, other: str = "") -> None:
        with together(self._comm):
            if on_host > self._free:
                raise InputError(
                    f"{subject} needs about {on_host / 2**30:.1f} GiB of memory on one machine, which has "
                    f"{self._free / 2**30:.1f} GiB free: use a coarser {thing} or more machines{other}"
                )
            for kind, (name, _) in PROCESS_LIMITS.items():
                limit, total = resource.getrlimit(kind)[0], own + self._used[kind]
                if limit != resource.RLIM_INFINITY and total > limit:
                    raise InputError(
                        f"{subject} needs about {total / 2**30:.2f} GiB of memory on one rank, and `{name}` allows "
                        f"{limit / 2**30:.2f} GiB: raise that limit, or use a coarser {thing} or more ranks{other}"
                    )


def _proc_bytes(file: str, counter: str) -> int | None:
    with contextlib.suppress(OSError):
        for line in Path("/proc", file).read_text(errors="replace").splitlines():
            if line.startswith(f"{counter}:"):
                return int(line.split()[1]) * 1024
    return None


def _free_memory() -> float:
    """The least of what the machine has free and what the job's control groups allow. Unknown counts as inf."""
    limits = [_proc_bytes("meminfo", "MemAvailable") or math.inf]
    for path in _control_group_limits():
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(limits)


def _control_group_limits() -> Sequence[Path]:
    paths = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                folders = [Path(group), *Path(group).parents]
                paths += [Path("/sys/fs/cgroup", controllers, *folder.parts[1:], name) for folder in folders]
    return paths
