"""The flux of an H that can be traced, with its exact derivatives."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.problem.definition import Problem, evaluate_hamiltonian
from hjpetsc.problem.hamiltonians import Moves, as_hamiltonian
from hjpetsc.scheme.block import EVERY, Block, Nodes
from hjpetsc.scheme.compiling import call_kernel, formula, run_compiled
from hjpetsc.scheme.diffusion import Cells, decomposed
from hjpetsc.scheme.links import Links, Stencil
from hjpetsc.scheme.tracing import expressions as ex
from hjpetsc.scheme.tracing.arrays import TracedArray
from hjpetsc.scheme.tracing.expressions import Untraceable, Value
from hjpetsc.scheme.tracing.forms import Eikonal, as_eikonal
from hjpetsc.scheme.tracing.functions import trace
from hjpetsc.scheme.tracing.programs import Program
from hjpetsc.scheme.upwind.flux import Flux, Tangent
from hjpetsc.scheme.upwind.lists import WRITTEN_OUT, Lists, choose_best
from hjpetsc.scheme.upwind.oblique import slopes_in
from hjpetsc.scheme.upwind.rules import Rules, upwinded

# A trace is compared with H at this many points, with slopes of up to this many decades either side of 1.
SAMPLES, DECADES = 256, 4.0
# How far they may differ, as a share of H and of its change with the slopes.
MISMATCH = 1e-7


class Kernel:
    """The flux at the points `x`. Its inputs are the rows of `links` on either side, u and the lists' choices."""

    def __init__(
        self,
        problem: Problem,
        x: Array,
        values: Mapping[str, Array],
        links: Links | None = None,
        most_arrays: float = math.inf,
    ) -> None:
        (dim, nodes), self._links = x.shape, links or Links(Cells(np.ones((len(x), 1))))
        links, moves = self._links, long_list(problem)
        minus, plus = (tuple(ex.variable(side, row) for row in range(links.rows)) for side in ("minus", "plus"))
        self.lists, self._arguments = Lists(links.rows, nodes, most_arrays), [*minus, *plus, ex.variable("u")]
        rules, curved = Rules(self.lists, minus, plus), {}
        if problem.second_order:
            curved = {ex.variable("q", axis): -minus[row] for row, axis in enumerate(links.curved, links.slopes)}
        if not moves:
            q = {"q": TracedArray.of([*curved, *[0.0] * (dim - len(curved))], nodes)} if curved else {}
            value = trace(as_hamiltonian(problem.hamiltonian), x, {**values, **q})

        def in_basis(basis: Sequence[int]) -> Value:
            factors, is_basis = slopes_in(basis, links) if max(basis) >= dim else (None, 1.0)
            if moves:
                entries = _entries(moves, x, links, basis, factors)
                return upwinded(self.lists.add(entries, *moves.shape, 1), minus, plus)
            rows = [ex.variable("p", row) for row in basis]
            slopes = {
                ex.variable("p", i): ex.total(map(ex.multiply, each, rows)) for i, each in enumerate(factors or ())
            }
            flux = rules.flux(ex.substituted(value, slopes) if slopes else value)
            return ex.where(is_basis, flux, -links.sense / ex.TINY)

        best = ex.maximum if links.sense > 0 else ex.minimum
        self._flux = functools.reduce(best, map(in_basis, links.bases or [range(dim)]))
        self._flux = ex.substituted(self._flux, curved) if curved else self._flux
        self.is_viscous, self.depends_on_u = rules.is_viscous, ("u", 0) in ex.variables_of(self._flux)
        self.value = Program([*self._arguments, *self.lists.chosen], [self._flux])
        if not moves:
            picked, p, u = trial_arguments(dim, nodes)
            arguments, second = links.arguments_of(p, picked), np.roll(p, 1, axis=1)
            arguments[:, links.slopes :] = -second[: len(curved)]
            traced = self.run(self.value, arguments, u, picked, False)[0]
            check_trace(traced, problem, p, u, x, values, picked, second if curved else None)

    @cached_property
    def tangent(self) -> Program:
        """The flux, and then its derivative in each slope and in u."""
        derivatives = [ex.derivative(self._flux, each) for each in self._arguments]
        return Program([*self._arguments, *self.lists.chosen], [self._flux, *derivatives])

    def run(self, program: Program, slopes: Array, u: Array, nodes: Nodes, compiled: bool) -> Array:
        """[result, node]."""
        results = np.empty((len(program.results), u.size))
        if compiled:
            numbers = np.arange(nodes.start, nodes.stop) if isinstance(nodes, slice) else nodes
            arrays = np.ascontiguousarray(slopes).reshape(-1, u.size), np.require(u, float, ["C", "W"]), numbers
            run_compiled(_evaluate, *arrays, results, *self.arguments(program))
        else:
            inputs = [*slopes[0], *slopes[1], u, *self.lists.best(slopes, nodes)]
            for row, found in zip(results, program(inputs, nodes), strict=True):
                row[:] = found
        return results

    def hamiltonian(self, p: Array, u: Array, nodes: Array) -> Array:
        return self.run(self.value, self._links.arguments_of(p, nodes), u, nodes, False)[0]

    def arguments(self, program: Program) -> tuple[Any, ...]:
        """What compiled loops need to call it: room for its inputs and results, its code and data, and the lists."""
        lists = (*self.lists.tables, np.empty(len(self.lists)))
        return np.empty(program.inputs), np.empty(len(program.results)), *program.compiled, lists


