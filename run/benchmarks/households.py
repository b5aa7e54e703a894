"""Households' savings problems, beside the implicit upwind scheme with sparse LU (Achdou, Han, Lasry, Lions and Moll).

Utility is -1/c, and u is minus the value. The peer starts from its authors' guess, and hjpetsc from none.
"""

import math

import numpy as np
from jobs import say, timed

RHO = 0.06
# A wage that reverts to 1 between reflecting ends.
INTEREST, REVERSION, NOISE = 0.03, 0.3, 0.01
# Two assets, after Kaplan, Moll and Violante: a deposit d costs KINK |d| + CURVE d^2 / (2 a).
LIQUID, ILLIQUID, KINK, CURVE, WAGES, SWITCHES = 0.02, 0.045, 0.03, 2.0, np.array([0.8, 1.3]), 1 / 3
BOXES = {"wage": [(0, 20), (0.5, 1.5)], "assets": [(0, 20), (0, 40)], "wage and rate": [(0, 20), (0.5, 1.5), (0, 0.04)]}
RATE_NOISE, FLOOR, TIME_STEP, TOLERANCE = 1e-5, 1e-8, 100.0, 1e-6


def illiquid_return(a):
    """It fades at the top, so that the state stays in the box."""
    return ILLIQUID * a * (1 - (a / BOXES["assets"][1][1]) ** 8)


def deposit(by_liquid, by_illiquid, a):
    ratio = by_illiquid / by_liquid - 1
    return (np.maximum(ratio - KINK, 0) + np.minimum(ratio + KINK, 0)) * (a + 0.5) / CURVE


def outlay(d, a):
    return d + KINK * abs(d) + CURVE * d**2 / (2 * (a + 0.5))


def problem_of(model):
    import hjpetsc

    def wage(p, u, x):
        consumed, rate = np.maximum(-p[0], FLOOR) ** -0.5, x[2] if len(p) > 2 else INTEREST
        reverting = (1 - x[1]) * p[1] + ((0.02 - x[2]) * p[2] if len(p) > 2 else 0)
        return -1 / consumed - (x[1] + rate * x[0] - consumed) * p[0] - REVERSION * reverting

    def assets(p, u, x):
        marginal = np.maximum(-p[0], FLOOR)
        consumed, d = marginal**-0.5, deposit(marginal, -p[1], x[1])
        saved = WAGES[x[-1].astype(int)] + LIQUID * x[0] - consumed - outlay(d, x[1])
        return -1 / consumed - saved * p[0] - (illiquid_return(x[1]) + d) * p[1]

    box = BOXES[model]
    if model == "assets":
        return hjpetsc.Problem(assets, box, theta=RHO, faces="open", switching=SWITCHES * np.array([[-1, 1], [1, -1]]))
    faces = ["open", "reflecting", "reflecting"][: len(box)]
    return hjpetsc.Problem(wage, box, theta=RHO, epsilon=[0, NOISE, RATE_NOISE][: len(box)], faces=faces)


def ours(model, shape):
    import hjpetsc

    solution = hjpetsc.solve(problem_of(model), shape)
    return solution.axes, solution.gather()


