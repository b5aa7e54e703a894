"""Average costs and stationary densities."""

import numpy as np
import pytest
from noisy import average_cost, nodes

from hjpetsc import InputError, Problem, SolveWarning, control, solve


@pytest.mark.parametrize(("dim", "size"), [(1, 201), (2, 81)])
def test_a_regulator_s_average_cost_and_density(dim, size):
    solution = solve(average_cost(0.3, dim), size)
    squared, u, density = (nodes(solution) ** 2).sum(axis=0), solution.gather(), solution.density().gather()
    assert solution.report["ergodic_constant"] == pytest.approx(0.3 * dim, abs=5e-3)
    assert u.min() == 0 and np.abs(u - squared / 2)[squared < 3].max() < 0.02
    assert density.min() >= 0 and density == pytest.approx(
        np.exp(-squared / 0.6) / (0.6 * np.pi) ** (dim / 2), abs=0.04
    )


def test_the_average_cost_over_regimes_weighs_each_by_its_share():
    switching = [[-1, 1], [3, -3]]
    problem = Problem(
        lambda p, u, x: p[0] - x[-1], [(0, 1)], epsilon=0.1, faces="periodic", switching=switching, ergodic=True
    )
    assert solve(problem, 16).report["ergodic_constant"] == pytest.approx(0.25)


def test_the_density_has_the_covariance_that_correlated_noise_gives():
    matrix = np.array([[0.2, 0.12], [0.12, 0.15]])
    problem = Problem(
        lambda p, u, x: (x * p - x**2).sum(axis=0), [(-2.5, 2.5)] * 2, theta=1, diffusion=matrix, faces="reflecting"
    )
    solution = solve(problem, 81)
    x, mass = nodes(solution), solution.density().gather("mass")
    assert np.einsum("iab,jab,ab->ij", x, x, mass) == pytest.approx(matrix, abs=0.015)


def test_the_density_on_a_graded_grid_has_the_integral_one():
    axis = np.sinh(np.linspace(-1, 1, 101)) * 3 / np.sinh(1)
    density = solve(average_cost(), axes=[axis]).density().gather()
    assert np.diff(axis) @ (density[1:] + density[:-1]) / 2 == pytest.approx(1, abs=1e-4)
    assert density[50] == pytest.approx((0.4 * np.pi) ** -0.5, abs=0.03)


def test_two_wells_without_noise_have_no_unique_density():
    problem = control(
        lambda x, a: (a + 0 * x[0],), (-1, 0, 1), [(-2, 2)], cost=lambda x, a: (x[0] ** 2 - 1) ** 2, discount=1
    )
    with pytest.warns(SolveWarning, match="not unique"):
        mass = solve(problem, 41).density().gather("mass")
    assert mass[9:12].sum() + mass[29:32].sum() == pytest.approx(1)


def test_paths_that_all_end_have_no_density():
    with pytest.raises(InputError, match="every path ends"):
        solve(Problem(lambda p, u, x: p[0] - 1, [(0, 1)], epsilon=0.1), 33).density()