class TracedFlux(Flux):
    """The block's nodes are the kernel's from `first` on. Without a kernel, each call makes one, to save memory."""

    def __init__(self, block: Block, kernel: Kernel | None, compiled: bool, stencil: Stencil | None = None) -> None:
        super().__init__(block, stencil)
        self._kernel, self._compiled, self._first = kernel, compiled, block.rows.start if kernel else 0

    def at(self, slopes: Array, u: Array, nodes: Nodes) -> Array:
        return self._run("value", slopes, u, nodes)[0]

    def at_rest(self, u: Array) -> Array:
        return self._resting if self._kernel and not self._kernel.depends_on_u else super().at_rest(u)

    @cached_property
    def _resting(self) -> Array:
        return super().at_rest(np.zeros(self.block.size))

    def derivatives(self, slopes: Array, u: Array, steps: Array) -> Tangent:
        results = self._run("tangent", slopes, u, EVERY)
        speeds = results[1:-1].reshape(slopes.shape)
        speeds[1] *= -1
        return Tangent(results[0], speeds, results[-1])

    def _run(self, program: str, slopes: Array, u: Array, nodes: Nodes) -> Array:
        block, first = self.block, self._first
        kernel = self._kernel or Kernel(block.problem, block.x, block.coefficients, self.stencil.links)
        nodes = slice(first, first + block.size) if isinstance(nodes, slice) else first + nodes
        return kernel.run(getattr(kernel, program), slopes, u, nodes, self._compiled)


def long_list(problem: Problem) -> Moves | None:
    """Moves that go straight into a table. Tracing them would hold an array for each, and miss their diffusion."""
    moves = as_hamiltonian(problem.hamiltonian).moves
    return moves if moves and (moves.diffusion or math.prod(moves.shape) > WRITTEN_OUT) else None


def _entries(
    moves: Moves, x: Array, links: Links, basis: Sequence[int], factors: list[list[Value]] | None
) -> Iterator[list[Value]]:
    """For each move, its factor of each row and then of 1. `factors` turn the rows of the `basis` into p."""
    responses = (response for control in moves.controls for response in moves.responses(x, control))
    for (velocity, cost), (_, matrix) in zip(responses, moves.diffusions(x), strict=True):
        entry: list[Value] = [0.0] * links.slopes
        if links.curved:
            parts = decomposed(matrix, links.cells)
            velocity = [
                along + extra if extra.any() else along for along, extra in zip(velocity, parts.drift, strict=True)
            ]
            steps = (tuple(links.steps[k - len(x)][:, 0].tolist()) for k in links.curved if k >= len(x))
            weights = [
                *(parts.axes[k] for k in links.curved if k < len(x)),
                *(parts.oblique.get(s, 0.0) for s in steps),
            ]
            entry += map(ex.coefficient, weights)
        against = [-ex.coefficient(along) for along in velocity]
        for k, row in enumerate(basis):
            entry[row] = (
                ex.total(ex.multiply(v, each[k]) for v, each in zip(against, factors, strict=False))
                if factors
                else against[k]
            )
        yield [*entry, -ex.coefficient(cost)]


def traced_eikonal(problem: Problem, x: Array, values: Mapping[str, Array]) -> Eikonal | None:
    """If H = 0 is the eikonal equation at the points `x`. Its slowness is an array."""
    hamiltonian = as_hamiltonian(problem.hamiltonian)
    try:
        if hamiltonian.moves or (found := as_eikonal(trace(hamiltonian, x, values), len(x))) is None:
            return None
        slowness, (picked, p, u) = np.broadcast_to(found.slowness, x.shape[1]), trial_arguments(*x.shape)
        check_trace(0 * u, problem, p * (slowness[picked] / np.linalg.norm(p, axis=0)), u, x, values, picked)
    except Untraceable:
        return None
    return found._replace(slowness=slowness)


@lru_cache(maxsize=16)
def trial_arguments(dim: int, nodes: int) -> tuple[Array, Array, Array]:
    random = np.random.default_rng(0)
    arguments = random.normal(size=(dim + 1, SAMPLES)) * 10 ** random.uniform(-DECADES, DECADES, SAMPLES)
    return random.integers(nodes, size=SAMPLES), arguments[:-1], arguments[-1]


def check_trace(
    traced: Array,
    problem: Problem,
    p: Array,
    u: Array,
    x: Array,
    values: Mapping[str, Array],
    picked: Array,
    q: Array | None = None,
) -> None:
    twice = np.tile(picked, 2)
    own = {name: each[twice] for name, each in values.items()} | ({} if q is None else {"q": np.tile(q, 2)})
    exact, halved = evaluate_hamiltonian(problem, np.hstack([p, p / 2]), np.tile(u, 2), x[:, twice], own).reshape(2, -1)
    size = np.abs(exact) + np.abs(halved)
    if (~(np.abs(traced - exact) <= MISMATCH * size) & (size < ex.TINY**-0.5)).any():
        raise Untraceable("its trace gives other values than it does")


@formula
def _evaluate(
    slopes: Any, u: Any, nodes: Any, found: Any, inputs: Any, results: Any, address: int, data: Any, lists: Any
) -> None:
    for k in range(u.size):
        for j in range(len(slopes)):
            inputs[j] = slopes[j, k]
        inputs[len(slopes)] = u[k]
        choose_best(inputs, len(slopes) // 2, nodes[k], lists)
        call_kernel(address, inputs, nodes[k], data, results)
        for j in range(len(results)):
            found[j, k] = results[j]
