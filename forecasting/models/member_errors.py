"""The day-ahead errors of `combined`'s members at each meter, and the weights that follow from them."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from forecasting.arrays import Bools, Floats
from forecasting.combination import weights_of_each
from forecasting.models.batches import Records, loads_on, pack_records, unpack_records
from forecasting.models.interface import Past

# A day's errors fade by this much each day: a half-life of about two months.
_KEPT = 0.988
# The members' errors are nearly alike, so their differences take weeks to measure. Until then the
# weights rest on this many days of what is usual, and the bias on this many days of none.
_USUAL_DAYS = 30.0
_UNBIASED_DAYS = 60.0
_DAYS_BETWEEN_WEIGHINGS = 4


class MemberErrors:
    """Scores the forecasts that were stored before their day began, so every error is out of sample."""

    def __init__(self, pasts: Sequence[Past], stored: Sequence[bytes], members: int) -> None:
        self._last_days = np.array([past.last_day for past in pasts])
        self._records = records = unpack_records(stored, _layout(members, pasts[0].slots))
        loads, observed = loads_on(pasts, records["day"])
        errors = (records["forecasts"] - loads[:, None]) * observed[:, None]
        shares, slots = observed.mean(axis=1), loads.shape[1]
        kept = 1 - (1 - _KEPT) * shares
        records["days"] = kept * records["days"] + shares
        records["errors"] = kept[:, None] * records["errors"] + errors.sum(axis=2) / slots
        records["products"] = kept[:, None, None] * records["products"] + errors @ errors.mT / slots

        # (meters, members) each.
        self.biases_kwh: Floats = records["errors"] / (records["days"][:, None] + _UNBIASED_DAYS)
        due = np.abs(self._last_days - records["weighed_on"]) >= _DAYS_BETWEEN_WEIGHINGS
        if due.any():
            records["weights"][due] = weights_of_each(_covariances(records[due], self.biases_kwh[due]))
            records["weighed_on"][due] = self._last_days[due]
        self.weights: Floats = records["weights"].copy()

    def stored_with(self, tomorrow_kwh: Floats, counted: Bools) -> list[bytes]:
        """The next memories, with (meters, members, slots) of new forecasts to score if `counted`."""
        self._records["day"] = np.where(counted, self._last_days + 1, 0)
        self._records["forecasts"] = tomorrow_kwh
        return pack_records(self._records)


def _covariances(records: Records, biases_kwh: Floats) -> Floats:
    """(meters, members, members): those measured, with some days of the usual."""
    products = records["products"]
    squares = products[:, 0, 0]
    variances = np.divide(squares, records["days"], out=np.ones(len(records)), where=squares > 0)
    measured = products - records["errors"][:, None] * biases_kwh[:, :, None]
    return np.asarray(measured + _USUAL_DAYS * variances[:, None, None] * _usual(products.shape[1]))


@cache
def _usual(members: int) -> Floats:
    """Most of the error is the load's own noise, which all share. The first member adds the least to it."""
    return 0.98 + np.diag([0.02] + [0.2] * (members - 1))


@cache
def _layout(members: int, slots: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("day", "<i4"),
            ("weighed_on", "<i4"),
            ("forecasts", "<f4", (members, slots)),
            ("weights", "<f8", (members,)),
            # Faded sums over days: of the days themselves, the mean errors and the mean products of errors.
            ("days", "<f8"),
            ("errors", "<f8", (members,)),
            ("products", "<f8", (members, members)),
        ]
    )
