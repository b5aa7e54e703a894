"""Expressions as a list of instructions, which NumPy runs on arrays or LLVM compiles for one node at a time."""

import functools
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.tracing.expressions import Expression, Value, ordered

# Instructions that are no call of C's function of the same name. `{0}` is the first argument and `{r}` the result.
LLVM = {
    "add": "{r} = fadd contract double {0}, {1}",
    "multiply": "{r} = fmul contract double {0}, {1}",
    "divide": "{r} = fdiv double {0}, {1}",
    "greater": "{r}.b = fcmp ogt double {0}, {1}\n{r} = uitofp i1 {r}.b to double",
    "greater_equal": "{r}.b = fcmp oge double {0}, {1}\n{r} = uitofp i1 {r}.b to double",
    "logical_and": "{r}.b = and i1 {0}.b, {1}.b\n{r} = uitofp i1 {r}.b to double",
    "where": "{r} = select i1 {0}.b, double {1}, double {2}",
    **{
        op: f"{{r}}.c = fcmp {test} double {{0}}, {{1}}\n{{r}}.n = fcmp uno double {{0}}, 0.0\n"
        "{r}.e = or i1 {r}.c, {r}.n\n{r} = select i1 {r}.e, double {0}, double {1}"
        for op, test in (("maximum", "ogt"), ("minimum", "olt"))
    },
}
C_NAMES = {"sqrt": "llvm.sqrt.f64", "absolute": "llvm.fabs.f64", "power": "pow", "arctan": "atan", "arcsinh": "asinh"}


class Program:
    """Registers hold the inputs, then the coefficients, and then one result for each instruction."""

    def __init__(self, inputs: Sequence[Expression], results: Sequence[Value]) -> None:
        parts = [part for part in ordered(results) if part.args]
        operands = [*results, *(each for part in parts for each in part.args)]
        coefficients = {id(each): each for each in operands if not isinstance(each, Expression)}
        self.inputs, self.coefficients = len(inputs), list(coefficients.values())
        registers = {id(each): k for k, each in enumerate([*inputs, *self.coefficients, *parts])}
        self.instructions = [(part.op, [registers[id(each)] for each in part.args]) for part in parts]
        self.results = [registers[id(each)] for each in results]
        self._last_use = {k: step for step, (_, args) in enumerate(self.instructions) for k in args}
        self._last_use |= dict.fromkeys(self.results, -1)

    def __call__(self, inputs: Sequence[Array], nodes: slice | Array) -> list[Any]:
        """In NumPy. A result that no node changes is a float."""
        held = [*inputs, *(each if isinstance(each, float) else each[nodes] for each in self.coefficients)]
        for step, (op, args) in enumerate(self.instructions):
            held.append(getattr(np, op)(*(held[k] for k in args)))
            for k in args:
                if self._last_use[k] == step:
                    held[k] = None
        return [held[k] for k in self.results]

    @functools.cached_property
    def compiled(self) -> tuple[int, Array]:
        """The address of void(double *inputs, int64 node, int64 *data, double *results), and its data.

        The data hold each float and each array's address, so the code serves any values of the coefficients.
        """
        data = [
            struct.unpack("q", struct.pack("d", each))[0] if isinstance(each, float) else each.ctypes.data
            for each in self.coefficients
        ]
        self._engine = _engine(self._llvm())
        return self._engine.get_function_address("kernel"), np.array(data, np.int64)

    def _llvm(self) -> str:
        def element(k: int, array: str, index: int | str, kind: str = "double") -> str:
            return f"%r{k}.{array} = getelementptr {kind}, {kind}* %{array}, i64 {index}"

        lines, calls, first = [], set(), self.inputs + len(self.coefficients)
        tested = {k for op, args in self.instructions for k in args[: {"where": 1, "logical_and": 2}.get(op, 0)]}

        def define(k: int, text: str) -> None:
            lines.append(text)
            if k in tested and f"%r{k}.b =" not in text:
                lines.append(f"%r{k}.b = fcmp une double %r{k}, 0.0")

        for k in range(self.inputs):
            define(k, f"{element(k, 'inputs', k)}\n%r{k} = load double, double* %r{k}.inputs")
        for k, each in enumerate(self.coefficients, self.inputs):
            lines += [element(k, "data", k - self.inputs, "i64"), f"%r{k}.i = load i64, i64* %r{k}.data"]
            if isinstance(each, float):
                define(k, f"%r{k} = bitcast i64 %r{k}.i to double")
            else:
                lines += [f"%a{k} = inttoptr i64 %r{k}.i to double*", element(k, f"a{k}", "%node")]
                define(k, f"%r{k} = load double, double* %r{k}.a{k}")
        for k, (op, args) in enumerate(self.instructions, first):
            if op in LLVM:
                define(k, LLVM[op].format(*(f"%r{each}" for each in args), r=f"%r{k}"))
            else:
                calls.add(f"declare double @{C_NAMES.get(op, op)}({', '.join(['double'] * len(args))}) readnone")
                define(k, f"%r{k} = call double @{C_NAMES.get(op, op)}({', '.join(f'double %r{a}' for a in args)})")
        for place, k in enumerate(self.results):
            lines += [element(place, "results", place), f"store double %r{k}, double* %r{place}.results"]
        head = "define void @kernel(double* noalias %inputs, i64 %node, i64* noalias %data, double* noalias %results) {"
        return "\n".join([*sorted(calls), head, *lines, "ret void", "}"])


@functools.lru_cache(maxsize=64)
def _engine(text: str) -> Any:
    """By Numba's own binding of LLVM. Straight code needs none of the type inference that takes Numba seconds."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    cpu, features = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    machine = binding.Target.from_default_triple().create_target_machine(cpu, features, opt=2, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(text), machine)
    engine.finalize_object()
    return engine
