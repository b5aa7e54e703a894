import pytest

from hjpetsc import ConvergenceError, Problem, Scheme, example, solve

SMOOTH = {
    "paper-1d-1": 400,
    "paper-2d-1": 120,
    "paper-2d-2": 120,
    "paper-2d-3": 120,
    "smooth-3d": 41,
    "point-source": 100,
    "point-source-3d": 36,
}


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("name", SMOOTH)
def test_the_estimate_is_close_on_smooth_problems(name, order):
    report = solve(example(name), SMOOTH[name], Scheme(order=order)).report
    assert 1 / 3 <= report["error_estimate"] / report["error_max"] <= 3


@pytest.mark.parametrize("name", ["paper-1d-2", "paper-2d-4", "distance", "double-integrator", "anisotropic"])
@pytest.mark.parametrize("nodes", [65, 100])
def test_elsewhere_it_is_close_or_flagged(name, nodes):
    report = solve(example(name), nodes).report
    close = 1 / 3 <= report["error_estimate"] / report["error_max"] <= 3
    assert close or not report["estimate_trusted"] or report["error_max"] < report["error_estimate"] < 1e-6
    assert report["estimate_trusted"] == (report["estimate_doubt"] is None)


def test_changes_that_do_not_shrink_are_not_trusted():
    """The data jumps along an inflow face, and the flow carries the jump across the box."""
    problem = Problem(lambda p, u, x: p[0] + 0.6 * p[1], [(0, 1)] * 2, lambda x: 1.0 * (x[1] > 0.3), theta=0.1)
    report = solve(problem, 65, Scheme(base="upwind")).report
    assert not report["estimate_trusted"] and "the observed order is" in report["estimate_doubt"]


def test_a_tolerance_replaces_the_grid():
    report = solve(example("point-source"), tolerance=5e-6).report
    assert report["tolerance_met"] and report["error_estimate"] <= 5e-6 and report["error_max"] <= 1e-5
    assert 100 < report["shape"][0] < 330 and len(report["refinements"]) > 1


def test_refinement_stops_at_its_limit():
    with pytest.raises(ConvergenceError, match="not met within 3000 nodes") as caught:
        solve(example("distance"), tolerance=1e-8, max_nodes=3000)
    assert caught.value.report["tolerance_met"] is False and 2000 < caught.value.solution.local().size <= 3000
