"""Similar days beside one network trained on all days, in error and time: python -m benchmarks.similar_days

Needs METERCAST_DATASETS. Both have the same level network, inputs and training, and differ only in classes.
"""

import time
from dataclasses import dataclass
from datetime import date

import numpy as np

from benchmarks.accuracy_data import data_sets
from benchmarks.timed_backtest import print_scores, timed_backtest
from forecasting.models.catalog import model_named
from forecasting.models.refits import training_days
from forecasting.models.similar_days.class_networks import MAX_CLASSES, useful_classes
from forecasting.models.similar_days.classes import medoid
from forecasting.models.similar_days.curves import train_curves
from forecasting.models.similar_days.days import calendar_of, usable_days
from forecasting.models.similar_days.model import HISTORY_DAYS, SimilarDays

# By meter: its last day, its country and the days that a refit would see.
_trainings = {}


@dataclass(frozen=True)
class KeepsTrainingDays:
    """The model, which also keeps each meter's training days at the end of the window."""

    last_day: int
    name = "similar-days"

    def forecast(self, pasts, memories, pool):
        for past in pasts:
            if past.last_day == self.last_day - 1:
                _trainings[past.meter_id] = past.last_day, past.country, training_days(past, HISTORY_DAYS)
        return SimilarDays().forecast(pasts, memories, pool)


def seconds_of(work, *arguments):
    """The least of five runs, since a busy machine only ever adds time."""
    seconds = []
    for _ in range(5):
        started = time.process_time()
        work(*arguments)
        seconds.append(time.process_time() - started)
    return min(seconds)


def print_training_times():
    rows = []
    for last_day, country, history in _trainings.values():
        ordinals, loads = usable_days(history.loads, history.observed, last_day)
        days, calendar = (loads - loads.min()) / np.ptp(loads), calendar_of(country, ordinals)
        if classes := useful_classes(calendar, days, MAX_CLASSES):
            each = [seconds_of(train_curves, calendar[own], days[own], medoid(days[own])) for own in classes]
            all_days = seconds_of(train_curves, calendar, days, days.mean(axis=0))
            rows.append(
                [all_days, np.mean(each), sum(each), seconds_of(useful_classes, calendar, days, MAX_CLASSES)]
            )
    print(f"  {len(rows)} of {len(_trainings)} meters have a class of useful size")
    if rows:
        all_days, one, every, clustering = 1000 * np.mean(rows, axis=0)
        print(
            f"  training, ms: all days {all_days:.1f}, one class {one:.1f} ({one / all_days:.2f} times),",
            end=" ",
        )
        print(f"every class {every:.1f}, clustering {clustering:.1f}")


def main():
    for name, data_set in data_sets().items():
        if data_set.minutes != 15 or not data_set.window:
            continue
        first_day, last_day = map(date.toordinal, data_set.window)
        _trainings.clear()
        models = {"similar-days": KeepsTrainingDays(last_day), "one network": SimilarDays(max_classes=0)}
        models |= {other: model_named(other) for other in ("visvm", "mean7")}
        tally, milliseconds = timed_backtest(data_set, models, first_day, last_day, HISTORY_DAYS)
        print_scores(name, tally, milliseconds)
        from_class = (
            sum(day.get("similar-days", 0) for day in tally.weights.values()) / tally.counts["scored"]
        )
        print(f"  {from_class:.0%} of the forecast days came from a class")
        print_training_times()


if __name__ == "__main__":
    main()
