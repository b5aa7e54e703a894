"""No discount: safe sets, reach-avoid sets, and states that cannot reach the target."""

import numpy as np
import pytest

from hjpetsc import Problem, control, game, solve, zermelo

TRACK, SQUARE = [(-1.5, 1.5), (-2.5, 2.5)], [(-1, 1)] * 2
RIVER = {"box": [(-2, 1), (-1, 1)], "faces": "open", "target": lambda x: np.hypot(*x) < 0.2501}
COMPASS = 2 * np.pi * np.arange(24) / 24


def nodes(solution):
    return np.array(np.meshgrid(*solution.axes, indexing="ij"))


def clearance(x):
    return 1 - abs(x[0])


CARS = {
    -1: control(lambda x, a: (x[1], a), (-1, 0, 1), TRACK, cost=0, lower=lambda x: -clearance(x)),
    1: Problem(lambda p, u, x: -x[1] * p[0] - abs(p[1]), TRACK, faces="open", upper=clearance),
}


@pytest.mark.parametrize("sign", CARS)
@pytest.mark.parametrize("count", [60, 61], ids=["no node at rest", "nodes at rest"])
def test_a_car_keeps_the_clearance_of_full_braking(sign, count):
    solution = solve(CARS[sign], count)
    x, u = nodes(solution), sign * solution.local()
    exact = np.minimum(clearance(x), 1 - abs(x[0] + x[1] * abs(x[1]) / 2))
    assert np.mean(u > 0) == pytest.approx(np.mean(exact > 0), abs=0.01)
    assert abs(u - exact)[exact > -0.2].max() < 0.08
    assert not solution.report["estimate_trusted"] and any("slide" in note for note in solution.report["notes"])


def test_a_guess_does_not_lead_to_another_solution():
    assert solve(CARS[1], 31, guess=-0.5).local() == pytest.approx(solve(CARS[1], 31).local(), abs=1e-4)


def test_two_aircraft():
    """hj_reachability's fifth-order scheme finds 0.26 of the states unsafe, on 101 x 79 x 100 nodes."""
    pytest.importorskip("numba")

    def hamiltonian(p, u, x):
        drift = 5 * p[0] * (np.cos(x[2]) - 1) + 5 * p[1] * np.sin(x[2])
        return abs(p[2]) - abs(p[0] * x[1] - p[1] * x[0] - p[2]) - drift

    box, faces = [(-6, 20), (-10, 10), (0, 2 * np.pi)], ["open", "open", "periodic"]
    problem = Problem(hamiltonian, box, faces=faces, upper=lambda x: np.hypot(x[0], x[1]) - 5)
    solution = solve(problem, (27, 21, 24))
    assert np.mean(solution.local() < 0) == pytest.approx(0.26, abs=0.02)
    assert not solution.report["estimate_trusted"]


def test_the_nearest_approach_in_a_strong_current():
    """The boat can head up to 30 degrees off the current."""
    boat = control(
        lambda x, a: (2 + np.cos(a), np.sin(a)), COMPASS, [(-2, 1), (-1.5, 1.5)], cost=0, upper=lambda x: np.hypot(*x)
    )
    nearest = solve(boat, 41).sample([(-1.5, 0), (-1, 1), (0.5, 0)])
    assert nearest == pytest.approx([0, np.sqrt(2) * np.sin(np.pi / 12), 0.5], abs=0.03)


@pytest.mark.parametrize("gap", [0.3, -0.1], ids=["open", "closed"])
def test_a_goal_behind_a_wall_is_reached_only_through_a_gap(gap):
    def wall(x):
        return np.minimum(0.2 - abs(x[0]), abs(x[1]) - gap)

    def goal(x):
        return np.maximum(np.hypot(x[0] - 0.6, x[1]) - 0.2, wall(x))

    solution = solve(Problem(lambda p, u, x: np.hypot(*p), SQUARE, faces="open", lower=wall, upper=goal), 41)
    assert solution.sample((-0.6, 0.5)) == pytest.approx(max(-0.2, -gap), abs=0.01)


@pytest.mark.parametrize(
    "problem",
    [
        control(lambda x, a: (x[0] + a,), (-1, 0, 1), [(-2, 2)], target=lambda x: abs(x[0]) < 0.1001),
        game(lambda x, a, b: (b * x[0] + a,), (-1, 1), (-1, 1), [(-2, 2)], target=lambda x: abs(x[0]) < 0.1001),
    ],
    ids=["control", "game"],
)
def test_states_beyond_return_are_inf(problem):
    solution = solve(problem, 41)
    size, u = abs(solution.axes[0]), solution.local()
    near = (size > 0.1) & (size < 0.81)
    assert u[near] == pytest.approx(np.log(0.9 / (1 - size[near])), abs=0.08)
    assert np.array_equal(np.isinf(u), size > 0.999) and solution.report["unreachable_nodes"] == 22


def test_a_current_outruns_the_boat_though_none_of_its_components_does():
    solution = solve(zermelo([0.9, 0.9], SQUARE, target=lambda x: np.hypot(*x) < 0.3), 31)
    upstream, downstream = solution.sample([(-0.8, -0.8), (0.8, 0.8)])
    assert upstream == pytest.approx((0.8 * 2**0.5 - 0.3) / (1 + 0.9 * 2**0.5), abs=0.04) and downstream == np.inf


def river_flux(minus, plus, u, x):
    moves = np.array([2 + np.cos(COMPASS), np.sin(COMPASS)]).T
    return (np.maximum(-moves, 0) @ minus - np.maximum(moves, 0) @ plus).max(axis=0) - 1


def untraced_river(p, u, x):
    p = np.frombuffer(p.tobytes()).reshape(p.shape)
    return river_flux(p, p, u, x)


@pytest.mark.parametrize(
    "problem",
    [
        control(lambda x, a: (2 + np.cos(a), np.sin(a)), COMPASS, **RIVER),
        Problem(untraced_river, flux=river_flux, **RIVER),
    ],
    ids=["moves", "own flux"],
)
def test_a_boat_downstream_of_its_target_never_arrives(problem):
    solution = solve(problem, (37, 25))
    upstream = [np.roots([3, 4 * x - 0.5, x * x + y * y - 0.25**2]).min() for x, y in ((-1.5, 0), (-1.5, 0.5))]
    assert solution.sample([(-1.5, 0), (-1.5, 0.5)]) == pytest.approx(upstream, abs=0.03)
    assert np.isinf(solution.sample([(0.6, 0), (-0.2, 0.8)])).all()
    assert solution.report["unreachable_nodes"] == np.isinf(solution.local()).sum()
