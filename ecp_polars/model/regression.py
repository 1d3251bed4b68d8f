"""Robust ridge regression. BLAS is avoided, since its rounding depends on the processor."""

import math

import numpy as np

from ecp_polars.model.patterns import HUBER
from ecp_polars.model.robust import scale_of
from ecp_polars.series.arrays import Floats

RIDGE = 0.1  # in rows, so that one holiday's effect leans on that of them all
REWEIGHTINGS = 4  # after which Huber's weights hardly move


def decorrelated(covariance: Floats, columns: Floats) -> Floats:
    """Divide `columns`, of shape (k, m), by the Cholesky factor of a `covariance`."""
    covariance, columns = covariance.copy(), columns.copy()
    for i in range(len(covariance)):
        shares = covariance[i + 1 :, i, None] / covariance[i, i]
        covariance[i + 1 :] -= shares * covariance[i]
        columns[i + 1 :] -= shares * columns[i]
        columns[i] /= math.sqrt(covariance[i, i])
    return columns


def coefficients(columns: Floats, values: Floats, weights: Floats) -> Floats:
    """Regress `values` on `columns` of shape (k, n), with Huber's loss."""
    robust = weights
    for _ in range(REWEIGHTINGS):
        weighted = columns * robust
        gram = np.einsum("in,jn->ij", weighted, columns)
        # The last term keeps columns that repeat each other from a division by zero.
        gram += np.diag(RIDGE + math.sqrt(np.finfo(float).eps) * gram.diagonal())
        root = decorrelated(gram, np.eye(len(gram)))
        projected = np.einsum("ij,j->i", root, np.einsum("in,n->i", weighted, values))
        solution: Floats = np.einsum("ij,i->j", root, projected)
        sizes = np.abs(values - np.einsum("i,in->n", solution, columns)) * np.sqrt(weights)
        limit = HUBER * scale_of(sizes) or 1
        robust = weights * limit / np.maximum(sizes, limit)
    return solution
