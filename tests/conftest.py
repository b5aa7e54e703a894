import pytest
import ranks  # noqa: F401  (records the environment before any test starts MPI)


@pytest.fixture(autouse=True)
def as_in_a_new_process():
    """Earlier marches decide whether Numba is used, which must not depend on the order of the tests."""
    from hjpetsc.levels.sweeping import _marched

    _marched.clear()
