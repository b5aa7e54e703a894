"""Isaacs's homicidal chauffeur: a fast car with a wide turning circle chases a nimble pedestrian.

The state is the pedestrian's place as the driver sees it, with y ahead. u is the discounted time until capture.
A pedestrian who leaves the box has escaped, which is worth as much as a chase without end.
It takes about a second, and writes chauffeur.png.
"""

import numpy as np
from mpi4py import MPI

import hjpetsc

WALKING, TURNING_RADIUS, REACH, DISCOUNT = 0.3, 1.0, 0.4, 0.1


def caught(x):
    return np.hypot(*x) <= REACH


problem = hjpetsc.game(
    dynamics=lambda x, wheel, heading: (
        WALKING * np.sin(heading) - wheel * x[1] / TURNING_RADIUS,
        WALKING * np.cos(heading) + wheel * x[0] / TURNING_RADIUS - 1,
    ),
    controls=(-1, 0, 1),
    disturbances=2 * np.pi * np.arange(8) / 8,
    box=[(-4, 4), (-4, 4)],
    discount=DISCOUNT,
    target=caught,
    faces="dirichlet",
    boundary=lambda x: np.where(caught(x), 0, 1 / DISCOUNT),
)

if __name__ == "__main__":
    solution = hjpetsc.solve(problem, 81)
    wheel = solution.controls([(1.5, 2.5), (0.9, 0.1)])
    solution.save("chauffeur.png")
    if MPI.COMM_WORLD.rank == 0:
        print("the wheel, with the pedestrian far ahead on the right, and close by on the right:", wheel)
