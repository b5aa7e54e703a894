"""The distributed solve: DMDA levels, multigrid and the SNES stages."""
