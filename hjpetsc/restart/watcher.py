"""What goes on beside the solve: progress lines, checkpoints, and requests to stop."""

import time
from typing import Any

from mpi4py import MPI

from hjpetsc.errors import InputError, OutputError, Stopped
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.options.controls import Controls
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.parallel.runtime import event
from hjpetsc.restart.checkpoint import Checkpoints
from hjpetsc.restart.fingerprint import REVISION, difference, fingerprint, leeway
from hjpetsc.restart.signals import stop_signal
from hjpetsc.restart.state import Entry, State
from hjpetsc.scheme.settings import Scheme

# With progress on "auto", a solve starts to report once it has run this long.
QUIET_SECONDS = 2.0


def announce(text: str, progress: str, started: float, comm: MPI.Comm, always: bool) -> bool:
    """Print a line of progress on rank 0, if it is wanted by now. Returns whether it was printed."""
    elapsed = time.perf_counter() - started
    if shown := not comm.rank and (progress == "on" or (progress == "auto" and (always or elapsed > QUIET_SECONDS))):
        print(f"[{elapsed:7.1f} s] {text}", flush=True)
    return shown


class Watcher:
    def __init__(self, hierarchy: Hierarchy, scheme: Scheme, controls: Controls, started: float) -> None:
        self.hierarchy, self.controls, self.started = hierarchy, controls, started
        self.scheme, self.comm = scheme, hierarchy.finest.comm
        self.last_save = self.last_line = time.perf_counter()
        self.has_stepped = False
        self.warnings: list[str] = []
        self.resumed_from: str | None = None
        self.checkpoints = Checkpoints(controls.checkpoint, self.comm) if controls.checkpoint else None
        self.identity = fingerprint(hierarchy.finest, scheme) if controls.checkpoint else {}

    def resume(self) -> State | None:
        """The state in the newest checkpoint that is whole."""
        if self.checkpoints is None:
            return None

        def layout(header: dict[str, Any]) -> Distributed:
            stored = header["state"]
            if stored.get("staircase", True):
                self.hierarchy.keep_staircases()
                self.identity = fingerprint(self.hierarchy.finest, self.scheme)
            # Format 1 described the problem as LF sees it.
            current = self.identity if "base" in stored else fingerprint(self.hierarchy.level(0, True), self.scheme)
            slack = leeway(self.hierarchy.finest) * (header["identity"].get("revision") != REVISION)
            if other := difference(header["identity"], stored.get("base", "lf"), current, slack):
                raise InputError(
                    f"the checkpoint in {self.controls.checkpoint} belongs to another problem: {other}. "
                    f"Give another folder, or delete this one to start anew"
                )
            return self._layout(stored["depth"], {})

        found = self.checkpoints.load(layout, self.warnings.append)
        if found is None:
            return None
        self.resumed_from, header, arrays = found
        state = State.restored(header["state"], {name: block.ravel("F") for name, block in arrays.items()})
        state.revised = header["identity"].get("revision") != REVISION
        self.say(f"resuming from {self.resumed_from}, on {self.hierarchy.grids[state.depth]}", always=True)
        return state

    def step(self, state: State, name: str, step: int, norm: float, krylov_steps: int) -> None:
        now = time.perf_counter()
        grid = self.hierarchy.grids[state.depth]
        if step and (self.controls.solver == "newton" or now - self.last_line > QUIET_SECONDS):
            self.say(f"{grid} {name}: step {step}, residual {norm:.2e}, {krylov_steps} Krylov steps")
        if self.checkpoints is None:
            return
        # Clocks and signals differ between ranks, so the ranks agree first.
        late, due = (
            now - self.started > self.controls.wall_time,
            now - self.last_save > self.controls.interval,
        )
        # A job that stopped before its first step would be requeued for ever.
        self.has_stepped |= step > 0
        late &= self.has_stepped
        request = self.comm.allreduce(3 if stop_signal() else 2 if late else int(due), op=MPI.MAX)
        if request >= 2:
            path = self._write(state)
            cause = "a signal" if request == 3 else "the wall-time limit"
            raise Stopped(f"stopped by {cause}; run the same command again to resume from {path}")
        if request and step:
            self.save(state)

    def finished(self, entry: Entry) -> None:
        verdict = "solved" if entry["converged"] else f"failed ({entry['reason']})"
        self.say(
            f"{' x '.join(map(str, entry['shape']))} {entry['name']}: {verdict} in {entry['newton_steps']} steps, "
            f"{entry['krylov_steps']} Krylov steps, {entry['seconds']:.2f} s"
        )

    def save(self, state: State) -> None:
        """A checkpoint that cannot be written does not end the solve, whose result may still be saved."""
        if self.checkpoints is None:
            return
        try:
            self._write(state)
        except OutputError as error:
            if not any(text.startswith("no checkpoint") for text in self.warnings):
                self.warnings.append(f"no checkpoint was saved: {error}")
                self.say(self.warnings[-1], always=True)
        self.last_save = time.perf_counter()

    def say(self, text: str, always: bool = False) -> None:
        if announce(text, self.controls.progress, self.started, self.comm, always):
            self.last_line = time.perf_counter()

    def _write(self, state: State) -> str:
        assert self.checkpoints is not None
        numbers, arrays = state.stored()
        with event("Checkpoint"):
            data = self._layout(state.depth, arrays)
            return self.checkpoints.save({"identity": self.identity, "state": numbers}, data)

    def _layout(self, depth: int, arrays: dict[str, Any]) -> Distributed:
        mesh = self.hierarchy.level(depth).mesh
        blocks = {name: values.reshape(mesh.shape, order="F") for name, values in arrays.items()}
        return Distributed(mesh.grid, mesh.partition, self.comm, blocks)
