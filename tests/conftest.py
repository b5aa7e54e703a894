import ranks  # noqa: F401  (records the environment before any test starts MPI)
