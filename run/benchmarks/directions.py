"""Travel times along winding fibres, beside a compiled Dijkstra on 16 neighbours. Times are the processor's."""

import heapq
import math

import numba
import numpy as np
from jobs import say, timed
from textbook import nodes

STEPS = np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3) if math.gcd(i, j) == 1])
SIZES = (41, 61, 101, 201, 401)


class Fibres:
    """They are `ratio` times as fast along as across. A turn and a shear make them straight, so times are exact."""

    def __init__(self, ratio, seed):
        random = np.random.default_rng(seed)
        angle, self.rate, self.height = random.uniform((0, 2, 0.05), (np.pi, 4, 0.15))
        self.turn, self.ratio = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]), ratio

    def tensor(self, x):
        along, across = (np.multiply.outer(row, np.ones(x.shape[1:])) for row in self.turn)
        along = along + across * self.height * self.rate * np.cos(self.rate * (along * x).sum(axis=0))
        return along[:, None] * along + across[:, None] * across / self.ratio**2

    def error(self, u):
        """The mean, from a source at the centre, within the disc whose paths stay in the box."""
        along, across = np.tensordot(self.turn, nodes(len(u)), 1)
        exact = np.hypot(along, self.ratio * (across - self.height * np.sin(self.rate * along)))
        return np.abs(u - exact)[np.hypot(along, across) < 0.8].mean()


def ours(fibres, n):
    import hjpetsc

    return hjpetsc.solve(hjpetsc.anisotropic_eikonal(fibres.tensor, [(-1, 1)] * 2, [(0, 0)]), n).gather()


def dijkstra(fibres, n):
    (a, b), (_, c) = fibres.tensor(nodes(n))
    return _shortest(np.stack([c, -2 * b, a], axis=-1) * ((2 / (n - 1)) ** 2 / (a * c - b * b))[..., None], STEPS)


@numba.njit
def _shortest(metric, steps):
    """A step takes the mean of the metrics at its ends."""
    n = len(metric)
    u, heap = np.full((n, n), np.inf), [(0.0, n // 2, n // 2)]
    u[n // 2, n // 2] = 0.0
    while heap:
        time, i, j = heapq.heappop(heap)
        for k in range(len(steps) if time == u[i, j] else 0):
            di, dj = steps[k, 0], steps[k, 1]
            if 0 <= i + di < n and 0 <= j + dj < n and u[i + di, j + dj] > time:
                square = 0.0
                for term, weight in enumerate((di * di, di * dj, dj * dj)):
                    square += weight * (metric[i, j, term] + metric[i + di, j + dj, term]) / 2
                later = time + math.sqrt(square)
                if later < u[i + di, j + dj]:
                    u[i + di, j + dj] = later
                    heapq.heappush(heap, (later, i + di, j + dj))
    return u


def directions(_):
    """Medians over five media."""
    for solver in (ours, dijkstra):
        solver(Fibres(2, 0), 101)  # it loads the compiled code
    for ratio in (2, 4, 8):
        media = [Fibres(ratio, seed) for seed in range(5000, 5005)]
        for n in SIZES:
            found = []
            for solver in (ours, dijkstra):
                runs = [timed(solver, each, n) for each in media]
                errors = [each.error(u) for each, (u, _) in zip(media, runs, strict=True)]
                found.append(f"{np.median([seconds for _, seconds in runs]):.3f} s, error {np.median(errors):.1e}")
            say(f"fibres of {ratio} to 1 at {n}^2", "{}; Dijkstra {}".format(*found))
