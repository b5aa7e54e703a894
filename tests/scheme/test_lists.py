"""Branch and bound must find what trying every entry finds, and try few."""

import numpy as np
import pytest

from hjpetsc.scheme.compiling import can_compile
from hjpetsc.scheme.upwind import branching
from hjpetsc.scheme.upwind.lists import Lists, choose_best

NODES = 300
RANDOM = np.random.default_rng(0)
FIELDS = RANDOM.normal(size=(3, NODES))
FACTORS = {
    "numbers": lambda a, b: [a[0] + b[0] / 3, a[1] * b[1], -a @ a + b[0]],
    "drift": lambda a, b: [a[0] + FIELDS[0], a[1] + b[1] + FIELDS[1], FIELDS[2] - a @ a],
    "speed": lambda a, b: [a[0] * FIELDS[0] + b[0], (a[1] + b[1]) * FIELDS[1] + a[0], a[1] * FIELDS[2] + a[0] ** 3],
    "unshared": lambda a, b: [np.sin(FIELDS[0] + a[0]) if a[1] > 0.5 else a[0], a[1] + b[0], FIELDS[2] * b[1]],
    "forbidden": lambda a, b: [a[0], 0.0, -np.inf if a[0] > 0.7 else a[1] + b[0]],
}


def listed(kind, rows, width, sign):
    controls, responses = RANDOM.uniform(-1, 1, (rows, 2)), RANDOM.uniform(-1, 1, (width, 2))
    entries = [[f if np.ndim(f) else float(f) for f in FACTORS[kind](a, b)] for a in controls for b in responses]
    lists = Lists(2, NODES, np.inf)
    lists.add(entries, rows, width, sign)
    return lists, np.array([[f + np.zeros(NODES) for f in entry] for entry in entries])


def gains(factors, slopes):
    moves = factors[..., :2, :]
    return (moves * np.where(moves > 0, *slopes)).sum(axis=-2) + factors[..., 2, :]


@pytest.mark.parametrize("kind", FACTORS)
@pytest.mark.parametrize(("rows", "width", "sign"), [(301, 1, 1), (150, 1, -1), (45, 7, 1), (37, 4, -1), (1, 20, 1)])
def test_the_best_entry_is_found(kind, rows, width, sign, monkeypatch):
    if not can_compile():
        pytest.skip("needs Numba")
    monkeypatch.setattr(branching, "LEAF", 5)
    lists, factors = listed(kind, rows, width, sign)
    lists.compiled = True
    slopes = RANDOM.normal(size=(2, 2, NODES)) * 10 ** RANDOM.uniform(-2, 2, NODES)
    expected = sign * (sign * gains(factors, slopes)).reshape(rows, width, -1).min(axis=1).max(axis=0)
    assert gains(np.array(lists.best(slopes, slice(None))), slopes) == pytest.approx(expected, rel=1e-12, abs=1e-12)


def test_most_of_a_long_list_is_never_tried(monkeypatch):
    lists, tried, every = listed("drift", 8000, 1, 1)[0], [], branching._gains
    monkeypatch.setattr(branching, "_gains", lambda *given: (tried.append(len(given[-1])), every(*given)))
    for node in range(10):
        inputs = np.concatenate([np.tile(RANDOM.normal(size=2), 2), np.zeros(4)])
        choose_best(inputs, 2, node, (*lists.tables, np.empty(len(lists))))
    assert 0 < sum(tried) / 10 < 0.15 * len(lists)
