"""The network's inputs from the state matrix: chances of the excited state, and the loads in each state."""

from functools import partial

import numpy as np

from forecasting.arrays import Singles
from forecasting.models.blur import blur
from forecasting.models.pooled.day_weights import Recent
from forecasting.models.pooled.products import product
from forecasting.models.pooled.window import Windows

_COUNTED = [Recent.TYPE, Recent.WEEKDAY, Recent.ANY_FAST, Recent.ANY_LATEST, Recent.WEEKDAY_LATEST]
# A state that has hardly been seen near a slot is taken to lie at the threshold.
_UNSEEN = 0.01


def fill_state_inputs(
    windows: Windows, thresholds: Singles, weights: Singles, base: Singles, inputs: Singles
) -> None:
    """`inputs` is (meters, STATE_INPUTS, targets, slots). The first is the chance that the network corrects.

    `thresholds` is (meters, 1, 1), `weights` is (meters, targets, len(Recent), days) and `base` is
    (meters, targets, slots). Loads are in spreads.
    """
    meters, targets, slots = base.shape
    near, wide = partial(_blurred, hours=0.5), partial(_blurred, hours=1.25)
    counted = weights[:, :, _COUNTED].swapaxes(1, 2).reshape(meters, len(_COUNTED) * targets, -1)
    excited = windows.states * windows.trust
    totals = product(counted, windows.trust)
    chances = (product(counted, excited) / totals).reshape(meters, len(_COUNTED), targets, slots)
    usual, weekday, lately = chances[:, 0], chances[:, 1], chances[:, 2]

    # A peak moves from day to day, so a state's load is that of the readings in it at about this time.
    excited_part = product(counted[:, :targets], excited * windows.loads) / totals[:, :targets]
    share = wide(usual)
    excited_load = (wide(excited_part) + _UNSEEN * thresholds) / (share + _UNSEEN)
    base_load = (wide(base - excited_part) + _UNSEEN * thresholds) / (1 - share + _UNSEEN)

    # How far a state that is unusual for its slot has come again a week later.
    flat = counted.shape[2] ** -1 * np.ones((1, counted.shape[2]), np.float32)
    odd = (windows.states - product(flat, excited) / product(flat, windows.trust)) * windows.trust
    again, square = product(flat[:, 7:], odd[:, 7:] * odd[:, :-7]), product(flat, odd * odd)
    weekly = near(again) / (near(square) + np.float32(0.01))
    habit = weekly * (weekday - usual)

    rows = (
        usual,
        *(2 * (chances[:, row] - usual) for row in range(1, len(_COUNTED))),
        4 * (near(usual) - usual),
        2 * (wide(weekday) - share),
        2 * (wide(lately) - share),
        excited_load - base,
        base_load - base,
        (lately - usual) * (excited_load - base_load),
        np.tanh(2 * (thresholds - base)),
        2 * weekly,
        4 * habit,
        habit * (excited_load - base_load),
    )
    for row, values in enumerate(rows):
        inputs[:, row] = values


def _blurred(curves: Singles, hours: float) -> Singles:
    slots = curves.shape[-1]
    return product(curves.reshape(-1, slots), blur(slots, hours)).reshape(curves.shape)
