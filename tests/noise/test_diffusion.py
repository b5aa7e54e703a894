"""Diffusion that is correlated, chosen or nonlinear, and slopes on reflecting faces."""

import numpy as np
import pytest
from noisy import chosen_correlation, correlated, merton, nodes, sloped

from hjpetsc import InputError, Problem, Scheme, SolveWarning, control, game, solve

SQUARE = [(-1, 1)] * 2
RISING, FALLING = np.array([[0.1, 0.08], [0.08, 0.1]]), np.array([[0.4, -0.18], [-0.18, 0.1]])
SOLID = np.array([[0.2, 0.08, -0.05], [0.08, 0.15, 0.04], [-0.05, 0.04, 0.1]])


@pytest.mark.parametrize(
    ("problem", "size", "most"),
    [
        (correlated(RISING), 33, 1e-3),
        (correlated(FALLING), 33, 3e-3),
        (correlated(SOLID), 13, 1e-2),
        (chosen_correlation(), 33, 2e-3),
        (merton(), 101, 0.3),
        (sloped(), 17, 1e-3),
    ],
)
def test_the_order_is_two(problem, size, most):
    coarse, fine = (solve(problem, n).report for n in (size, 2 * size - 1))
    assert fine["error_max"] < min(most, coarse["error_max"] / 2.8)
    assert fine["monotone"]


def test_a_graded_grid_keeps_the_cross_derivative():
    def error(n):
        even = np.linspace(-1, 1, n)
        return solve(correlated(RISING), axes=[even + 0.15 * (1 - even**2), even]).report["error_mean"]

    assert error(65) < min(3e-4, error(33) / 2.8)


def test_only_cross_terms_widen_the_stencil():
    assert [solve(correlated(each), 17).report["stencil"] for each in (RISING, np.diag([0.1, 0.2]))] == ["box", "star"]


@pytest.mark.filterwarnings("ignore:the grid does not resolve")
def test_the_base_keeps_a_peak_of_cost_positive():
    def hamiltonian(p, u, x):
        return 0.3 * p[0] - (np.hypot(*x) < 0.01)

    u = solve(Problem(hamiltonian, SQUARE, theta=1, diffusion=FALLING), 21, Scheme("lf", base="upwind")).gather()
    assert u.min() > -1e-7 * u.max() and u.max() > 0


def test_a_correlation_beyond_the_stencil_is_reported_and_not_trusted():
    with pytest.warns(SolveWarning, match="too strongly correlated"):
        report = solve(correlated(np.outer([0.5, 0.07], [0.5, 0.07])), 65).report
    assert not report["estimate_trusted"]


@pytest.mark.parametrize("chooser", ["control", "disturbance"])
def test_the_noise_is_chosen_by_the_sign_of_the_curvature(chooser):
    sign, keywords = 1 if chooser == "control" else -1, {"faces": "dirichlet"}
    if chooser == "control":
        keywords |= {"cost": lambda x, a: x[0], "diffusion": lambda x, a: [[a]]}
        problem = control(lambda x, a: (0 * x[0],), (0.5, 2), [(-1, 1)], **keywords)
    else:
        keywords |= {"cost": lambda x, a, b: -x[0], "diffusion": lambda x, a, b: [[b]]}
        problem = game(lambda x, a, b: (0 * x[0],), (0,), (0.5, 2), [(-1, 1)], **keywords)
    solution = solve(problem, 101)
    x = solution.axes[0]
    exact = -np.where(x > 0, 1 / 12, 1 / 3) * x**3 + 5 / 24 * x - 1 / 8
    assert solution.gather() == pytest.approx(sign * exact, abs=1e-4)
    chosen = solution.controls if chooser == "control" else solution.disturbances
    assert np.ravel(chosen([[-0.5], [0.5]])).tolist() == [0.5, 2]


def test_q_gives_the_same_as_epsilon_under_a_bound():
    def cost(x):
        return np.cos(3 * x[0]) + x[1]

    shared = {"box": SQUARE, "theta": 1, "upper": 0.4}
    linear = Problem(lambda p, u, x: 0.2 * p[0] - cost(x), epsilon=[0.1, 0.3], **shared)
    curved = Problem(lambda p, u, x, q: 0.2 * p[0] - 0.1 * q[0] - 0.3 * q[1] - cost(x), second_order=True, **shared)
    first, second = (solve(each, 33, Scheme(base="upwind")).gather() for each in (linear, curved))
    assert first.max() == pytest.approx(0.4) and second == pytest.approx(first, abs=2e-3)


def test_the_estimate_is_trusted_and_right():
    solution = solve(correlated(RISING), 65)
    report = solution.report
    assert report["estimate_trusted"] and 1 / 3 < report["error_estimate"] / report["error_max"] < 3
    assert nodes(solution).shape == (2, 65, 65)


def flat(p, u, x, **_):
    return p[0] - 1


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Problem(flat, SQUARE, diffusion=lambda x: [[1, 2 * x[0]], [2 * x[0], 1]]), "semi-definite.* x = "),
        (lambda: Problem(flat, SQUARE, diffusion=[[1, 0, 0]] * 3), "diffusion"),
        (lambda: Problem(flat, SQUARE, epsilon=[[1, 0.5], [0.5, 1]]), "diffusion"),
        (lambda: Problem(lambda p, u, x, q: q[1] - 1, SQUARE, theta=1, second_order=True), r"rise.* q\[1\]"),
        (lambda: Problem(flat, SQUARE, theta=1, faces="periodic", ergodic=True), "ergodic.*theta"),
        (lambda: control(lambda x, a: x, (1, -1), SQUARE, discount=1, diffusion=lambda x, a: a * np.eye(2)), "for -1"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        solve(attempt(), 9)


def test_lf_is_refused_by_name():
    with pytest.raises(InputError, match="cross terms needs the upwind base"):
        solve(correlated(RISING), 9, Scheme(order=3))


def test_correlated_noise_does_not_leak_through_a_thin_wall():
    """The diffusion needs steps of two nodes along axis 0."""
    wall = np.indices((21, 21))[0] == 10
    diffusion, box = [[0.41, 0.2], [0.2, 0.11]], [(-1, 1)] * 2
    problem = Problem(lambda p, u, x: 0 * u, box, lambda x: 1.0 * (x[0] < 0), 1, obstacle=wall, diffusion=diffusion)
    u = solve(problem).gather()
    assert u[:10].min() > 0.01 and abs(u[11:]).max() < 1e-7


def test_a_given_slope_keeps_second_order_under_a_drift():
    def exact(x):
        return np.exp(x[0])

    def slope(x):
        return (2 * x[0] - 1) * exact(x)

    problem = Problem(
        lambda p, u, x: p[0] - 1.5 * exact(x),
        [(0, 1)],
        theta=1,
        epsilon=0.5,
        faces="reflecting",
        slope=slope,
        exact=exact,
    )
    coarse, fine = (solve(problem, count, Scheme(base="upwind")).report["error_max"] for count in (41, 161))
    assert np.log(coarse / fine) / np.log(4) > 1.7
