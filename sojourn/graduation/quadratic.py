"""The quadratic programme behind every ordering."""

import numpy as np
from scipy import sparse

from sojourn._common.arrays import Floats
from sojourn.errors import FitError
from sojourn.graduation.banded import Sparse


def minimise_quadratic(curvature: Sparse, gradient: Floats, rows: Sparse, limits: Floats) -> Floats:
    """The x that minimises x'Hx/2 + g'x while rows @ x <= limits; `curvature` is the upper triangle of H."""
    import piqp

    scale = sparse.diags_array(curvature.diagonal() ** -0.5)
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel = 1e-9, 1e-10
    solver.settings.eps_duality_gap_abs, solver.settings.eps_duality_gap_rel = 1e-9, 1e-10
    solver.setup(
        sparse.csc_matrix(scale @ curvature @ scale), scale @ gradient, G=sparse.csc_matrix(rows @ scale), h_u=limits
    )
    status = solver.solve()
    x: Floats = scale @ solver.result.x
    # Orderings that bind everywhere leave no interior, and the last digits of the duality gap may then not come.
    stalled = status == piqp.PIQP_MAX_ITER_REACHED and np.max(rows @ x - limits) < 1e-6
    if status != piqp.PIQP_SOLVED and not stalled:
        raise FitError("no table meets all of the orderings and the closure: drop one, or limit it to a range")
    return x
