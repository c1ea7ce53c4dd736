"""VISVM's control: the same model, given the loads at the same slot on the last seven days."""

import numpy as np

from forecasting.arrays import Bools, Floats
from forecasting.models.svm.input_search import loads_at_same_slot
from forecasting.models.svm.linear_svr import LinearSvr
from forecasting.models.svm.model import SvmModel
from forecasting.models.svm.rbf_svr import RbfSvr


def fixed_svm() -> SvmModel:
    return SvmModel("fixed-svm", fixed_inputs, LinearSvr())


def fixed_svm_rbf() -> SvmModel:
    return SvmModel("fixed-svm-rbf", fixed_inputs, RbfSvr())


def fixed_inputs(loads: Floats, states: Bools, chances: Floats) -> Floats:
    return np.concatenate([loads_at_same_slot(loads, chances.shape[1]), np.ones((1, *chances.shape))])
