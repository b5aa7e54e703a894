"""H traced at a level's nodes. Each solve traces it anew, so a trace cannot outlive the data in it."""

import weakref
from contextlib import suppress
from functools import cached_property

import numpy as np

from hjpetsc.levels.layout import BLOCK_NODES, Layout
from hjpetsc.levels.links import links_of
from hjpetsc.parallel.collective import count, largest, together
from hjpetsc.parallel.runtime import event
from hjpetsc.scheme.links import Links
from hjpetsc.scheme.tracing.expressions import Untraceable
from hjpetsc.scheme.tracing.forms import Eikonal
from hjpetsc.scheme.tracing.programs import Program
from hjpetsc.scheme.upwind.extrema import gradient_program
from hjpetsc.scheme.upwind.lists import TooLong
from hjpetsc.scheme.upwind.traced import Kernel, long_list, traced_eikonal

# The arrays of a list of moves are kept if there are no more than this many, or they take this many bytes a rank.
LIST_ARRAYS, LIST_BYTES = 64, 2e8


class Traced:
    """Its properties are collective when first asked for. All ranks agree on which of them are None."""

    def __init__(self, layout: Layout, finer: "Traced | None") -> None:
        self._finer = finer if layout.grid.regimes else None
        self._layout = weakref.proxy(layout)  # a cycle would keep its arrays alive

    @cached_property
    def eikonal(self) -> Eikonal | None:
        """If H = 0 is the eikonal equation."""
        layout = self._layout
        if layout.problem.connectivity == "corners" or layout.problem.second_order:
            return None
        found: Eikonal | None = Eikonal(np.zeros(0), 0, 0.0)
        with event("Trace"), together(layout.comm), np.errstate(all="ignore"):
            # On a large grid, a few nodes rule most H out.
            few = [np.arange(0, layout.mesh.size, layout.mesh.size // 3 + 1)] * (layout.mesh.size > BLOCK_NODES)
            for nodes in (*few, slice(None)):
                if layout.mesh.size and found is not None:
                    x = layout.x if isinstance(nodes, slice) else layout.points(nodes)
                    values = {name: each[nodes] for name, each in layout.coefficients.items()}
                    found = traced_eikonal(layout.problem, x, values)
        senses = set(layout.comm.allgather(found and found.sense)) - {0}
        if found is None or senses not in ({1}, {-1}):
            return None
        return Eikonal(found.slowness, senses.pop(), largest(layout.comm, found.fastest))

    @cached_property
    def links(self) -> Links:
        with event("Links"):
            return links_of(self._layout, self._finer.links if self._finer else None)

    @property
    def kernel(self) -> Kernel | None:
        """None also on a rank without nodes, or if it would take too much memory."""
        return self._attempt[0]

    @property
    def is_kept(self) -> bool:
        """Whether every rank with nodes has its kernel."""
        return self._attempt[1]

    @property
    def failure(self) -> str | None:
        """Why H has no traced flux."""
        return self._attempt[2]

    @cached_property
    def gradient(self) -> Program | None:
        """H with its derivatives, for a search. None if H has no trace, and on a rank without nodes."""
        layout, curved, program = self._layout, len(self.links.curved), None
        with event("Trace"), together(layout.comm), np.errstate(all="ignore"), suppress(Untraceable, RecursionError):
            if layout.mesh.size and not long_list(layout.problem):
                program = gradient_program(layout.problem, layout.x, layout.coefficients, curved)
        return None if count(layout.comm, layout.mesh.size and program is None) else program

    @cached_property
    def _attempt(self) -> tuple[Kernel | None, bool, str | None]:
        return self._traced()

    def _traced(self) -> tuple[Kernel | None, bool, str | None]:
        layout, links, kernel, failure = self._layout, self.links, None, None
        room = max(LIST_ARRAYS, LIST_BYTES * layout.comm.size / (8 * layout.grid.size))
        with event("Trace"), together(layout.comm), np.errstate(all="ignore"):
            try:
                kernel = (
                    Kernel(layout.problem, layout.x, layout.coefficients, links, room) if layout.mesh.size else None
                )
            except Untraceable as error:
                failure = str(error)
            except RecursionError:
                failure = "it is nested too deeply"
            except TooLong:
                pass
        if links.bases and layout.problem.connectivity != "corners" and count(layout.comm, failure is not None):
            # The search knows only the axes.
            self.links = Links(links.cells)
            return self._traced()
        is_kept = not count(layout.comm, layout.mesh.size and kernel is None)
        return kernel if is_kept else None, is_kept, next(filter(None, layout.comm.allgather(failure)), None)
