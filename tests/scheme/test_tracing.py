"""A NumPy function, traced: its spellings, its flux, and what happens when it cannot be."""

import functools

import numpy as np
import pytest
from numpy import array

from hjpetsc import InputError, Problem, Scheme, control, eikonal, game, solve, zermelo
from hjpetsc.scheme.compiling import can_compile
from hjpetsc.scheme.tracing.expressions import Untraceable
from hjpetsc.scheme.upwind.traced import Kernel, traced_eikonal

BOX, UPWIND = [(-1, 1)] * 2, Scheme(base="upwind")
RANDOM = np.random.default_rng(0)
MATRIX, MOVES, REPLIES = np.array([[2.0, 0.7], [0.7, 1.0]]), RANDOM.normal(size=(40, 2)), RANDOM.normal(size=(3, 2))
X = RANDOM.uniform(-1, 1, (2, 300))


def in_place(p, u, x):
    total, q = np.zeros(x.shape[1]), p.copy()
    q[0] *= 2
    for along in q:
        total += along**2
    return total - 1


NORMS = {
    "hypot": lambda p, u, x: np.hypot(*p) - 2 - x[0],
    "sum": lambda p, u, x: np.sqrt((p**2).sum(0)) / (2 + x[0]) - 1,
    "norm": lambda p, u, x: np.linalg.norm(p, axis=0) - 2 - x[0],
    "norm of a list": lambda p, u, x: np.linalg.norm([p[0], p[1]], axis=0) - 2 - x[0],
    "transposed": lambda p, u, x: np.linalg.norm(p.T, axis=-1) - 2 - x[0],
    "squares": lambda p, u, x: sum(q * q for q in p) / 2 - (2 + x[0]) ** 2 / 2,
    "einsum": lambda p, u, x: np.einsum("i...,i...", p, p) ** 0.5 - 2 - x[0],
    "array": lambda p, u, x: np.sum(np.square(array([p[1], -p[0]])), axis=0) - (2 + x[0]) ** 2,
}
CONVEX = {
    "in place": in_place,
    "tensor": lambda p, u, x: np.sqrt(np.einsum("in,ij,jn->n", p, MATRIX, p)) - 1,
    "matrix product": lambda p, u, x: np.linalg.norm(MATRIX @ p, axis=0) + np.dot([0.3, 0.2], p),
    "current": lambda p, u, x: np.hypot(*p) + (2 * x * p).sum(axis=0),
    "area": lambda p, u, x: np.sqrt(1 + (p**2).sum(axis=0)) + 0.3 * x[1] * p[0] + np.exp(u),
    "regulator": lambda p, u, x: (p * (MATRIX @ p)).sum(axis=0) / 4 - x[1] * p[0] + x[0] * p[1],
    "quadratic in u": lambda p, u, x: p[0] ** 2 / (1 + u**2) + x[0] * p[0] + abs(p[1]),
    "bang-bang": lambda p, u, x: np.abs(p[1]) + 0.5 * x[0] * p[1] - x[1] * p[0],
    "maximum norm": lambda p, u, x: np.linalg.norm(p, np.inf, axis=0) + 0.4 * p[0],
    "few moves": lambda p, u, x: np.max([a @ p - 1 for a in MOVES[:4]], axis=0) + x[0] * p[1],
    "many moves": lambda p, u, x: (MOVES @ p - MOVES[:, :1] ** 2).max(axis=0) + x[0] * p[1],
    "reduce": lambda p, u, x: np.maximum.reduce([(a[0] + x[1]) * p[0] + a[1] * x[0] * p[1] for a in MOVES]),
    "chain": lambda p, u, x: functools.reduce(np.maximum, (np.tensordot(a, p, 1) for a in np.tile(MOVES, (30, 1)))),
    "where": lambda p, u, x: np.where(p[0] > p[1], p[0], p[1]) + np.where(x[0] > 0, abs(p[0]), 0.5),
    "effort": lambda p, u, x: (a := np.clip(p[0], -1, 1)) * p[0] - a**2 / 2 + x[0] * p[0] + np.cosh(p[1] / 9),
    "powers": lambda p, u, x: np.abs(p[0]) ** 1.5 - x[0] * p[0] + p[1] ** 4,
    "stopping": lambda p, u, x: np.maximum(np.hypot(*p) - 1, u - np.interp(x[0], [-1, 1], [0, 3])),
}
OTHERS = {
    "game": lambda p, u, x: abs(p[0]) - abs(p[0] * x[1] - p[1]) + p[1],
    "long game": lambda p, u, x: np.min([[(a + b) @ p for b in REPLIES] for a in MOVES], axis=1).max(axis=0) + p[0],
    "least of the most": lambda p, u, x: -np.max([np.min([(a + b) @ p for b in REPLIES], 0) for a in MOVES], 0),
    "size of a list": lambda p, u, x: abs((MOVES @ p).max(axis=0) - 1),
    "either sign": lambda p, u, x: x[0] * np.hypot(*p) + x[1] * p[0],
    "two wells": lambda p, u, x: (p[0] ** 2 - 1) ** 2 - np.tanh(p[1]),
    "shading": lambda p, u, x: 0.5 - 1 / np.sqrt(1 + (p**2).sum(axis=0)),
    "consumption": lambda p, u, x: 1 / (c := np.maximum(p[0], 1e-3) ** -0.5) - p[0] * (2 + x[0] - c) - p[1] ** 2,
}
EVERY = NORMS | CONVEX | OTHERS


