"""Exact answers on a sphere of radius 1, from vectors in space."""

import numpy as np

WORLD = [(-180, 180), (-90, 90)]
# Boxes and shapes in steps of 6 degrees: with nodes on the poles and the date line twice, and at the cells' centres.
GRIDS = {"nodes": (WORLD, (61, 31)), "centres": ([(-177, 177), (-87, 87)], (60, 30))}
CELL = np.radians(6)


def nodes(solution):
    return np.array(np.meshgrid(*solution.axes, indexing="ij"))


def place(x):
    """With the three components last."""
    east, north = np.radians(x[0]), np.radians(x[1])
    return np.stack(np.broadcast_arrays(np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)), -1)


def components(vector, x):
    """Towards the east and the north."""
    return np.array([(place(way) * vector).sum(axis=-1) for way in ((x[0] + 90, 0 * x[1]), (x[0], x[1] + 90))])


def angle(one, other):
    return np.arctan2(np.linalg.norm(np.cross(one, other), axis=-1), (one * other).sum(axis=-1))


def arc(x, source):
    return angle(place(x), place(source))


def length(path):
    return arc(path[1:].T, path[:-1].T).sum()


def varying_speed(source):
    return lambda x: 1 / (1 + 0.5 * np.cos(arc(x, source)))


def varying_time(x, source):
    return arc(x, source) + 0.5 * np.sin(arc(x, source))


def current(x):
    """A rigid rotation that carries the water over both poles."""
    return components(0.5 * np.cross([1, 0, 0], place(x)), x)


def time_in_current(x, goal):
    """The first time at which the goal is within reach of the water that started at x."""
    (a, b, c), early, late = np.moveaxis(place(x), -1, 0), 0 * x[0], 0 * x[0] + np.pi
    for _ in range(40):
        time = (early + late) / 2
        cosine, sine = np.cos(time / 2), np.sin(time / 2)
        within = angle(np.stack([a, cosine * b - sine * c, sine * b + cosine * c], -1), place(goal)) <= time
        early, late = np.where(within, early, time), np.where(within, time, late)
    return late
