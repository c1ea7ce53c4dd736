"""Annual energy years ahead, for each partition and class. The names here are the public API.

>>> history = History.single(2015, [100, 104, 108, 112, 116, 120])
>>> result = forecast(history, years=3, method="trend")
>>> result.years.tolist(), result.of().value.round(1).tolist()
([2021, 2022, 2023], [124.0, 128.0, 132.0])
"""

from forecasting.long_term.comparison import Score, backtest
from forecasting.long_term.drivers import Drivers
from forecasting.long_term.history import Finding, History, Node
from forecasting.long_term.links import Link
from forecasting.long_term.methods import METHODS
from forecasting.long_term.pipeline import forecast
from forecasting.long_term.result import LongTermForecast, Outlook

__all__ = [
    "METHODS",
    "Drivers",
    "Finding",
    "History",
    "Link",
    "LongTermForecast",
    "Node",
    "Outlook",
    "Score",
    "backtest",
    "forecast",
]
