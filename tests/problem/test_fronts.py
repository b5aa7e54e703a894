import numpy as np
import pytest

from hjpetsc import InputError, Problem, Scheme, SolveWarning, anisotropic_eikonal, eikonal, example, solve, zermelo

UNIT = [(0, 1), (0, 1)]


def mesh(solution):
    return np.array(np.meshgrid(*solution.axes, indexing="ij"))


def distance(x, point):
    return np.sqrt(sum((along - c) ** 2 for along, c in zip(x, point, strict=True)))


def test_a_point_source_between_nodes_is_second_order():
    coarse, fine = (solve(example("point-source"), n).report["error_max"] for n in (100, 200))
    assert coarse <= 2e-5 and np.log2(coarse / fine) >= 1.8


def test_a_point_source_is_third_order_on_request():
    assert solve(example("point-source"), 200, Scheme(order=3)).report["error_max"] <= 3e-7


def test_a_linear_gradient_in_three_dimensions_is_second_order():
    coarse, fine = (solve(example("point-source-3d"), n).report["error_max"] for n in (20, 40))
    assert np.log2(coarse / fine) >= 1.8


def test_a_source_in_one_dimension():
    problem = eikonal(lambda x: x[0], [(1, 2)], [1.37], exact=lambda x: abs(np.log(x[0] / 1.37)))
    assert solve(problem, 101).report["error_max"] < 2e-5


@pytest.mark.filterwarnings("ignore:the full correction did not converge")
@pytest.mark.parametrize("kind", ["patch", "random"])
@pytest.mark.parametrize("source", [(0.5, 0.5), (0.03, 0.41)])
def test_hard_speeds_give_positive_times(kind, source):
    speed = np.ones((65, 65))
    speed[:5, 28:36] = 0.04
    if kind == "random":
        speed = np.random.default_rng(5).uniform(0.01, 1, (65, 65))
    solution = solve(eikonal(speed, UNIT, [source]))
    times, straight = solution.local(), distance(mesh(solution), source)
    assert np.isfinite(times).all() and (times[straight > 0] > 0).all() and (times > straight - 1 / 64).all()


def test_sources_in_the_corners_give_mirror_images():
    first = solve(eikonal(2.0, UNIT, [(0, 0)]), (31, 24))
    assert first.local() == pytest.approx(distance(mesh(first), (0, 0)) / 2, abs=1e-7) and first.local()[0, 0] == 0
    for corner, axes in (((1, 0), 0), ((0, 1), 1), ((1, 1), (0, 1))):
        assert np.flip(solve(eikonal(2.0, UNIT, [corner]), (31, 24)).local(), axes) == pytest.approx(
            first.local(), abs=1e-7
        )


def test_moving_the_source_within_a_cell_moves_the_field():
    for source in ((0.5, 0.5), (0.5 + 0.37 / 40, 0.5)):
        solution = solve(eikonal(1.0, UNIT, [source]), 41)
        assert solution.local() == pytest.approx(distance(mesh(solution), source), abs=1e-7)


def test_several_sources_give_the_nearest_one_s_time():
    sources = [(0.2, 0.3), (0.81, 0.52), (0.4, 1.0)]
    solution = solve(eikonal(1.0, UNIT, sources), 101)
    errors = np.abs(solution.local() - np.min([distance(mesh(solution), s) for s in sources], axis=0))
    assert errors.max() < 0.01 and errors.mean() < 3e-4


def test_a_front_goes_round_a_periodic_axis():
    solution = solve(eikonal(1.0, UNIT, [(0.02, 0.4)], faces=["periodic", "open"]), (83, 60))
    x = mesh(solution)
    errors = np.abs(solution.local() - np.minimum(distance(x, (0.02, 0.4)), distance(x, (1.02, 0.4))))
    assert solution.axes[0][-1] == pytest.approx(82 / 83) and errors.max() < 0.01 and errors.mean() < 5e-4