def implicit_upwind(model, shape):
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    axes = [np.linspace(*ends, n) for ends, n in zip(BOXES[model], shape, strict=True)]
    axes += [np.arange(2.0)] * (model == "assets")
    x, h = np.array(np.meshgrid(*axes, indexing="ij")), [along[1] - along[0] for along in axes]
    numbers = np.arange(x[0].size).reshape(x[0].shape)
    if model == "assets":
        income = WAGES[x[2].astype(int)] + LIQUID * x[0]
    else:
        income = x[1] + (x[2] if len(x) > 2 else INTEREST) * x[0]

    def jumps(axis, down, up):
        """The generator of steps at these rates. Past an end they are mirrored."""
        index, last = np.arange(len(axes[axis])), len(axes[axis]) - 1
        ends = [numbers.take(last - abs(last - abs(index + sign)), axis) for sign in (-1, 1)]
        rates = np.concatenate([(each + 0 * income).ravel() for each in (down, up)])
        moves = sparse.csr_matrix((rates, (np.tile(numbers.ravel(), 2), np.ravel(ends))), (numbers.size,) * 2)
        return moves - sparse.diags(np.ravel(moves.sum(axis=1)))

    def drifting(axis, velocity, noise=0.0):
        return jumps(axis, *(np.maximum(s * velocity, 0) / h[axis] + noise / h[axis] ** 2 for s in (-1, 1)))

    def slopes(value, axis):
        """Backward and forward, and NaN past the ends."""
        steps = np.diff(value, axis=axis, prepend=np.nan, append=np.nan) / h[axis]
        return np.maximum([np.delete(steps, end, axis) for end in (-1, 0)], FLOOR)

    if model == "assets":
        fixed = drifting(1, illiquid_return(x[1])) + jumps(2, SWITCHES / 2, SWITCHES / 2)
    else:
        fixed = drifting(1, REVERSION * (1 - x[1]), NOISE)
        fixed += drifting(2, REVERSION * (0.02 - x[2]), RATE_NOISE) if len(x) > 2 else 0
    value, change = -1 / (RHO * (income + ILLIQUID * x[1] * (model == "assets"))), np.inf
    while change > TOLERANCE:
        back, ahead = slopes(value, 0)
        more, less = ahead**-0.5, back**-0.5
        consumed = np.where(more < income, more, np.where(less > income, less, income))
        generator = fixed + drifting(0, income - consumed)
        if model == "assets":
            falling, rising = slopes(value, 1)
            paid_in, taken_out = np.fmax(deposit(back, rising, x[1]), 0), np.fmin(deposit(ahead, falling, x[1]), 0)
            taken_out *= outlay(taken_out, x[1]) < 0
            d = np.where(paid_in > 0, paid_in, taken_out)
            generator += drifting(0, -outlay(d, x[1])) + drifting(1, d)
        matrix = (1 / TIME_STEP + RHO) * sparse.identity(numbers.size) - generator
        new = spsolve(matrix.tocsc(), (value / TIME_STEP - 1 / consumed).ravel()).reshape(value.shape)
        value, change = new, abs(new - value).max()
    return axes, -value


def households(_):
    """Errors are means over the nodes, from the peer's Richardson extrapolation of that grid and one twice as fine."""
    from scipy.interpolate import RegularGridInterpolator

    for model, shape in (("wage", (500, 40)), ("assets", (200, 100))):
        ours(model, (110, 100))  # it loads the compiled code
        result, seconds = timed(implicit_upwind, model, shape)
        fine = RegularGridInterpolator(*result)
        finest = RegularGridInterpolator(*implicit_upwind(model, [2 * n - 1 for n in shape]))

        def error(axes, u, fine=fine, finest=finest):
            x = tuple(np.meshgrid(*axes, indexing="ij"))
            return abs(u - 2 * finest(x) + fine(x)).mean()

        say(f"{model}, sparse LU at {shape}", f"{seconds:.2f} s, error {error(*result):.1e}")
        for share in (1, 2, 4):
            coarser = tuple(n // share for n in shape)
            result, seconds = timed(ours, model, coarser)
            say(f"{model}, hjpetsc at {coarser}", f"{seconds:.2f} s, error {error(*result):.1e}")


def household_growth(_):
    """On the last grid of the harder models, LU would take many minutes."""
    sizes = {
        "wage": [(500, 40), (1580, 127)],
        "assets": [(200, 100), (632, 316)],
        "wage and rate": [(100, 20, 10), (140, 28, 14), (215, 43, 22)],
    }
    ours("wage", (110, 100))  # it loads the compiled code
    for model, shapes in sizes.items():
        for shape in shapes:
            solvers = (ours, implicit_upwind)[: 1 + (model == "wage" or shape != shapes[-1])]
            nodes = math.prod(shape) * (1 + (model == "assets"))
            spent = [f"{1e6 * timed(solver, model, shape)[1] / nodes:.0f}" for solver in solvers]
            say(f"{model} at {shape}, microseconds a node", ", and by LU ".join(spent))
