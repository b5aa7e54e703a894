"""A draw as a `Problem`, in any units and with its axes mirrored and swapped."""

import warnings
from dataclasses import dataclass

import numpy as np

import hjpetsc


@dataclass(frozen=True)
class Frame:
    """Axis k of the problem is `metre * signs[k]` times axis `order[k]` of the draw, plus `origin`.

    Its u is `value` times the draw's, and its time `second` times the draw's.
    """

    order: tuple
    signs: tuple
    metre: float = 1.0
    origin: float = 0.0
    value: float = 1.0
    second: float = 1.0

    @classmethod
    def plain(cls, dim):
        return cls(tuple(range(dim)), (1,) * dim)

    @classmethod
    def drawn(cls, seed, dim):
        random = np.random.default_rng([1, seed])
        metre, value, second = 10 ** random.uniform(-3, 3, 3)
        signs = (-1, *random.choice([-1, 1], dim - 1).tolist())
        return cls(tuple(np.roll(range(dim), 1).tolist()), signs, metre, metre * random.uniform(-3, 3), value, second)

    def vector(self, along):
        return [sign * self.metre * along[axis] for axis, sign in zip(self.order, self.signs, strict=True)]

    def _back(self, along, factor):
        return [self.signs[k] * factor * along[k] for k in np.argsort(self.order)]

    def place(self, x):
        """Any regime stays the last row."""
        return np.array([*self._back(x - self.origin, 1 / self.metre), *x[len(self.order) :]])

    def matrix(self, given):
        columns = zip(*map(self.vector, given), strict=True)
        return [[entry / self.second for entry in self.vector(column)] for column in columns]

    def keyword(self, name, given):
        """How each keyword of `Problem` changes."""
        if name in ("boundary", "lower", "upper"):
            return lambda x: self.value * given(self.place(x))
        if name in ("target", "obstacle", "front"):
            return lambda x: given(self.place(x))
        if name in ("signed", "ergodic", "connectivity"):
            return given
        return {
            "faces": lambda: [given[axis] for axis in self.order],
            "theta": lambda: given / self.second,
            "epsilon": lambda: (np.take(given, self.order) if np.ndim(given) else given) * self.metre**2 / self.second,
            "diffusion": lambda: lambda x: self.matrix(given(self.place(x))),
            "switching": lambda: (given / self.second).tolist(),
            "slope": lambda: lambda x: self.value / self.metre * given(self.place(x)),
            "sources": lambda: [np.add(self.vector(point), self.origin) for point in given],
            "start_times": lambda: self.value * given,
        }[name]()

    def problem(self, draw):
        keywords = {name: self.keyword(name, given) for name, given in draw.keywords.items()}
        box, rate = [(self.origin - self.metre, self.origin + self.metre)] * len(self.order), self.value / self.second

        def cost(x, *choices):
            return rate * draw.cost(self.place(x))

        def hamiltonian(p, u, x, q=None):
            p = p if draw.is_traced else np.frombuffer(p.tobytes()).reshape(p.shape)
            bend = draw.bend([self.metre**2 / self.value * q[k] for k in np.argsort(self.order)]) if draw.bend else 0
            return rate * (draw.gain(self._back(p, self.metre / self.value), self.place(x)) + bend) - cost(x)

        def dynamics(x, *choices):
            return [along / self.second for along in self.vector(draw.moves[0](self.place(x), *choices))]

        if draw.moves is None:
            return hjpetsc.Problem(hamiltonian, box, second_order=bool(draw.bend), **keywords)
        if draw.noise:
            keywords["diffusion"] = lambda x, a: self.matrix(draw.noise(self.place(x), a))
        elif noise := keywords.get("diffusion"):
            keywords["diffusion"] = lambda x, *choices: noise(x)
        lists = [each for each in draw.moves[1:] if each is not None]
        pose = hjpetsc.game if len(lists) > 1 else hjpetsc.control
        return pose(dynamics, *lists, box, cost=cost, discount=keywords.pop("theta", 0), **keywords)

    def solve(self, draw, scheme=None, **more):
        """The fields u and lf as the draw has them, or None on all ranks but the first. And the report."""
        axes, nodes = [], []
        for axis, sign in zip(self.order, self.signs, strict=True):
            along, index = draw.axes[axis], np.arange(draw.axes[axis].size)[::sign]
            if sign < 0 and draw.keywords["faces"][axis] == "periodic":
                along, index = np.append(1, along[1:]), np.roll(index, 1)
            axes.append(self.origin + sign * self.metre * along[index])
            nodes.append(index)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hjpetsc.SolveWarning)
            solution = hjpetsc.solve(
                self.problem(draw), None, scheme or hjpetsc.Scheme(base=draw.base), axes=axes, **more
            )
        fields = [solution.gather(name) for name in ("u", "lf")]
        order = [*np.argsort(self.order), *range(len(nodes), draw.x.ndim - 1)]
        back = [None if each is None else each[np.ix_(*nodes)].transpose(order) for each in fields]
        return *(None if each is None else each / self.value for each in back), solution.report
