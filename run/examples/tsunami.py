"""When a tsunami arrives, on a made-up ocean across the date line. Long waves run at the speed sqrt(g depth).

mpiexec -n 2 python run/examples/tsunami.py takes a few seconds, and writes tsunami.png and tsunami.geojson.
"""

import numpy as np
from mpi4py import MPI

import hjpetsc

EARTH, GRAVITY, HOUR = 6_371_000, 9.81, 3600
# Longitude, latitude, width in degrees and height in metres, above a plain 5,000 m deep.
RISES = [(120, 35, 18, 9000), (135, -28, 15, 9000), (-105, 45, 20, 9000), (-160, 20, 4, 7000), (-175, -15, 12, 4400)]


def speed(x):
    """In metres an hour. It is 0 on land and on the shelf, which makes them obstacles."""
    depth = 5000
    for lon, lat, width, height in RISES:
        depth = depth - height * np.exp(-((x[0] - lon % 360) ** 2 + (x[1] - lat) ** 2) / width**2)
    return HOUR * np.sqrt(GRAVITY * np.where(depth > 200, depth, 0))


problem = hjpetsc.eikonal(speed, box=[(120, 280), (-55, 60)], sources=[(145, 38)], sphere=EARTH, name="tsunami, hours")

if __name__ == "__main__":
    solution = hjpetsc.solve(problem, (241, 173))
    harbours = [(-125, 38), (-152, 16), (-82, -35), (-165, -40)]
    hours, rays = solution.sample(harbours), solution.paths(harbours)
    solution.save("tsunami.png", rays)
    solution.save_paths("tsunami.geojson", rays)
    if MPI.COMM_WORLD.rank == 0:
        print("hours to each harbour:", hours)