@pytest.mark.parametrize("nodes", [41, 60])
def test_an_obstacle_a_zero_speed_and_a_mask_give_one_answer(nodes):
    speed = np.add.outer(np.linspace(1, 2, 41), np.zeros(41))
    block = np.zeros((41, 41), bool)
    block[15:22, 10:30] = True
    zero, masked, obstacle = (
        solve(eikonal(given, UNIT, [(0.1, 0.5)], **more), nodes).local()
        for given, more in (
            (speed * ~block, {}),
            (np.ma.array(np.where(block, np.nan, speed), mask=block), {}),
            (speed, {"obstacle": block}),
        )
    )
    assert np.array_equal(zero, masked) and zero == pytest.approx(obstacle, abs=1e-6 if nodes == 41 else 1e-3)
    assert nodes != 41 or np.array_equal(np.isinf(zero), block)


@pytest.mark.parametrize("value", [np.nan, -1.0, np.inf])
def test_a_bad_speed_is_refused_with_its_position(value):
    speed = np.ones((11, 21))
    speed[3, 16] = value
    with pytest.raises(InputError, match=r"speed must be finite and not negative.*\[3, 16\], x = \(0.3, 0.8\)"):
        solve(eikonal(speed, UNIT, [(0.5, 0.5)]))


@pytest.mark.parametrize("order", [2, 3])
def test_walls_gaps_and_rooms(order):
    wall = np.zeros((65, 65), bool)
    wall[33] = True
    blocked = solve(eikonal(1.0, UNIT, [(0.2, 0.2)], obstacle=wall), scheme=Scheme(order=order))
    assert np.isinf(blocked.local()[33:]).all() and blocked.report["unreachable_nodes"] == 31 * 65
    assert blocked.local()[:33] == pytest.approx(distance(mesh(blocked), (0.2, 0.2))[:33], abs=1e-6)
    wall[33, 48:51] = False
    wall[45:56, 5:16] = True
    wall[46:55, 6:15] = False
    opened = solve(eikonal(1.0, UNIT, [(0.2, 0.2)], obstacle=wall), scheme=Scheme(order=order))
    door = (33 / 64, 48 / 64)
    assert opened.local()[64, 40] == pytest.approx(distance(door, (0.2, 0.2)) + distance(door, (1, 40 / 64)), rel=0.05)
    assert np.isinf(opened.local()[46:55, 6:15]).all() and opened.report["unreachable_nodes"] == 81


@pytest.mark.parametrize("order", [2, 3])
def test_nothing_reaches_across_a_thin_target(order):
    def slowness(x):
        return np.where(x[0] < 0.5, 1.0, 30.0)

    problem = eikonal(
        lambda x: 1 / slowness(x),
        UNIT,
        target=lambda x: abs(x[0] - 0.5) < 1e-9,
        exact=lambda x: abs(x[0] - 0.5) * slowness(x),
    )
    assert solve(problem, 41, Scheme(order=order)).report["error_max"] < 1e-6


def test_arrays_come_back_untransposed():
    plane = lambda x: x[0] + 2 * x[1]  # noqa: E731
    solution = solve(Problem(lambda p, u, x: np.hypot(*p) - np.sqrt(5), [(0, 1), (0, 5)], plane), (17, 33))
    assert solution.gather() == pytest.approx(plane(mesh(solution)), abs=1e-6)


def test_every_form_of_an_array_gives_the_same_answer(tmp_path):
    speed = np.random.default_rng(2).integers(20, 25, (15, 18))
    np.save(tmp_path / "speed.npy", np.asfortranarray(speed.astype(">f4")))
    np.savetxt(tmp_path / "speed.txt", speed)
    strided = np.repeat(speed, 2, axis=1)[:, ::2]
    forms = [speed.astype(float), speed.astype(">i2"), strided, speed.tolist(), *tmp_path.iterdir()]
    first, *others = (solve(eikonal(form, UNIT, [(0.3, 0.3)]), (25, 27)).local() for form in forms)
    assert all(np.array_equal(other, first) for other in others)


def test_cell_values_are_recognised():
    with pytest.raises(InputError, match="one short.*cell values"):
        solve(eikonal(np.ones((16, 32)), UNIT, [(0.5, 0.5)]), (17, 33))


def test_strong_anisotropy():
    problem = Problem(
        lambda p, u, x: np.sqrt(p[0] ** 2 + 100 * p[1] ** 2) - 1,
        [(-1, 1)] * 2,
        exact=lambda x: np.minimum(1 - abs(x[0]), (1 - abs(x[1])) / 10),
    )
    report = solve(problem, 129).report
    assert report["error_max"] < 0.01 and report["error_mean"] < 1e-4


