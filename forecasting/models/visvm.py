"""The variable-input-structure support vector machine, VISVM (Lv et al. 2020).

A home's evening peak moves from day to day. So in place of the loads at the same slot, the inputs are the
nearest loads that were in the state that is predicted for the slot.
"""

import numpy as np

from forecasting.arrays import Bools, Floats
from forecasting.models.svm.input_search import INPUT_DAYS, loads_in_same_state
from forecasting.models.svm.linear_svr import LinearSvr
from forecasting.models.svm.model import SvmModel
from forecasting.models.svm.rbf_svr import RbfSvr
from forecasting.models.svm.state_prediction import steadied

# A half hour is predicted to be excited above this chance. It is over a half because a peak wrongly fetched
# from hours away costs more than one missed.
_EXCITED_ABOVE = 0.6
_HALF_HOURS = 48


def visvm() -> SvmModel:
    return SvmModel("visvm", variable_inputs, LinearSvr())


def visvm_rbf() -> SvmModel:
    return SvmModel("visvm-rbf", variable_inputs, RbfSvr())


def variable_inputs(loads: Floats, states: Bools, chances: Floats) -> Floats:
    """The searched loads times the chance of each state, then the chance of the excited one, and ones.

    The products let the weights move with the state. Base loads repeat closely and excited ones do not,
    and one set of weights for both gives up most of what the search gains.

    Quarter-hourly meters keep the paper's chances and its likelier state. Most are businesses, whose
    weekends and sharp starts steadying would blur.
    """
    excited_above = 0.5
    if chances.shape[2] == _HALF_HOURS:
        chances, excited_above = steadied(chances, states), _EXCITED_ABOVE
    inputs = np.empty((2 * INPUT_DAYS + 2, *chances.shape))
    searched = loads_in_same_state(loads, states, chances > excited_above)
    np.multiply(searched, chances, out=inputs[:INPUT_DAYS])
    np.subtract(searched, inputs[:INPUT_DAYS], out=inputs[INPUT_DAYS:-2])
    inputs[-2], inputs[-1] = chances, 1.0
    return inputs
