"""The states from which a car can keep between two walls for ever, whatever the wind does.

The state is the car's place and speed. With no cost and no discount, u is the deepest that the car must come to go
into a wall, so it is safe where u < 0. It takes about a second, and writes safe_set.png.
"""

import numpy as np
from mpi4py import MPI

import hjpetsc

problem = hjpetsc.game(
    dynamics=lambda x, pedal, wind: (x[1], pedal + wind),
    controls=(-1, 0, 1),
    disturbances=(-0.2, 0.2),
    box=[(-1.5, 1.5), (-2.5, 2.5)],
    cost=0,
    lower=lambda x: abs(x[0]) - 1,
)

if __name__ == "__main__":
    solution = hjpetsc.solve(problem, 81)
    speeds = np.linspace(0, 2, 201)
    safe = solution.sample([(0, speed) for speed in speeds]) < 0
    solution.save("safe_set.png")
    if MPI.COMM_WORLD.rank == 0:
        print(f"half way between the walls, the top safe speed is {speeds[safe].max():.2f}; exactly, {1.6**0.5:.2f}")
