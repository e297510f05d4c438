"""Roots and spectra of information matrices, scaled to a unit diagonal so that the parameters' units do not matter.

Eigenvectors bear any conditioning. For a large matrix Cholesky's factor is twenty times quicker, and is tried first.
"""

import numpy as np

from sojourn._common.arrays import Bools, Floats

SINGULAR = 1e-14
"""An eigenvalue of an information matrix with a unit diagonal that is lost in rounding."""

LARGE = 200
"""The rows beyond which eigenvectors take a noticeable time."""


def spectrum(matrix: Floats, diagonal: Floats | None = None) -> tuple[Floats, Floats]:
    """Eigenvalues of a matrix scaled to a unit diagonal, and the eigenvectors in the original units."""
    scale = scales(np.diag(matrix) if diagonal is None else diagonal)
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    return values, vectors / scale[:, None]


def scales(diagonal: Floats) -> Floats:
    return np.sqrt(np.where(diagonal > 1e-300, diagonal, 1.0))


def block(matrix: Floats, among: Bools) -> Floats:
    """Some rows and the same columns."""
    return matrix if among.all() else matrix[among][:, among]


def cholesky(matrix: Floats) -> Floats | None:
    """The lower triangle L with L L' the matrix; None if the matrix is not positive definite."""
    from scipy.linalg.lapack import dpotrf

    factor, failed = dpotrf(matrix.T, lower=True)
    return None if failed or not np.isfinite(factor.diagonal()).all() else factor


def triangular_root(information: Floats) -> Floats | None:
    """R with R R' the inverse, from Cholesky's factor; None if the matrix is too near to singular for that."""
    from scipy.linalg.lapack import dtrtri

    if (factor := cholesky(information)) is None:
        return None
    root: Floats = dtrtri(factor, lower=True, overwrite_c=True)[0].T
    # With a unit diagonal, the trace of the inverse is at least the reciprocal of the least eigenvalue.
    return root if np.einsum("ij,ij->i", root, root) @ np.diag(information) < 0.01 / SINGULAR else None


def inverse_root(information: Floats, among: Bools) -> Floats:
    """R with R R' the inverse of the information on some of the parameters, and rows of zeros for the rest."""
    own, root = block(information, among), np.zeros((len(among), int(among.sum())))
    if len(own) > LARGE and (triangle := triangular_root(own)) is not None:
        root[among] = triangle
    else:
        values, vectors = spectrum(own)
        root[among] = vectors / np.sqrt(np.maximum(values, SINGULAR))
    return root


def is_singular(information: Floats, among: Bools) -> bool:
    own = block(information, among)
    if len(own) > LARGE and triangular_root(own) is not None:
        return False
    return bool(spectrum(own)[0].min(initial=1) < SINGULAR)
