"""The files of `releases.PROBLEMS`, as each release stored them. `run/compatibility` makes the archives."""

import json
import os
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from releases import PROBLEMS, SHAPE, SQUARE

from hjpetsc import InputError, eikonal, load, solve

ARCHIVES = sorted(Path(os.environ.get("HJPETSC_STORED", Path(__file__).with_name("stored"))).glob("*.tar.xz"))
# The grids are too coarse for some of the problems.
pytestmark = pytest.mark.filterwarnings("ignore::hjpetsc.SolveWarning")


def problems_in(path):
    with tarfile.open(path) as archive:
        return [name for name in archive.getnames() if "/" not in name]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    root = tmp_path_factory.mktemp("releases")
    for path in ARCHIVES:
        shutil.unpack_archive(path, root / path.name)
    return root


@pytest.fixture(params=[f"{path.name}/{name}" for path in ARCHIVES for name in problems_in(path)])
def folder(request, unpacked):
    return unpacked / request.param


def test_solutions_load_whole(folder):
    problem, fields = PROBLEMS[folder.name]()["problem"], np.load(folder / "fields.npz")
    text = (folder / "description.json").read_text()
    stored = json.loads(text, parse_constant=lambda _: None)
    for path in [folder / "u.h5", *folder.glob("u.nc")]:
        for solution in (load(path), load(path, problem)):
            assert solution.report == stored["report"]
            np.testing.assert_allclose(np.concatenate(solution.axes), np.concatenate(stored["axes"]), atol=1e-14)
            for name, values in fields.items():
                assert solution.gather(name).dtype == values.dtype
                np.testing.assert_array_equal(solution.gather(name), values)
    np.testing.assert_array_equal(load(folder / "u.npy", problem).gather(), fields["u"])


def test_checkpoints_resume(folder):
    """To the release's answer or to today's. A mixture of their stages may lie as far from either as they do."""
    arguments, released = PROBLEMS[folder.name](), np.load(folder / "fields.npz")["u"]
    reached = np.isfinite(released)
    size, change = np.ptp(released[reached]), np.abs(solve(**arguments).gather()[reached] - released[reached]).max()
    assert change < 0.2 * size
    for checkpoints in [folder / "finished", *folder.glob("stopped-*")]:
        stored = str(next(checkpoints.iterdir()))
        solution = solve(**arguments, options={"hj_checkpoint": checkpoints})
        assert solution.report["resumed_from"] == stored
        np.testing.assert_allclose(solution.gather(), released, rtol=0, atol=2 * change + 1e-5 * size)


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
@pytest.mark.parametrize(("speed", "second"), [(1.01, (0.41, -0.27)), (1.0, (0.42, -0.27))])
def test_the_allowance_for_other_times_near_sources_admits_no_other_problem(unpacked, archive, speed, second):
    checkpoints = unpacked / archive.name / "two-sources/finished"
    with pytest.raises(InputError, match="belongs to another problem"):
        solve(eikonal(speed, SQUARE, [(-0.52, 0.13), second]), SHAPE, options={"hj_checkpoint": checkpoints})
