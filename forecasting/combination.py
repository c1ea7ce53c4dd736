"""Minimum-variance (MV) weights for combining forecasts, after Niu et al. (2012)."""

import numpy as np
from scipy.optimize import nnls

from forecasting.arrays import Floats

# Added to the diagonal, as a share of the mean variance, so that identical or faultless members factorise.
_RIDGE = 1e-9


def minimum_variance_weights(covariance: Floats, shrinkage: float = 0.1) -> Floats:
    """The weights, none negative and summing to 1, that give the combined error the least variance.

    `covariance` is (members, members), from out-of-sample errors, in any unit. Pass mean products of
    errors in its place to count bias too. `shrinkage` is the share of each off-diagonal entry that is
    dropped: 0 is the paper's eq. 10, and 1 takes the errors as independent, its eq. 11. A matrix
    that says nothing (all zero, or not finite) gives equal weights.

    >>> minimum_variance_weights(np.array([[4.0, 0.5], [0.5, 1.0]]), shrinkage=0).round(3)
    array([0.125, 0.875])
    >>> minimum_variance_weights(np.array([[4.0, 0.5], [0.5, 1.0]]), shrinkage=1).round(3)
    array([0.2, 0.8])
    """
    members = len(covariance)
    scale = covariance.trace() / members
    if not (scale > 0 and np.isfinite(covariance).all()):
        return np.full(members, 1 / members)
    shrunk = covariance * ((1 - shrinkage) / scale)
    shrunk.flat[:: members + 1] = covariance.diagonal() / scale + _RIDGE

    # Over v >= 0, |Rv|² + (1 − Σv)² is least at a multiple of the wanted weights, where R'R is the
    # covariance. That turns the constrained problem into one non-negative least squares.
    system = np.ones((members + 1, members))
    system[:members] = _square_root(shrunk)
    target = np.zeros(members + 1)
    target[members] = 1.0
    weights: Floats = nnls(system, target, maxiter=30 * members)[0]
    return weights / float(weights.sum())


def weights_of_each(covariances: Floats) -> Floats:
    """`minimum_variance_weights` with no shrinkage, for a stack of matrices. Two members have a formula.

    >>> weights_of_each(np.array([[[4.0, 0.5], [0.5, 1.0]], [[1.0, 1.5], [1.5, 4.0]]]))
    array([[0.125, 0.875],
           [1.   , 0.   ]])
    """
    if covariances.shape[1] != 2:
        return np.array([minimum_variance_weights(each, shrinkage=0) for each in covariances])
    first, shared, second = covariances[:, 0, 0], covariances[:, 1, 0], covariances[:, 1, 1]
    with np.errstate(all="ignore"):
        shares = np.nan_to_num((second - shared) / (first + second - 2 * shared), nan=0.5).clip(0, 1)
    return np.stack([shares, 1 - shares], axis=1)


def _square_root(covariance: Floats) -> Floats:
    try:
        return np.linalg.cholesky(covariance).T.astype(np.float64, copy=False)
    except np.linalg.LinAlgError:
        # Rounding in a stored matrix, or entries taken from different days, can leave it indefinite.
        values, vectors = np.linalg.eigh(covariance)
        root: Floats = (vectors * np.sqrt(np.maximum(values, _RIDGE))).T
        return root
