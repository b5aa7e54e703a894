"""Anisotropic media with exact travel times."""

import numpy as np


def turned(speeds, *angles):
    """The tensor with those speeds along its axes, turned in one coordinate plane after another."""
    frame = np.eye(len(speeds))
    for axis, angle in enumerate(angles):
        plane = [axis % len(speeds), (axis + 1) % len(speeds)]
        frame[plane] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]] @ frame[plane]
    return frame * np.square(speeds) @ frame.T


def straight_time(tensor, x, source):
    gap = np.moveaxis(x, 0, -1) - source
    return np.sqrt((gap @ np.linalg.inv(tensor) * gap).sum(axis=-1))


def drifting_time(current, x, goal):
    """From x to the goal, at the speed 1 through the water."""
    gap, spare = goal - np.moveaxis(x, 0, -1), 1 - np.dot(current, current)
    return (np.sqrt((gap @ current) ** 2 + spare * (gap**2).sum(axis=-1)) - gap @ current) / spare


class Waves:
    """Fibres that wind along axis 0, `ratio` times as fast as across. A shear makes them straight."""

    def __init__(self, ratio, dim=2, rate=3.0):
        self.ratio, self.rate, self.heights = ratio, rate, np.array([0.0, 0.25, 0.15])[:dim]

    def tensor(self, x):
        along = [(k == 0) + each * self.rate * np.cos(self.rate * x[0] + k - 1) for k, each in enumerate(self.heights)]
        return [[a * b + (i == j > 0) / self.ratio**2 for j, b in enumerate(along)] for i, a in enumerate(along)]

    def straightened(self, x):
        return np.array([x[k] - each * np.sin(self.rate * x[0] + k - 1) for k, each in enumerate(self.heights)])

    def time(self, x, source):
        gap = np.moveaxis(self.straightened(x), 0, -1) - self.straightened(source)
        return np.hypot(gap[..., 0], self.ratio * np.linalg.norm(gap[..., 1:], axis=-1))

    def is_inside(self, x):
        """Whether the fibre through x stays well within the box from -1 to 1."""
        return (np.abs(self.straightened(x)[1:]) < 0.7).all(axis=0)
