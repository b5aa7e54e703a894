"""The bounds of the comparison principle, and data that is hard to start from."""

import itertools

import numpy as np
import pytest

from hjpetsc import Problem, Scheme, control, distance, eikonal, solve

SQUARE, UPWIND = [(-1, 1)] * 2, Scheme(base="upwind")
pytestmark = pytest.mark.filterwarnings("ignore:.*the motion can only leave")


def nodes(solution):
    return np.array(np.meshgrid(*solution.axes, indexing="ij"))


def pendulum(damping):
    return control(
        lambda x, a: (x[1], np.sin(x[0]) - damping * x[1] + a),
        np.linspace(-0.5, 0.5, 5),
        [(-np.pi, np.pi), (-4, 4)],
        cost=lambda x, a: x[0] ** 2 + 0.1 * x[1] ** 2 + 0.1 * a**2,
        discount=0.1,
        faces=["periodic", "open"],
    )


def cart(discount, cost):
    return control(lambda x, a: (x[1], a), (-1, 0, 1), [(-2, 2)] * 2, cost=cost, discount=discount)


def minima(u, depth):
    """The inner nodes that lie that far below their eight neighbours. A valley may run along a diagonal."""
    around = [np.roll(u, step, (0, 1)) for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]
    return (u < np.min(around, axis=0) - depth)[1:-1, 1:-1]


@pytest.mark.parametrize(
    ("problem", "shape"),
    [(pendulum(0.2), (60, 61)), (pendulum(0), (60, 61)), (cart(0.03, lambda x, a: x[0] ** 2 + 0.1 * a**2), (41, 41))],
    ids=["damped", "undamped", "cart"],
)
def test_a_cost_that_is_never_negative_gives_no_negative_value(problem, shape):
    solution = solve(problem, shape)
    u, base = solution.local(), solution.local("lf")
    assert u.min() > -1e-6 and u[shape[0] // 2, shape[1] // 2] < 1e-6
    assert not (minima(u, 0.01 * abs(u - base)) & ~minima(base, -1e-6)).any()


def test_a_cost_that_jumps_keeps_both_bounds():
    u = solve(cart(2, lambda x, a: 1.0 * (np.hypot(*x) > 0.5)), 41, UPWIND).local()
    assert u.min() > -1e-7 and 0.49 < u.max() < 0.5 + 1e-7


def test_the_limits_keep_the_order_at_a_smooth_minimum():
    def exact(x):
        return 1 - np.cos(x[0] - 0.13) * np.cos(x[1] + 0.21)

    def hamiltonian(p, u, x):
        slopes = np.sin(x[0] - 0.13) * np.cos(x[1] + 0.21), np.cos(x[0] - 0.13) * np.sin(x[1] + 0.21)
        return p[0] ** 2 + p[1] ** 2 - slopes[0] ** 2 - slopes[1] ** 2 - exact(x)

    problem = Problem(hamiltonian, SQUARE, exact, 1, exact=exact)
    coarse, fine = (solve(problem, count, UPWIND).report["error_max"] for count in (21, 81))
    assert np.log(coarse / fine) / np.log(4) > 1.8


@pytest.mark.parametrize("seed", range(3))
def test_no_time_is_below_the_distance_over_the_top_speed(seed):
    sources = np.random.default_rng(seed).uniform(-1, 1, (5, 2))
    solution = solve(eikonal(lambda x: 2 - (x[0] > 0.7), SQUARE, sources), 31)
    least = np.linalg.norm(nodes(solution).T[:, :, None] - sources, axis=-1).min(axis=-1).T / 2
    assert (solution.local() >= least - 1e-9).all()


def test_the_band_shrinks_with_the_grid():
    coarse, fine = (solve(eikonal(1.0, SQUARE, [(0, 0)]), count, UPWIND).report["width"] for count in (17, 65))
    assert fine == pytest.approx(coarse / 2, rel=0.05)


@pytest.mark.parametrize("shape", [lambda d: d, np.sign, lambda d: np.clip(d, -0.6, 0.6)])
def test_the_distance_within_a_thin_sheet(shape):
    exact = abs(np.indices((11, 41))[1] - 20.0) - 1.5
    assert solve(distance(shape(exact), [(0, 10), (0, 40)])).local() == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize(("half", "angle"), [(0.8, 0), (1.3, 0), (1.9, 0), (0.6, 0.3), (1.2, 0.7)])
def test_the_distance_within_a_narrow_gap(half, angle):
    x = np.indices((31, 41))
    exact = half - abs((x[0] - 15) * np.sin(angle) + (x[1] - 20.3) * np.cos(angle))
    error = solve(distance(exact, [(0, 30), (0, 40)])).local() - exact
    assert abs(error[8:-8, 12:-12]).max() < 0.1


def test_bounds_act_on_a_signed_distance_and_not_on_its_size():
    solution = solve(distance(lambda x: np.hypot(*x) - 0.5, SQUARE, lower=-0.1, upper=0.3), 41)
    assert solution.local() == pytest.approx(np.clip(np.hypot(*nodes(solution)) - 0.5, -0.1, 0.3), abs=0.005)


def test_the_nodes_around_a_late_source_keep_the_upper_bound():
    u = solve(eikonal(1.0, SQUARE, [(-0.5, 0), (0.83, 0.52)], start_times=[0, 0.49], upper=0.5), 21).local()
    assert u.max() == pytest.approx(0.5, abs=1e-9)


def test_a_source_on_a_periodic_axis_takes_the_upwind_base():
    solution = solve(eikonal(1.0, [(0, 1)] * 2, [(0.3, 0.4)], faces=["periodic", "open"]), (32, 33))
    x = nodes(solution)
    exact = np.min([np.hypot(x[0] - 0.3 - turn, x[1] - 0.4) for turn in (-1, 0, 1)], axis=0)
    assert solution.report["base"] == "upwind" and solution.local() == pytest.approx(exact, abs=1e-3)


def test_the_wealth_consumption_ratio_needs_no_guess():
    """H is undefined at u = 0. The values are from SciPy's solve_bvp."""
    rho, gamma, psi, reversion, noise = 0.024, 7.5, 1.5, 0.25, 0.0042
    power = (1 - gamma) / (1 - 1 / psi)

    def hamiltonian(p, u, x):
        rate = rho - (1 - 1 / psi) * (0.018 + x[0] - gamma * 0.027**2 / 2)
        return rate * u - 1 + reversion * x[0] * p[0] - (power - 1) * noise**2 / 2 * p[0] ** 2 / u

    solution = solve(Problem(hamiltonian, [(-0.03, 0.03)], epsilon=noise**2 / 2, faces="reflecting"), 101)
    assert solution.sample([-0.012, 0, 0.012]) == pytest.approx([51.3837, 52.1527, 52.9337], abs=0.01)


@pytest.mark.parametrize(
    ("rise", "root"),
    [(lambda u: np.log(u - 50), 51), (lambda u: -np.log(-u), -1), (lambda u: np.log(u / (1 - u)), 0.5)],
)
def test_an_h_that_is_defined_on_a_range_of_u_needs_no_guess(rise, root):
    problem = Problem(lambda p, u, x: rise(u) + x[0] * (p[0] - 1), [(-1, 1)], epsilon=1e-3, faces="reflecting")
    assert solve(problem, 101).sample([0]) == pytest.approx(root, abs=0.01)


def test_an_interrupt_stays_an_interrupt():
    def hamiltonian(p, u, x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(Problem(hamiltonian, SQUARE, theta=1), 9)
