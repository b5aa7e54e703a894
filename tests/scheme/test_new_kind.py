"""The kind of H that docs/architecture.md adds in one file gets all that the others have."""

import re

import numpy as np
import pytest
from ranks import ROOT

from hjpetsc import InputError, solve

BOX = [(-1, 1)] * 2


@pytest.fixture(scope="module")
def minkowski():
    (source,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL)
    exec(source, names := {"__name__": "builtins"})
    return names["minkowski"]


def test_it_is_traced_and_swept_and_has_paths(minkowski):
    pytest.importorskip("numba")
    problem = minkowski(2.0, 3, BOX, [(0, 0)], exact=lambda x: 2 * np.linalg.norm(x, 3, axis=0))
    solution = solve(problem, 41, options={"hj_base": "upwind", "hj_compile": True})
    report = solution.report
    assert report["flux"] == "traced" and report["error_max"] < 0.03
    assert all(entry["sweep_rounds"] and not entry["krylov_steps"] for entry in report["levels"])
    (path,) = solution.paths([(0.8, 0.4)])
    assert path[:, 0] == pytest.approx(2 * path[:, 1], abs=0.05) and tuple(path[-1]) == (0, 0)


def test_it_checks_its_coefficients(minkowski):
    with pytest.raises(InputError, match="cost must be positive"):
        solve(minkowski(lambda x: x[0], 3, BOX, [(0, 0)]), 11)
