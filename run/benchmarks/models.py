"""Gridded models that hjpetsc and its peers both solve."""

import numpy as np


def layered(n):
    """Wavy layers on the unit cube, each faster than the one above."""
    x, y, z = np.ix_(*[np.linspace(0, 1, n)] * 3)
    return 1.5 + 0.5 * np.floor(6 * (z + 0.05 + 0.05 * np.sin(6 * x) * np.cos(5 * y)))


def labyrinth(rooms, pitch):
    """A depth-first maze with walls one node thick. The speed is 1 in its passages."""
    random, speed = np.random.default_rng(0), np.zeros((rooms * pitch + 1,) * 2)
    unvisited = np.pad(np.ones((rooms, rooms), bool), 1)
    ways, stack = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)]), [np.array((1, 1))]
    while stack:
        unvisited[tuple(stack[-1])] = False
        doors = [room for room in stack[-1] + ways if unvisited[tuple(room)]]
        if doors:
            stack.append(random.choice(doors))
            first, last = np.sort(stack[-2:], axis=0) * pitch
            speed[tuple(map(slice, first - pitch + 1, last))] = 1.0
        else:
            stack.pop()
    return speed


def ball(n, dim):
    """On (-1, 1)^dim: a level-set function of a ball that is no distance, and the signed distance."""
    x = np.array(np.meshgrid(*[np.linspace(-1, 1, n)] * dim, indexing="ij"))
    radius = np.linalg.norm(x, axis=0)
    return (radius**2 - 0.53**2) * np.exp(x[0] + x[1] / 2), radius - 0.53


SHOT = (0.25, 0.125)


def gradient(n):
    """On the unit square: a speed that rises linearly along a slant, and the exact times from `SHOT`."""
    x, y = np.ix_(*[np.linspace(0, 1, n)] * 2)
    speed, at_shot, slope = 2 + 0.3 * x + y, 2 + 0.3 * SHOT[0] + SHOT[1], np.hypot(0.3, 1)
    exact = 2 * np.arcsinh(slope * np.hypot(x - SHOT[0], y - SHOT[1]) / (2 * np.sqrt(speed * at_shot))) / slope
    return speed, exact
