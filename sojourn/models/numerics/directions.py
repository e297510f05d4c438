"""Many figures, each wanted one unit either way along its own gradient, from few evaluations of them all.

One evaluation of a thousand figures at one z costs little more than that of one figure, and the gradients of an array
of ages or terms turn smoothly. So all are evaluated along a few of the directions, and each figure's departure from its
tangent is interpolated to its own direction. The directions are scattered on a sphere of any dimension, which calls for
kernel interpolation; the nodes are chosen by pivoted Cholesky factorisation (the P-greedy method), whose remainder
bounds the error. Where that bound is not met, the directions are halved, until they are few enough to take one by one.

SciPy's `RBFInterpolator` neither chooses nodes nor bounds its error.
"""

from collections.abc import Callable

import numpy as np

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.groups import group_codes, group_indices

_TOLERANCE = 1e-4
"""The bound allowed on the error, as a share of the figure's move along its tangent. The error is usually far less."""
_NODE_TOLERANCE = _TOLERANCE / 10
"""Nodes are added until a function of norm 1 has this bound. A figure that bends far more sharply is tried again."""
_MOST_NODES = 24
"""More would serve wider sets of directions, but each node costs an evaluation of every figure in the set."""
_FIGURES_PER_NODE = 4
"""With fewer distinct directions than this for each node, interpolation saves too little."""


def along_own_directions(figures: Callable[[Floats, Ints], Floats], estimates: Floats, gradients: Floats) -> Floats:
    """Two rows: each figure at z = -u and at z = u, where u is its own gradient scaled to a length of 1."""
    directions = gradients / np.linalg.norm(gradients, axis=1, keepdims=True)
    codes = group_codes(directions.round(12).T)[0]
    values, pending = np.empty((2, len(estimates))), [np.arange(len(estimates))]
    while pending:
        rows = pending.pop()
        distinct, place = np.unique(codes[rows], return_inverse=True)
        if len(distinct) <= 2 * _FIGURES_PER_NODE:
            for same in (rows[members] for members in group_indices(place)):
                values[:, same] = figures(-directions[same[0]], same), figures(directions[same[0]], same)
            continue
        if chosen := _nodes(directions[rows], min(_MOST_NODES, len(distinct) // _FIGURES_PER_NODE)):
            nodes = directions[rows[chosen[0]]]
            sampled = np.array([[figures(sign * node, rows) for node in nodes] for sign in (-1, 1)])
            values[:, rows], good = _interpolated(sampled, estimates[rows], gradients[rows], *chosen)
            rows = rows[~good]
        if rows.size:
            pending += [rows[half] for half in _halves(directions[rows]) if half.size]
    return values


def _nodes(directions: Floats, most: int) -> tuple[list[int], Floats, Floats] | None:
    """The nodes, the Newton basis [direction, node] and the error left for a function of norm 1; None if too many."""
    nodes, basis, left = list[int](), np.zeros((len(directions), most)), np.ones(len(directions))
    for count in range(most):
        nodes.append(node := int(left.argmax()))
        kernel = np.exp(-np.square(directions - directions[node]).sum(axis=1) / 2)
        basis[:, count] = (kernel - basis @ basis[node]) / np.sqrt(left[node])
        left = np.maximum(left - basis[:, count] ** 2, 0.0)
        if left.max() < _NODE_TOLERANCE**2:
            return nodes, basis[:, : count + 1], np.sqrt(left)
    return None


def _interpolated(
    sampled: Floats, estimates: Floats, gradients: Floats, nodes: list[int], basis: Floats, left: Floats
) -> tuple[Floats, Bools]:
    """The values from those `sampled[sign, node, figure]`, and which of them meet the tolerance."""
    lengths, signs = np.linalg.norm(gradients, axis=1), np.array([[-1.0], [1.0]])
    tangents = estimates + signs[..., None] * (gradients[nodes] / lengths[nodes, None] @ gradients.T)
    with np.errstate(invalid="ignore", over="ignore"):
        terms = np.linalg.inv(np.tril(basis[nodes])) @ (sampled - tangents)
        values = estimates + signs * lengths + np.einsum("snf,fn->sf", terms, basis)
        # A limit next to 0 is held to its own size, so that it cannot cross 0.
        good = np.linalg.norm(terms, axis=1) * left <= _TOLERANCE * np.minimum(lengths, 10 * np.abs(values))
    return values, (good & np.isfinite(values)).all(axis=0)


def _halves(directions: Floats) -> list[Ints]:
    """Split across the line from an outlying direction to the one farthest from it."""
    one = directions[(directions @ directions[0]).argmin()]
    other = directions[(directions @ one).argmin()]
    return np.array_split(np.argsort(directions @ (one - other), kind="stable"), 2)
