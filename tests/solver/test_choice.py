import sys
from dataclasses import replace

import numpy as np
import pytest
from ranks import ROOT

from hjpetsc import Problem, Scheme, eikonal, example, solve

UNIT = [(0, 1)] * 2


@pytest.fixture
def benchmark_modules(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT / "run/benchmarks")])


def left_open(name):
    return replace(example(name), scheme_defaults={})


@pytest.mark.parametrize(
    "name", ["paper-1d-1", "paper-2d-1", "paper-2d-2", "paper-2d-3", "point-source", "anisotropic", "point-source-3d"]
)
def test_smooth_solutions_get_lf_and_its_answer(name):
    nodes = 21 if name.endswith("3d") else 50
    chosen, forced = (solve(left_open(name), nodes, Scheme(base=base)) for base in (None, "lf"))
    assert "u is smooth" in chosen.report["base_reason"] and np.array_equal(chosen.local(), forced.local())


@pytest.mark.parametrize(
    ("problem", "scheme", "base", "reason"),
    [
        (example("distance"), None, "upwind", "kinks"),
        (example("overshoot"), None, "upwind", "kinks or layers"),
        (left_open("paper-1d-2"), None, "upwind", "kinks"),
        (eikonal(1.0, UNIT, [(0, 0), (1, 1)]), None, "upwind", "several sources"),
        (eikonal(lambda x: 1 + (x[0] > 0.51), UNIT, [(0, 0)]), None, "upwind", "jumps"),
        (example("paper-1d-2"), None, "lf", "gamma"),
        (example("paper-1d-2"), Scheme(base="upwind"), "upwind", "as given"),
        (example("distance"), Scheme(order=3), "lf", "order 3"),
        *((example("distance"), Scheme(name), "lf", name) for name in ("lf", "moment", "limiter")),
    ],
)
def test_the_choice_and_its_reason(problem, scheme, base, reason):
    report = solve(problem, 40, scheme).report
    assert report["base"] == base and reason in report["base_reason"]
    assert isinstance(report["gamma"], float) and report["stages"][0]["name"] == "lf"


@pytest.mark.parametrize("name", ["distance", "point-source"])
def test_neither_a_guess_nor_the_solver_s_options_change_the_choice(name):
    usual = solve(example(name), 70)
    for given in ({"guess": usual}, {"options": {"hj_sequence": False}}, {"options": {"pc_type": "lu"}}):
        other = solve(example(name), 70, **given)
        assert other.report["base"] == usual.report["base"]
        assert other.local() == pytest.approx(usual.local(), abs=1e-6)


def test_upwinding_is_second_order_across_smooth_extrema():
    coarse, fine = (solve(left_open("paper-2d-3"), n, Scheme(base="upwind")).report["error_mean"] for n in (30, 60))
    assert coarse > 3.4 * fine


def test_upwinding_does_not_depend_on_units():
    def scaled(length, height):
        def hamiltonian(p, u, x):
            return abs(p[0] * length / height - 0.3) - abs(p[1] * length / height) - x[1] / length + u / height

        return solve(Problem(hamiltonian, [(-length, length)] * 2), (15, 18), Scheme(base="upwind")).local() / height

    assert scaled(1e4, 1e-3) == pytest.approx(scaled(1, 1), abs=1e-6)


@pytest.mark.parametrize(
    ("family", "forms"),
    [(name, ["ready-made", "bare"]) for name in ("control", "games")]
    + [(name, ["ready-made"]) for name in ("voronoi", "obstacles")],
)
def test_random_rough_problems_beat_textbook_upwinding(family, forms, benchmark_modules):
    pytest.importorskip("numba")
    from rough import trial

    results = [each for seed in range(3) for each in trial(family, seed, 257, forms[: 2 if seed == 2 else 1]).values()]
    for result in results:
        assert result["ratio"] < 0.7 and not result["fallbacks"]
        assert result["largest over estimate"] < 3
    # Where an answer is nearly exact, the error that shows is that of the reference.
    assert 1 / 3 < np.median([result["mean over estimate"] for result in results]) < 3


def test_the_correction_reaches_the_nodes_beside_data_that_is_not_attained(benchmark_modules):
    pytest.importorskip("numba")
    import families
    import textbook

    case = families.draw("control", 17)
    solution, truth = solve(case.problem(), 65), textbook.solve(case, 257)[::4, ::4]
    assert abs(solution.local() - truth).max() < 0.6 * abs(solution.local("lf") - truth).max()


def test_the_estimate_counts_a_correction_that_overshoots_beside_the_data(benchmark_modules):
    pytest.importorskip("numba")
    from rough import trial

    assert trial("games", 3008, 257, ["ready-made"])["ready-made"]["largest over estimate"] < 3


def test_newton_does_not_circle_round_a_dip_that_the_search_for_the_flux_missed(benchmark_modules):
    from families import draw

    game = draw("games", 2087)
    bare = solve(game.bare_problem(), 33)
    assert bare.report["base"] == "upwind" and not bare.report["fallbacks"]
    assert np.abs(bare.local() - solve(game.problem(), 33).local()).mean() < 1e-3
