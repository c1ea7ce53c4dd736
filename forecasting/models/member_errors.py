"""The day-ahead errors of `combined`'s members at one meter, and the weights that follow from them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from forecasting.arrays import Floats
from forecasting.combination import minimum_variance_weights
from forecasting.models.interface import Past

# A day's errors fade by this much each day: a half-life of about two months.
_KEPT = 0.988
# The members' errors are nearly alike, so their differences take weeks to measure. Until then the
# weights rest on this many days of what is usual, and the bias on as many days of none.
_USUAL_DAYS = 30.0
_UNBIASED_DAYS = 60.0


@dataclass(slots=True)
class MemberErrors:
    # The day that `forecasts` are for: (members, slots), made before it began.
    day: int
    forecasts: Floats
    # Faded sums over days: of the days themselves, the mean errors and the mean products of errors.
    days: float
    errors_kwh: Floats
    products: Floats

    @classmethod
    def decode(cls, data: bytes, members: int, slots: int) -> "MemberErrors":
        """Starts afresh unless the data is for as many members and slots."""
        layout = _layout(members, slots)
        stored = np.frombuffer(data if len(data) == layout.itemsize else bytes(layout.itemsize), layout)
        return cls(*stored[0].item())

    def encode(self) -> bytes:
        fields = (self.day, self.forecasts, self.days, self.errors_kwh, self.products)
        return np.array(fields, _layout(*self.forecasts.shape)).tobytes()

    def learn(self, past: Past) -> None:
        age = past.last_day - self.day
        if not 0 <= age < len(past.loads):
            return
        observed = past.observed[-1 - age]
        errors = (self.forecasts - past.loads[-1 - age]) * observed
        share = np.count_nonzero(observed) / past.slots
        kept = _KEPT**share
        self.days = kept * self.days + share
        self.errors_kwh = kept * self.errors_kwh + errors.sum(axis=1) / past.slots
        self.products = kept * self.products + errors @ errors.T / past.slots

    def biases_kwh(self) -> Floats:
        return self.errors_kwh / (self.days + _UNBIASED_DAYS)

    def weights(self) -> Floats:
        usual = _usual_covariance(len(self.products))
        variance = self.products[0, 0] / self.days if self.products[0, 0] > 0 else 1.0
        covariance = self.products - self.errors_kwh * self.biases_kwh()[:, None]
        return minimum_variance_weights(covariance + _USUAL_DAYS * variance * usual, shrinkage=0)


@cache
def _usual_covariance(members: int) -> Floats:
    """Most of the error is the load's own noise, which all share. The first member adds the least to it."""
    return 0.98 + np.diag([0.02] + [0.2] * (members - 1))


@cache
def _layout(members: int, slots: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("day", "<i4"),
            ("forecasts", "<f4", (members, slots)),
            ("days", "<f8"),
            ("errors_kwh", "<f8", (members,)),
            ("products", "<f8", (members, members)),
        ]
    )
