"""Formulas that serve NumPy's arrays and Numba's scalars alike, and the loops that Numba compiles from them."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
# The loops allocate nothing. Counting references to their arrays would take most of their time.
# Of the fast-math flags, only those that keep inf and NaN as they are.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "_nrt": False, "fastmath": {"contract", "arcp"}}
_formulas: list[Callable[..., Any]] = []
_known_to_numba: set[Callable[..., Any]] = set()


def formula(function: Function) -> Function:
    """Mark a function that compiled code may call. It stays plain Python."""
    _formulas.append(function)
    return function


def lesser(a: Any, b: Any) -> Any:
    """`b` where `a` is NaN. `b` itself must be a number, which lets compiled code do it in one instruction."""
    return np.fmin(a, b)


def greater(a: Any, b: Any) -> Any:
    return np.fmax(a, b)


@formula
def place(index: int) -> Any:
    """An index that needs no test for a negative one."""
    return np.uint64(index)


def choose(condition: Any, chosen: Any, other: Any) -> Any:
    return np.where(condition, chosen, other)


def anywhere(condition: Any) -> Any:
    return condition.any()


def call_kernel(address: int, inputs: Any, node: int, data: Any, results: Any) -> None:
    """Run a `Program`'s machine code. Only compiled loops can."""
    raise NotImplementedError


def _kernel_call(typing: Any, address: Any, inputs: Any, node: Any, data: Any, results: Any) -> Any:
    from llvmlite import ir
    from numba import types

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args[1:], values[1:], strict=True)
        ]
        kernel = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(builder.inttoptr(values[0], kernel.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.none(types.int64, inputs, types.int64, data, results), emit


def _choose_one(condition: Any, chosen: Any, other: Any) -> Any:
    return chosen if condition else other


def _lesser_one(a: Any, b: Any) -> Any:
    return a if a < b else b


def _greater_one(a: Any, b: Any) -> Any:
    return a if a > b else b


def _is_true(condition: Any) -> Any:
    return condition


@functools.cache
def can_compile() -> bool:
    try:
        import numba
    except (ImportError, SystemError, OSError):  # the last two: built for another NumPy or LLVM
        return False
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return False
    intrinsic = numba.extending.intrinsic(_kernel_call)

    def call(address: Any, inputs: Any, node: Any, data: Any, results: Any) -> None:
        intrinsic(address, inputs, node, data, results)

    pairs = (choose, _choose_one), (anywhere, _is_true), (lesser, _lesser_one), (greater, _greater_one)
    for on_arrays, on_scalars in (*pairs, (call_kernel, call)):
        numba.extending.overload(on_arrays, OPTIONS, strict=False)(lambda *_, chosen=on_scalars: chosen)
    return True


def run_compiled(loop: Callable[..., Any], *arguments: Any) -> Any:
    """Call a `formula` as machine code. Needs `can_compile`."""
    kinds = _kind(arguments)
    cached, uncached = _compiled(loop, kinds)
    if not uncached.signatures:
        try:
            return cached(*arguments)
        except Exception:
            # The cache is damaged or full. The loop has not run yet, and `recompile` clears the cache's index.
            if cached.signatures:
                return cached(*arguments)
            with suppress(Exception):
                cached.recompile()
    return uncached(*arguments)


def _kind(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.ndim, value.flags.c_contiguous or -value.flags.f_contiguous, value.flags.writeable
    return tuple(map(_kind, value)) if isinstance(value, tuple) else type(value).__name__


@functools.cache
def _compiled(loop: Callable[..., Any], kinds: tuple[Any, ...]) -> tuple[Any, Any]:
    """With a cache on disk, and without.

    Numba keeps one index for all variants of a function, which processes that compile at once can mix up. It
    also overlooks changes to the functions that are called. A name for each variant and source cures both.
    """
    import numba
    from llvmlite import binding

    for function in set(_formulas) - _known_to_numba:
        numba.extending.register_jitable(**OPTIONS)(function)
        _known_to_numba.add(function)

    def entry(*arguments: Any) -> Any:
        return loop(*arguments)

    sources = [path.read_bytes() for path in sorted(Path(inspect.getfile(loop)).parent.glob("*.py"))]
    variant = (sources, kinds, binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten())
    entry.__qualname__ = f"{loop.__name__}_{hashlib.sha256(repr(variant).encode()).hexdigest()[:16]}"
    uncached = numba.njit(**OPTIONS)(entry)
    try:
        return numba.njit(cache=True, **OPTIONS)(entry), uncached
    except RuntimeError:  # no folder to cache in
        return uncached, uncached