def flux_of(name):
    with np.errstate(all="ignore"):
        kernel = Kernel(Problem(EVERY[name], BOX), X, {})

    def flux(slopes, u, program=kernel.value, compiled=False):
        with np.errstate(all="ignore"):
            return kernel.run(program, slopes, u, slice(0, u.size), compiled)

    random = np.random.default_rng(1)
    return kernel, flux, random.normal(size=(2, *X.shape)), random.normal(size=X.shape[1])


@pytest.mark.parametrize("name", EVERY)
def test_the_flux_is_consistent_and_monotone_and_has_exact_derivatives(name):
    kernel, flux, slopes, u = flux_of(name)
    assert flux(slopes[[0, 0]], u)[0] == pytest.approx(EVERY[name](slopes[0], u, X), rel=1e-9, abs=1e-9)
    (value, *derivatives), random = flux(slopes, u, kernel.tangent), np.random.default_rng(2)
    for _ in range(5):
        steeper = slopes + random.random(slopes.shape) ** 4 * np.array([1, -1])[:, None, None]
        assert (flux(steeper, u)[0] >= value - 1e-9).all()
    step, rise = 1e-7 * random.normal(size=slopes.shape), 1e-7 * random.normal(size=u.size)
    change = (flux(slopes + step, u + rise)[0] - flux(slopes - step, u - rise)[0]) / 2
    assert (derivatives * np.vstack([*step, rise])).sum(axis=0) == pytest.approx(change, rel=1e-4, abs=1e-12)
    if can_compile():
        assert flux(slopes, u, kernel.tangent, True) == pytest.approx(np.array([value, *derivatives]), abs=1e-9)


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_flux_is_the_least_h_between_the_slopes(name):
    kernel, flux, slopes, u = flux_of(name)
    if name in ("few moves", "many moves", "reduce", "chain", "maximum norm", "where"):
        # Each move of a list is upwinded, and the list is not convexified.
        slopes[1, 1] = slopes[0, 1]
    low, high = slopes = np.sort(slopes, axis=0)
    shares = np.indices((21, 21)).reshape(2, -1).T[..., None] / 20
    least = np.min(
        [CONVEX[name](low + share * (high - low), u, X) for share in shares[:: 1 + 4 * (name == "chain")]], 0
    )
    assert (flux(slopes, u)[0] <= least + 1e-9).all() and not kernel.is_viscous
    assert np.median(least - flux(slopes, u)[0]) < 0.01


@pytest.mark.parametrize("name", EVERY)
def test_the_eikonal_equation_is_known_in_any_spelling_and_nothing_else_is_taken_for_it(name):
    with np.errstate(all="ignore"):
        found = traced_eikonal(Problem(EVERY[name], BOX), X, {})
    assert found.slowness == pytest.approx(2 + X[0]) if name in NORMS else found is None


def changing():
    calls = iter(range(10**6))
    return lambda p, u, x: np.hypot(*p) - 1 - (not next(calls))


