"""Linear ODEs solved backwards in time, of which Kolmogorov's and Thiele's equations are cases.

The problem is dV_j/dt = decay_j V_j − Σ_k moves_jk V_k − source_j, with jumps in V at fixed payments, for thousands
of lives at once. It can be stiff (recovery at 50 a year), and in a year with q = 1 its rates grow without limit.

The method is discontinuous Galerkin time stepping, with polynomials of degree 7 and Gauss-Legendre quadrature. It is
of the same family as the Radau IIA implicit Runge-Kutta methods: L-stable, so stiff components are damped at any step
size, and more accurate at the ends of a step than inside it. No rate is read at the ends of a step.

1. Each step's small linear system is inverted once, for all steps together. The solution on a step is then a part due
   to its source, plus a matrix times the value handed back by the next step.
2. The values at the edges follow a linear recurrence, which LAPACK solves as one banded triangular system.
3. The transposed recurrence is the discrete adjoint, which gives a value's sensitivity to every rate in one pass.

`scipy.integrate.solve_ivp` takes one life at a time, calls Python at every stage, must be restarted at each jump, and
has no adjoint. It is the oracle in the tests.
"""

import numpy as np
from numpy.polynomial.legendre import legder, legvander
from scipy.linalg.lapack import dtbtrs

from sojourn._common.arrays import Bools, Floats
from sojourn._common.limits import MOST_SYSTEM_ENTRIES, check_size
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import LEFT, NODES, POINTS, RIGHT, TO_LEGENDRE, TOLERANCE, WEIGHTS, Curve, Mesh

_DERIVATIVE = 2 * legvander(2 * NODES - 1, POINTS - 2) @ legder(TO_LEGENDRE)
"""From a polynomial's values at the nodes of a step of width 1 to its derivatives there."""
_INFLOW = RIGHT / WEIGHTS
"""How the jump at a step's right end, from its polynomial to the next step's, enters the equation at each node."""
_LIFETIME = 150.0
"""The size of a path's solution is judged over this many years, lest amounts that grow for ever set the scale."""


def check_system_size(steps: int, states: int) -> None:
    """Refuse equations that would not fit in memory."""
    what = f"the equations of {states:,} states over {steps:,} steps of time have {{}} entries"
    check_size(steps * (states * POINTS) ** 2, MOST_SYSTEM_ENTRIES, what, "shorten the period, or merge states")


class BackwardEquation:
    """The equation with `decay[step, state, node]` and `moves[step, state, state, node]`, ready for any source.

    A state that is `certain[step, state]` to be left within a step takes no value from the step after it; its
    solution there is the one that stays bounded as the rate grows without limit.
    """

    def __init__(self, mesh: Mesh, decay: Floats, moves: Floats, certain: Bools) -> None:
        self.mesh, self._open = mesh, ~certain
        steps, states, _ = decay.shape
        check_system_size(steps, states)
        moving = ~mesh.last
        width, decay, moves = mesh.width[moving, None, None], decay[moving], moves[moving]
        scale = 1 / (1 + width * np.abs(decay))
        system = np.zeros((len(width), states, POINTS, states, POINTS))
        np.einsum("sjiki->sjki", system)[...] = -width[..., None] * moves
        own = np.einsum("sjijl->sjil", system)
        own += np.outer(_INFLOW, RIGHT) - _DERIVATIVE
        own[certain[moving]] -= np.outer(_INFLOW, RIGHT)
        np.einsum("sjii->sji", own)[...] += width * decay
        system *= scale[..., None, None]
        size = states * POINTS
        self._inverse = np.zeros((steps, size, size))
        try:
            self._inverse[moving] = np.linalg.inv(system.reshape(-1, size, size)) * scale.reshape(-1, 1, size)
        except np.linalg.LinAlgError:
            raise ModelError("the model moves round a circle of states in no time: check its infinite rates") from None
        carry = (self._inverse.reshape(-1, POINTS) @ _INFLOW).reshape(steps, states, POINTS, states)
        self._carry = carry * self._open[:, None, None, :]
        self._band = self._banded(LEFT @ self._carry)

    def solve(
        self,
        source: Floats,
        *,
        due: Floats | None = None,
        arrears: Floats | float = 0.0,
        final: Floats | float = 0.0,
        floor: Floats | float = 0.0,
    ) -> Curve:
        """The solution for each column of `source[step, state, node, column]`, ending at `final` on every path.

        `due` and `arrears` are jumps at the start of a step; the value at that very time includes only the first.
        No error is pursued below the tolerance times `floor[step, column]`.
        """
        mesh = self.mesh
        steps, states, _, columns = source.shape
        due = np.zeros((steps, states, columns)) if due is None else due
        weighted = (source * mesh.width[:, None, None, None]).reshape(steps, -1, columns)
        nodes = (self._inverse @ weighted).reshape(source.shape)
        nodes[mesh.last] = np.asarray(final)[..., None, :] if np.ndim(final) else final
        passed = self._recur(LEFT @ nodes + due + arrears, "N")
        incoming = np.roll(passed, -1, axis=0) * ~mesh.last[:, None, None]
        nodes += (self._carry.reshape(steps, -1, states) @ incoming).reshape(source.shape)
        return Curve(mesh, nodes, due, self._error_ratio(nodes, incoming, floor))

    def adjoint(self, seeds: Floats) -> Floats:
        """How the sum of `seeds` times the solution's nodes responds to the source.

        For a seed that reads one state at one time, this is the discounted time spent about each later node.
        """
        steps, states, _, columns = seeds.shape
        flat = seeds.reshape(steps, -1, columns)
        handed = self._carry.reshape(steps, -1, states).mT @ flat * ~self.mesh.last[:, None, None]
        occupancy = self._recur(np.roll(handed, 1, axis=0), "T")
        total = flat + (LEFT[:, None] * occupancy[:, :, None]).reshape(flat.shape)
        return np.asarray((self._inverse.mT @ total).reshape(seeds.shape) * self.mesh.width[:, None, None, None])

    def _banded(self, propagator: Floats) -> Floats:
        """The recurrence from step to step as one banded triangular matrix, so that LAPACK runs the loop."""
        steps, states, _ = propagator.shape
        band = np.zeros((steps, states, 2 * states))
        source, target = np.indices((states, states))
        band[1:, target, states - 1 + source - target] = -(propagator * ~self.mesh.last[:, None, None])[:-1]
        return band.reshape(steps * states, -1).T

    def _recur(self, values: Floats, transpose: str) -> Floats:
        solved, _ = dtbtrs(self._band, values.reshape(-1, values.shape[-1]), trans=transpose, diag="U")
        return np.asarray(solved).reshape(values.shape)

    def _error_ratio(self, nodes: Floats, incoming: Floats, floor: Floats | float) -> Floats:
        """The gap between one step's polynomial and the next measures its error, as does its highest coefficient."""
        mesh = self.mesh
        right, left, highest = np.moveaxis(np.stack([RIGHT, LEFT, TO_LEGENDRE[-1]]) @ nodes, 2, 0)
        error = np.maximum(np.abs(right - incoming) * self._open[..., None], 0.01 * np.abs(highest))
        size = np.maximum(np.abs(left), np.abs(right))
        of_step = size.max(axis=1)
        early = mesh.left - mesh.left[mesh.first][mesh.path] < _LIFETIME
        of_path = np.maximum.reduceat(of_step * early[:, None], mesh.first)[mesh.path]
        scale = size + (1e-2 * of_step + 1e-6 * of_path + floor + 1e-200)[:, None]
        return np.asarray((error / scale).max(axis=(1, 2)) * ~mesh.last / TOLERANCE)
