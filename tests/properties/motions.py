"""Random ways to move. Each gives the part of H that holds the slopes, which is 0 at p = 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull


@dataclass(frozen=True)
class Motion:
    gain: Callable  # of p
    time: Callable | None = None  # the least for a displacement, if every one is possible at a unit cost
    moves: tuple | None = None  # the velocities of the controls and of the disturbances, if they are listed


def dot(vector, p):
    return sum(float(weight) * along for weight, along in zip(vector, p, strict=True))


def length(p):
    return np.sqrt(sum(along**2 for along in p))


def direction(random, dim):
    vector = random.normal(size=dim)
    return vector / length(vector)


def ball(random, dim):
    speed = random.uniform(0.5, 2)
    return Motion(lambda p: speed * length(p), lambda d: length(d) / speed)


def ellipsoid(random, dim):
    radii = np.linalg.qr(random.normal(size=(dim, dim)))[0] * random.uniform(0.7, 1.4, dim)
    return Motion(
        lambda p: length([dot(radius, p) for radius in radii.T]),
        lambda d: length([dot(row, d) for row in np.linalg.inv(radii)]),
    )


def current(random, dim, strengths=(0.1, 0.6)):
    """A boat of speed 1. The time is inf where the current is too strong."""
    flow = direction(random, dim) * random.uniform(*strengths)

    def time(d):
        along, square = dot(flow, d), length(d) ** 2
        with np.errstate(all="ignore"):
            closing = along + np.sqrt(along**2 + (1 - flow @ flow) * square)
            return np.where(square == 0, 0.0, np.where(closing > 0, square / closing, np.inf))

    return Motion(lambda p: length(p) - dot(flow, p), time)


def box(random, dim):
    speeds = random.uniform(0.6, 1.5, dim)
    return Motion(
        lambda p: dot(speeds, [abs(along) for along in p]),
        lambda d: np.max([abs(along) / speed for along, speed in zip(d, speeds, strict=True)], axis=0),
    )


def listed(random, dim, disturbances=None):
    """One velocity near each way along each axis, and a few or many others."""
    near_axes = np.vstack([np.eye(dim), -np.eye(dim)]) + random.uniform(-0.2, 0.2, (2 * dim, dim))
    controls = np.array([*near_axes, *(direction(random, dim) for _ in range(random.choice([0, 2, 20])))])
    facets = np.array([[1, -controls.max()], [-1, controls.min()]]) if dim == 1 else ConvexHull(controls).equations

    def gain(p):
        answers = np.zeros((1, dim)) if disturbances is None else disturbances
        return np.max([np.min([dot(-a - b, p) for b in answers], axis=0) for a in controls], axis=0)

    def time(d):
        return np.max([dot(facet[:-1] / -facet[-1], d) for facet in facets], axis=0)

    return Motion(gain, time if disturbances is None else None, (controls, disturbances))


def game(random, dim):
    return listed(random, dim, random.uniform(-0.2, 0.2, (2, dim)))


def quadratic(random, dim):
    flow = random.uniform(-0.5, 0.5, dim)
    return Motion(lambda p: sum(along**2 for along in p) / 2 - dot(flow, p))


MOTIONS = {each.__name__: each for each in (ball, ellipsoid, current, box, listed, game, quadratic)}
