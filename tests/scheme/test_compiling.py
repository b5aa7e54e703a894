"""Numba's cache only saves time, so no state of it may end a solve."""

import errno
import os

import numpy as np
import pytest

from hjpetsc.scheme import compiling

numba = pytest.importorskip("numba")


@compiling.formula
def double(values):
    for k in range(values.size):
        values[k] *= 2


@pytest.fixture
def fresh_run(tmp_path, monkeypatch):
    """Runs the loop as a new process would, and says whether the code came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert compiling.can_compile()

    def run():
        values, made = np.ones(3), compiling._compiled.__wrapped__(double, ())
        with monkeypatch.context() as patch:
            patch.setattr(compiling, "_compiled", lambda *_: made)
            compiling.run_compiled(double, values)
        assert values.tolist() == [2, 2, 2]
        return bool(made[0].stats.cache_hits)

    return run


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_a_damaged_cache_is_written_again(fresh_run, tmp_path, suffix):
    assert [fresh_run(), fresh_run()] == [False, True]
    for path in tmp_path.rglob(f"*.{suffix}"):
        os.truncate(path, 60)
    assert [fresh_run(), fresh_run(), fresh_run()][::2] == [False, True]


def test_a_full_cache_is_done_without(fresh_run, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "_open_for_write", full)
    assert [fresh_run(), fresh_run()] == [False, False]