@pytest.mark.parametrize(
    ("hamiltonian", "reason"),
    [
        (lambda p, u, x: np.hypot(*p) - 1 if (p[0] > 0).all() else np.hypot(*p) - 1, "attribute all"),
        (lambda p, u, x: np.interp(abs(p[0]), [0, 9], [0, 9]) + abs(p[1]) - 1, "calls interp"),
        (lambda p, u, x: np.hypot(*np.ascontiguousarray(p)) - 1, "needs their values"),
        (lambda p, u, x: p[0] * p[1] + np.hypot(*p), "a product"),
        (lambda p, u, x: p[0] - p[0].mean(axis=0), "different nodes"),
        (lambda p, u, x: np.sin(p[0]) + p[0] / 2, "more than once"),
        (changing(), "other values"),
    ],
)
def test_what_cannot_be_traced_is_named(hamiltonian, reason):
    with pytest.raises(Untraceable, match=reason), np.errstate(all="ignore"):
        Kernel(Problem(hamiltonian, BOX), X, {})
    assert np.max is np.amax or np.max.__module__ == "numpy"
    assert isinstance(np.maximum, np.ufunc) and array is np.array


def test_the_search_gives_what_the_trace_gives_and_the_report_says_which():
    def problem(hide):
        return Problem(
            lambda p, u, x: np.hypot(*hide(p)) + 0.5 * hide(p)[0] - 1, BOX, theta=1, faces=["open", "dirichlet"]
        )

    traced, searched = (solve(problem(hide), 17, UPWIND) for hide in (np.asarray, np.ascontiguousarray))
    assert searched.report["flux"] == "searched" and "needs their values" in searched.report["flux_reason"]
    plain = solve(problem(lambda p: p), 17, UPWIND)
    assert plain.report["flux"] == "traced" and plain.local() == pytest.approx(searched.local(), abs=1e-6)
    assert traced.local() == pytest.approx(plain.local(), abs=1e-6)


def test_a_trace_follows_the_data_that_h_reads():
    data = {"speed": np.array([1.0])}
    problem = Problem(lambda p, u, x: data["speed"] * abs(p).sum(axis=0) - 1, BOX)
    before = solve(problem, 21, UPWIND, options={"hj_compile": can_compile()}).local()
    data["speed"][0] = 4.0
    assert solve(problem, 21, UPWIND, options={"hj_compile": can_compile()}).local() == pytest.approx(before / 4)


def pairs():
    start, walls = {"sources": [(-0.5, 0.1)]}, {"obstacle": lambda x: abs(x).max(axis=0) < 0.2, "faces": "open"}
    moves, cost = np.vstack([MOVES, -MOVES]), lambda x, a, b=0: 1 + (a[0] + x[0]) ** 2

    def controlled(p, u, x):
        return np.max([-(a @ p) - cost(x, a) for a in moves], axis=0)

    def opposed(p, u, x):
        return np.max([np.min([-(a + b / 9) @ p - cost(x, a) for b in REPLIES], axis=0) for a in moves], axis=0)

    yield eikonal(lambda x: 1 / (2 + x[0]), BOX, **start, **walls), Problem(NORMS["squares"], BOX, **start, **walls)
    yield (
        zermelo((0.3, lambda x: x[0] / 2), BOX, **start, **walls),
        Problem(lambda p, u, x: np.hypot(*p) - 0.3 * p[0] - x[0] * p[1] / 2 - 1, BOX, **start, **walls),
    )
    yield (
        control(lambda x, a: a, moves, BOX, cost=cost, discount=1, **walls),
        Problem(controlled, BOX, theta=1, **walls),
    )
    yield (
        game(lambda x, a, b: a + b / 9, moves, REPLIES, BOX, cost=cost, discount=1, **walls),
        Problem(opposed, BOX, theta=1, **walls),
    )


@pytest.mark.parametrize(("ready", "own"), list(pairs()), ids=["eikonal", "zermelo", "control", "game"])
def test_a_function_gives_the_answer_of_the_ready_made_problem(ready, own):
    assert solve(own, 21).local() == pytest.approx(solve(ready, 21).local(), abs=1e-6)


def test_a_list_too_large_to_keep_gives_the_same_answer(monkeypatch):
    problem = control(
        lambda x, a: np.sin(x + a[:, None] * x[::-1]),
        MOVES[:17],
        BOX,
        cost=lambda x, a: x[0],
        discount=3,
        faces="dirichlet",
    )
    kept = solve(problem, 9, Scheme("lf", base="upwind"))
    monkeypatch.setattr("hjpetsc.levels.tracing.LIST_ARRAYS", 2)
    monkeypatch.setattr("hjpetsc.levels.tracing.LIST_BYTES", 0)
    assert solve(problem, 9, Scheme("lf", base="upwind")).local() == pytest.approx(kept.local(), abs=1e-7)


def test_too_many_moves_are_refused_at_once():
    with pytest.raises(InputError, match="160,000 moves, but the limit is 100,000"):
        game(lambda x, a, b: (a, b), range(400), range(400), BOX)
