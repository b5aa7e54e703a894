import numpy as np
import pytest
from noisy import GAINS, SWITCHING, regulator

from hjpetsc import InputError, Problem, control, load, solve


@pytest.mark.parametrize(("dim", "size", "most"), [(1, 101, 2e-3), (2, 33, 3e-2)])
def test_a_regulator_whose_cost_switches(dim, size, most):
    solution = solve(regulator(dim=dim), size)
    report = solution.report
    assert solution.shape == (size,) * dim + (3,) and report["error_max"] < most
    assert report["estimate_trusted"] and 1 / 3 < report["error_estimate"] / report["error_max"] < 3


@pytest.mark.parametrize(("regimes", "rate"), [(2, 1e6), (12, 1.0), (7, 1e3)])
def test_many_regimes_and_fast_switches(regimes, rate):
    random = np.random.default_rng(regimes)
    switching = rate * random.random((regimes, regimes))
    switching -= np.diag(switching.sum(axis=1))
    report = solve(regulator(switching, 1 + random.random(regimes) / (1 + 4 * rate * regimes)), 101).report
    assert report["error_max"] < 2e-3 and not report["fallbacks"]


def test_rates_and_coefficients_may_be_fields():
    x = np.linspace(0, 1, 21)
    costs, leaving = np.stack([x, 2 - x], axis=1), 1 + x
    switching = [[lambda x: -1 - x[0], leaving], [0.5, -0.5]]
    problem = Problem(
        lambda p, u, x, cost: 0 * p[0] - cost,
        [(0, 1)],
        theta=1,
        faces="open",
        coefficients={"cost": costs},
        switching=switching,
    )
    matrices = np.eye(2) - np.array([[-leaving, leaving], [0.5 + 0 * x, -0.5 + 0 * x]]).transpose(2, 0, 1)
    assert solve(problem).gather() == pytest.approx(np.linalg.solve(matrices, costs[..., None])[..., 0], abs=1e-4)


def test_each_regime_has_its_own_control_and_bound():
    problem = control(
        lambda x, a: (a + 0 * x[0],),
        (-1, 0, 1),
        [(-1, 1)],
        cost=lambda x, a: (x[0] - (x[-1] - 0.5)) ** 2,
        discount=1,
        switching=[[-0.1, 0.1], [0.1, -0.1]],
        upper=lambda x: 0.3 + x[-1],
    )
    solution = solve(problem, 101)
    assert np.ravel(solution.controls([(0, 0), (0, 1)])).tolist() == [-1, 1]
    assert solution.gather()[:, 0].max() == pytest.approx(0.3) and solution.gather()[:, 1].max() > 0.5


@pytest.mark.parametrize("suffix", ["h5", "nc", "npy"])
def test_a_saved_solution_comes_back_with_its_regimes(tmp_path, suffix):
    even = np.linspace(-1, 1, 41)
    solution = solve(regulator(), axes=[even + 0.2 * (1 - even**2)])
    solution.save(tmp_path / f"u.{suffix}")
    loaded = load(tmp_path / f"u.{suffix}", regulator())
    assert np.array_equal(loaded.gather(), solution.gather())
    assert loaded.sample([(0.5, k) for k in range(3)]) == pytest.approx(GAINS / 4, abs=5e-3)
    assert solve(regulator(), 61, guess=loaded).report["error_max"] < 5e-3


def test_the_density_spends_the_chain_s_shares_in_the_regimes():
    mass = solve(regulator(epsilon=0.05), 41).density().gather("mass").sum(axis=0)
    assert mass.sum() == pytest.approx(1) and mass @ SWITCHING == pytest.approx(np.zeros(3), abs=1e-7)


@pytest.mark.parametrize(
    ("switching", "message"),
    [
        ([[-1, 1], [1, -0.5]], "row 1 sums to 0.5"),
        ([[1, -1], [1, -1]], "not negative"),
        ([[-1, 1, 0], [1, -1, 0]], "switching"),
    ],
)
def test_a_matrix_that_is_no_generator_is_refused(switching, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(lambda p, u, x: abs(p[0]) - 1, [(0, 1)], theta=1, switching=switching), 9)
