import numpy as np
import pytest

from hjpetsc import eikonal, example, solve

Y = np.tile(np.linspace(1, 2, 81), (81, 1))


@pytest.mark.parametrize("compiled", [True, False])
def test_a_smooth_array_is_marched_as_accurately_as_lf_solves_it(compiled):
    pytest.importorskip("numba")
    smooth = example("point-source")
    problem = eikonal(Y, smooth.box, smooth.sources, exact=smooth.exact)
    marched, on_lf = (solve(problem, options=each).report for each in ({"hj_compile": compiled}, {"hj_base": "lf"}))
    assert marched["base"] == "upwind" and marched["error_mean"] <= on_lf["error_mean"]
    assert marched["error_max"] <= min(1.1 * on_lf["error_max"], marched["error_estimate"])
    assert marched["error_estimate"] <= 3 * marched["error_max"]
