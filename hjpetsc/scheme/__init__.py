"""The mathematics, on one ghosted NumPy block at a time. No PETSc and no MPI."""
