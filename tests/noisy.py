"""Problems with noise and regimes whose solutions are known."""

import numpy as np

from hjpetsc import Problem, control

SWITCHING, GAINS = np.array([[-0.5, 0.4, 0.1], [2, -2, 0], [0, 1, -1]]), np.array([1.0, 2.0, 0.5])


def nodes(solution):
    return np.array(np.meshgrid(*solution.axes, indexing="ij"))


def error(solution, exact):
    return np.abs(solution.gather() - exact(nodes(solution))).max()


def correlated(matrix, **more):
    """A plane wave, under a drift to the origin."""
    wave = np.array([2.0, 1.0, -1.5])[: len(matrix)]

    def exact(x):
        return np.sin(np.tensordot(wave, x, 1))

    def hamiltonian(p, u, x):
        drift = 0.5 * (x * (p - np.outer(wave, np.cos(wave @ x)))).sum(axis=0)
        return drift - (1 + wave @ matrix @ wave) * exact(x)

    return Problem(hamiltonian, [(-1, 1)] * len(matrix), exact, theta=1, exact=exact, diffusion=matrix, **more)


def merton(rho=0.06, rate=0.03, sharpe=0.25):
    """Utility is -1 / c."""

    def exact(x):
        return -4 / ((rho + rate + sharpe**2 / 4) ** 2 * x[0])

    def hamiltonian(p, u, x, q):
        slope, curvature = np.maximum(p[0], 1e-9), np.minimum(q[0], -1e-9)
        return 2 * np.sqrt(slope) - rate * x[0] * p[0] + sharpe**2 * slope**2 / (2 * curvature)

    return Problem(hamiltonian, [(1, 4)], exact, theta=rho, exact=exact, second_order=True)


def chosen_correlation():
    """The sign of the correlation is chosen against that of the cross derivative."""

    def exact(x):
        return np.sin(x[0]) * np.sin(x[1] + 1)

    def cost(x, a):
        return 1.4 * exact(x) + 0.2 * np.abs(np.cos(x[0]) * np.cos(x[1] + 1))

    keywords = {"diffusion": lambda x, a: [[0.2, a], [a, 0.2]], "faces": "dirichlet", "boundary": exact, "exact": exact}
    return control(lambda x, a: (0 * x[0], 0 * x[0]), (-0.1, 0.1), [(-2, 2)] * 2, cost=cost, discount=1, **keywords)


def regulator(switching=SWITCHING, gains=GAINS, dim=1, **more):
    """Linear-quadratic control whose cost switches."""
    weights = gains**2 + gains - switching @ gains

    def exact(x):
        return gains[x[-1].astype(int)] * (x[:-1] ** 2).sum(axis=0)

    def hamiltonian(p, u, x):
        return (p**2).sum(axis=0) / 4 - weights[x[-1].astype(int)] * (x[:-1] ** 2).sum(axis=0)

    return Problem(hamiltonian, [(-1, 1)] * dim, theta=1, exact=exact, faces="open", switching=switching, **more)


def average_cost(epsilon=0.2, dim=1):
    """u = |x|^2 / 2, and the state is normal with the variance epsilon."""
    box = [(-3, 3)] * dim
    return Problem(
        lambda p, u, x: (p**2 - x**2).sum(axis=0) / 2, box, epsilon=epsilon, faces="reflecting", ergodic=True
    )


def sloped():
    """exp(x + y / 2), from its normal slopes."""

    def exact(x):
        return np.exp(x[0] + x[1] / 2)

    def slope(x):
        return exact(x) * (np.isin(x[0], (0, 1)) * (2 * x[0] - 1))

    faces = ["reflecting", "dirichlet"]
    return Problem(lambda p, u, x: 0 * p[0], [(0, 1)] * 2, exact, 1.25, 1, exact, faces=faces, slope=slope)
