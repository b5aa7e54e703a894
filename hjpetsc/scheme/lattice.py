"""Steps on the grid that suit a positive definite form, by Gauss's reduction of the lattice's basis.

In a reduced basis no two vectors are strongly correlated. So an upwind scheme along them is about as accurate as for
an isotropic form (Mirebeau, 2014), and in up to three dimensions the form's dual is diagonally dominant.
Arrays end with an axis of nodes. `room[axis]` is the longest step that a node may take along each axis.
"""

import itertools
from collections.abc import Callable

import numpy as np

from hjpetsc.grids.grid import Array

# Entries below this share of a form's trace are round-off, which must not decide a tie.
NOISE = 1e-10
# From a basis[vector, axis], its dual, the form in it and the room: whether the steps that it calls for fit.
Fits = Callable[[Array, Array, Array, Array], Array]


def improvable(form: Array) -> Array:
    """[i, j, node]: the share by which vector j can shorten vector i, in the square."""
    diagonal = np.einsum("iin->in", form)
    noise = NOISE * diagonal.sum(axis=0)
    gain = (2 * np.abs(form) - diagonal - noise) / (diagonal[:, None] + noise + 1e-300)
    return np.fmax(gain, 0.0) * ~np.eye(len(form), dtype=bool)[..., None]


def reduced(form: Array, room: Array, fits: Fits) -> tuple[Array, Array, Array]:
    """The basis, its dual and the form in it, as far as each move `fits`."""
    dim, nodes = room.shape
    start = np.repeat(np.eye(dim, dtype=np.int8)[..., None], nodes, axis=2)
    found = start, start.copy(), np.array(np.broadcast_to(form, start.shape))
    left = np.arange(nodes)
    gains = improvable(found[2]).reshape(dim * dim, -1)
    while (left := left[hopeful := gains.any(axis=0)]).size:
        gains = gains[:, hopeful]
        best = gains.argmax(axis=0)
        for move in np.unique(best):
            (i, j), chosen = divmod(move, dim), np.flatnonzero(best == move)
            basis, dual, gram = trial = [each[..., left[chosen]] for each in found]
            sign = np.sign(gram[i, j]).astype(np.int8)
            basis[i] -= sign * basis[j]
            dual[j] += sign * dual[i]
            gram[i] -= sign * gram[j]
            gram[:, i] -= sign * gram[:, j]
            good = fits(basis, dual, gram, room[:, left[chosen]])
            for whole, part in zip(found, trial, strict=True):
                whole[..., left[chosen[good]]] = part[..., good]
            gains[move, chosen] = 0.0
            gains[:, chosen[good]] = improvable(gram[..., good]).reshape(dim * dim, -1)
    return found


def short_steps(metric: Array, room: Array) -> tuple[Array, Array]:
    """[step, axis, node] of the shortest basis, and the metric in it. On a face, only one of them leaves the face.

    In two dimensions a third step splits the obtuse angles between the two. It is 0 if it does not fit.
    """
    leaving = np.eye(len(room), dtype=np.int8)[..., None]

    def fits(basis: Array, dual: Array, gram: Array, room: Array) -> Array:
        return np.asarray((np.abs(basis) <= np.maximum(room, leaving)).all(axis=(0, 1)))

    basis, _, gram = reduced(metric, room, fits)
    if len(room) == 2:
        third = (basis[0] - (sign := _signs(gram)[0, 1]) * basis[1]) * np.abs(sign)
        third *= (np.abs(third) <= np.maximum(room, room.any(axis=0))).all(axis=0)
        basis = np.concatenate([basis, third[None]])
    return basis, gram


def sum_of_squares(form: Array, room: Array) -> tuple[Array, Array, Array]:
    """Steps[term, axis, node] and weights, such that the sum of weight step step' is the form plus a viscosity.

    That is Selling's decomposition (1874) if it fits. Otherwise the viscosity, which comes last, is the least multiple
    of the identity that leaves no weight negative in the last basis that fits.
    """
    coupled = (np.abs(_signs(form)).sum(axis=1) > 1)[:, None] * np.eye(len(form))[..., None]
    basis, _, gram = reduced(form, room, _squares_fit)
    added = np.einsum("ian,abn,jbn->ijn", basis, np.broadcast_to(coupled, basis.shape), basis)
    lacking = np.fmax(-_dominance(gram, _signs(gram)), 0.0)
    supplied = _dominance(added, _signs(gram))
    needed = np.divide(lacking, supplied, out=np.where(lacking > 0, np.inf, 0.0), where=supplied > 0).max(axis=0)
    viscosity = np.minimum(needed, np.fmax(-_dominance(form, _signs(form)), 0.0).max(axis=0))
    _, dual, gram = reduced(form + viscosity * coupled, room, _squares_fit)
    steps, signs = _squares(dual, gram), _signs(gram)
    pairs = [signs[pair] * gram[pair] for pair in itertools.combinations(range(len(form)), 2)]
    weights = np.array([*np.fmax(_dominance(gram, signs), 0.0), *pairs])
    excess = np.einsum("tn,tan->an", weights, steps**2) - np.einsum("iin->in", form)
    return steps, weights, np.where(excess > 4 * NOISE * np.einsum("iin->n", form), excess, 0.0)


def _signs(form: Array) -> Array:
    return (np.sign(form) * (np.abs(form) > NOISE * np.einsum("iin->n", form))).astype(np.int8)


def _dominance(form: Array, signs: Array) -> Array:
    """[row, node]: the diagonal, less the other entries taken with `signs`."""
    return np.einsum("iin->in", form * (1 + signs)) - (signs * form).sum(axis=1)


def _squares(dual: Array, gram: Array) -> Array:
    signs = _signs(gram)
    pairs = itertools.combinations(range(len(dual)), 2)
    return np.array([*dual, *(np.abs(signs[i, j]) * dual[i] + signs[i, j] * dual[j] for i, j in pairs)])


def _squares_fit(basis: Array, dual: Array, gram: Array, room: Array) -> Array:
    return np.asarray((np.abs(_squares(dual, gram)) <= np.maximum(room, 1)).all(axis=(0, 1)))
