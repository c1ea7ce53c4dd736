"""Every day-ahead model, by name. Reading the names imports none of them."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from forecasting.errors import BadInput

if TYPE_CHECKING:
    from forecasting.models.interface import Model

# Each is a module of this package and something in it that makes the model when called.
_MAKERS = {
    "combined": "combined:Combined",
    "visvm": "visvm:visvm",
    "fixed-svm": "fixed_svm:fixed_svm",
    "similar-days": "similar_days.model:SimilarDays",
    "profile": "profile:Profile",
    "mean7": "mean7:Mean7",
    "visvm-rbf": "visvm:visvm_rbf",
    "fixed-svm-rbf": "fixed_svm:fixed_svm_rbf",
}

MODEL_NAMES = tuple(_MAKERS)
DEFAULT_MODEL = "combined"


@cache
def model_named(name: str) -> "Model":
    """A model holds no meter's state, so one of each serves the whole process.

    >>> model_named("mean7").name
    'mean7'
    """
    if name not in _MAKERS:
        raise BadInput(f"There is no model called {name!r}. Choose one of {', '.join(MODEL_NAMES)}.")
    module, maker = _MAKERS[name].split(":")
    model: Model = getattr(import_module(f"forecasting.models.{module}"), maker)()
    return model