def test_a_rotated_tensor_is_exact_and_may_be_a_function():
    assert solve(example("anisotropic"), 40).report["error_max"] < 1e-6
    problem = anisotropic_eikonal(
        lambda x: [[x[1] ** 2, 0], [0, x[1] ** 2]],
        [(-0.5, 0.5), (1, 2)],
        [(0, 1.5)],
        exact=example("point-source").exact,
    )
    assert solve(problem, 50).report["error_max"] < 1e-4
    with pytest.raises(InputError, match="positive definite"):
        solve(anisotropic_eikonal([[1, 2], [2, 1]], UNIT, [(0.5, 0.5)]), 20)


def test_a_vessel_in_a_uniform_current():
    solution = solve(zermelo((0.5, 0.0), [(-1, 1)] * 2, [(0, 0)]), 41)
    assert solution.sample([(-0.9, 0), (0.9, 0), (0, 0.9)]) == pytest.approx([0.6, 1.8, 0.9 / np.sqrt(0.75)], abs=1e-6)
    with pytest.raises(InputError, match="current faster"):
        solve(zermelo((1.5, 0.0), UNIT, [(0.5, 0.5)]), 20)


def test_a_source_for_a_hamiltonian_that_is_no_ellipse():
    problem = Problem(
        lambda p, u, x: abs(p).sum(axis=0) - 1,
        UNIT,
        faces="open",
        sources=[(0.5, 0.51)],
        exact=lambda x: abs(x - [[0.5], [0.51]]).max(axis=0),
    )
    report = solve(problem, 65).report
    assert report["error_mean"] < 0.02 and "not factored" in report["notes"][-1]


def test_a_source_in_a_medium_much_slower_than_the_rest():
    def exact(x):
        return 2 * np.arcsinh(distance(x, (0.5, 0)) / (2 * np.sqrt(0.03 * (0.03 + x[1]))))

    report = solve(eikonal(lambda x: 0.03 + x[1], UNIT, [(0.5, 0)], exact=exact), 129).report
    assert report["error_max"] < 0.05 and not report["fallbacks"]


def test_scattered_obstacles_need_no_fallback():
    specks = np.random.default_rng(1).random((65, 65)) < 0.1
    specks[31:34, 31:34] = False
    solution = solve(eikonal(1.0, UNIT, [(0.5, 0.5)], obstacle=specks))
    assert not solution.report["fallbacks"] and (solution.local() >= distance(mesh(solution), (0.5, 0.5)) - 0.01).all()


def test_a_narrow_slanted_corridor():
    solution = solve(eikonal(1.0, UNIT, [(0.1, 0.1)], obstacle=lambda x: abs(x[0] - x[1]) > 0.03), 50)
    assert solution.local().min() > 0 and 1 < solution.local()[-1, -1] / np.hypot(0.9, 0.9) < 1.16


def test_a_tiny_obstacle_does_not_spoil_the_estimate():
    report = solve(eikonal(1.0, UNIT, [(0.1, 0.1)], obstacle=lambda x: distance(x, (0.5, 0.5)) < 0.01), 33).report
    assert report["obstacle_nodes"] == 1 and report["error_estimate"] < 0.03


def test_an_obstacle_between_the_nodes_is_pointed_out_and_refined_for():
    problem = eikonal(1.0, UNIT, [(0.25, 0.5)], obstacle=lambda x: (abs(x[0] - 0.515) < 0.01) & (x[1] < 0.9))
    with pytest.warns(SolveWarning, match="holds no node"):
        assert solve(problem, 33).report["error_estimate"] is None
    with pytest.warns(SolveWarning, match="doubtful estimate"):
        assert solve(problem, tolerance=10).report["obstacle_nodes"] > 0


def test_a_transposed_array_is_pointed_out():
    with pytest.warns(SolveWarning, match="obstacle.*transposed"):
        solve(eikonal(np.ones((11, 9)), UNIT, [(0.5, 0.5)], obstacle=np.zeros((9, 11), bool)))
