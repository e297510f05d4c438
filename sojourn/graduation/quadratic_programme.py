"""The quadratic programme behind every ordering."""

import numpy as np
from scipy import sparse

from sojourn._common.arrays import Floats
from sojourn.errors import FitError
from sojourn.graduation.banded import Sparse


def minimise_quadratic(curvature: Sparse, gradient: Floats, rows: Sparse, limits: Floats) -> Floats:
    """The x that minimises x'Hx/2 + g'x while rows @ x <= limits; `curvature` is the upper triangle of H."""
    import piqp

    # A stiff penalty makes H ill-conditioned, and the solver may then give up under one scaling but not another.
    for power in (-0.5, 0.0, -0.25):
        scale = sparse.diags_array(curvature.diagonal() ** power)
        scaled = rows @ scale
        lengths = np.sqrt(scaled.multiply(scaled).sum(axis=1))
        size = max(np.abs(scale @ gradient).max(), np.max(-limits / lengths), 1.0)
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-10
        solver.settings.max_iter = 80
        solver.setup(
            sparse.csc_matrix(scale @ curvature @ scale),
            scale @ gradient / size,
            G=sparse.csc_matrix(sparse.diags_array(1 / lengths) @ scaled),
            h_u=limits / lengths / size,
        )
        status = solver.solve()
        x: Floats = size * (scale @ solver.result.x)
        # Orderings that bind everywhere leave no interior, and the last digits of the duality gap may then not come.
        stalled = status == piqp.PIQP_MAX_ITER_REACHED and solver.result.info.duality_gap < 1e-4
        if (status == piqp.PIQP_SOLVED or stalled) and np.max(rows @ x - limits) < 1e-6:
            return x
    raise FitError("no table was found that meets all of the orderings: drop one, or limit it to a range")


def minimise_among_many(curvature: Sparse, rows: Sparse, limits: Floats) -> Floats:
    """The same without a gradient, where few of the rows bind: only those ever broken, or nearly, are imposed."""
    x, watched = np.zeros(rows.shape[1]), np.zeros(len(limits), dtype=bool)
    while (((slack := limits - rows @ x) < -1e-7) & ~watched).any():
        watched |= slack < 0.005
        x = minimise_quadratic(curvature, np.zeros(len(x)), rows[watched], limits[watched])
    return x
