"""The grey model GM(1,1), as in Niu et al. (2012), eq. 1 to 7."""

import numpy as np
from scipy.special import exprel

from forecasting.arrays import Floats


def grey_curve(values: Floats, horizon: int) -> Floats:
    """The fitted curve over the years of `values` (series, years) and `horizon` more.

    >>> grey_curve(np.array([[100.0, 110, 121, 133.1]]), 1)[0, -1].round(1)
    np.float64(146.3)
    """
    start = np.isfinite(values).argmax(axis=1)[:, None]
    steps = np.arange(values.shape[1] + horizon) - start
    used = steps[:, : values.shape[1]] > 0
    count = used.sum(axis=1, keepdims=True).clip(min=1)
    loads = np.nan_to_num(values)
    background = loads.cumsum(axis=1) - loads / 2

    mean_background = (background * used).sum(axis=1, keepdims=True) / count
    mean_load = (loads * used).sum(axis=1, keepdims=True) / count
    centred = (background - mean_background) * used
    spread = (centred**2).sum(axis=1, keepdims=True)
    a = -(centred * (loads - mean_load)).sum(axis=1, keepdims=True) / np.where(spread > 0, spread, 1)
    u = mean_load + a * mean_background

    # Eq. 7, with (eᵃ − 1)/a as one factor, which stays exact as a nears 0.
    first = np.take_along_axis(loads, start, axis=1)
    curve: Floats = exprel(a) * (u - a * first) * np.exp((-a * steps).clip(max=300))
    return np.where(steps > 0, curve, first)
