"""Recall, delay and false incidents on real homes in feeders of 25, with faults planted.

python -m benchmarks.incidents [--model NAME] [--days N] [--tuning] [--runs RUN ...]
"""

import argparse
import sys
import time
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from benchmarks.incidents.feeders import deliveries, plan_faults, plan_unusual_days, towns
from forecasting.groups.context import StepContext
from forecasting.groups.placement import Placement
from forecasting.groups.step import step_group
from forecasting.incidents.offline import OfflineIncidents
from forecasting.incidents.step import find_symptoms
from forecasting.incidents.symptom import IncidentKind
from forecasting.meter.calendar import DAY_SECONDS, HOUR_SECONDS, iso_time
from forecasting.models.catalog import DEFAULT_MODEL, model_named
from forecasting.steps.live import Rules
from forecasting.steps.offline import OfflineFleet
from forecasting.steps.registration import Registration

# The group agent looks every few seconds. Here it does so only this often between deliveries.
_TICK_SECONDS = 120
_COST_DAYS = 4
_RUNS = {"daily": "Daily deliveries", "live": "Live deliveries", "unusual": "Unusual days, delivered daily"}


@dataclass
class Tally:
    # By kind: (minutes to the incident or None, whether it was the only one and at the fault's group).
    found: dict = field(default_factory=dict)
    false: list = field(default_factory=list)
    feeder_years: float = 0.0


class _Timed(OfflineIncidents):
    """Runs the whole group step, to set the cost of symptoms beside it."""

    def __init__(self):
        super().__init__()
        self.seconds = Counter()

    def both_steps(self, pages, change, context, fleet_time):
        started = time.process_time()
        yield from step_group(pages, change, context)
        between = time.process_time()
        found = yield from find_symptoms(pages, change, context, fleet_time)
        self.seconds.update(group=between - started, symptoms=time.process_time() - between, steps=1)
        return found


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default=DEFAULT_MODEL)
    parser.add_argument("--days", type=int, default=366, help="at most, of each town")
    parser.add_argument("--tuning", action="store_true", help="use the days that are not reported")
    parser.add_argument("--runs", nargs="+", choices=_RUNS, default=_RUNS)
    options = parser.parse_args(arguments)
    _print_cost(next(towns(options.tuning, _COST_DAYS)), model_named(options.model))
    for run in options.runs:
        tally = Tally()
        for town in towns(options.tuning, options.days):
            run_town(town, run, model_named(options.model), tally)
        _print(_RUNS[run], tally)


def run_town(town, run, model, tally):
    daily = run != "live"
    random = np.random.default_rng(len(town.kwh) + daily)
    faults = plan_unusual_days(town, random) if run == "unusual" else plan_faults(town, daily, random)
    openings = list(_incidents(town, deliveries(town, faults, daily, random), model, OfflineIncidents()))
    claimed = set()
    for fault in faults:
        # A daily feeder's readings end at the midnight before its last delivery.
        earliest = fault.start - (2 * DAY_SECONDS if daily else 1.5 * HOUR_SECONDS)
        own = [
            (at, each)
            for at, each in openings
            if each.kind == fault.kind and earliest <= each.start < fault.end and at >= fault.start
            and np.isin(fault.meters, town.meters_of(each.group)).any()
        ]  # fmt: skip
        claimed.update(each.key for _, each in own)
        minutes = (own[0][0] - fault.start) / 60 if own else None
        exact = [each.group for _, each in own] == [fault.group]
        tally.found.setdefault(fault.kind, []).append((minutes, exact))
    tally.false += [(town.name, each) for at, each in openings if each.key not in claimed]
    tally.feeder_years += len(town.feeders) * (town.end - town.start) / DAY_SECONDS / 365


def _incidents(town, arriving, model, offline):
    """Yield each opening with its time."""
    fleet = OfflineFleet(model, Rules(town.timezone, town.country))
    events = [
        fleet.register(str(meter), Registration(placement=Placement(feeder)))
        for feeder in town.feeders
        for meter in town.meters_of(feeder)
    ]
    now = swept = town.start
    for arrival, readings in arriving:
        batches = [(at, []) for at in [now + 5, *range(now + _TICK_SECONDS, arrival, _TICK_SECONDS)]]
        events.append(fleet.take(readings))
        if arrival - swept > 6 * HOUR_SECONDS:
            events.append(fleet.pass_time(swept := arrival))
        now = max(arrival, now + 10)
        deltas = [step.deltas.entries() for each in events for step in each if step.deltas]
        for at, all_deltas in (*batches, (now - 2, []), (now, deltas)):
            news = offline.step(all_deltas, StepContext(at, town.timezone), at)
            yield from ((at, each) for each in news if each.end is None)
        events = []


def _print(name, tally):
    print(f"\n{name}, {tally.feeder_years:.1f} feeder-years\n")
    print(
        "| planted | faults | found | within 90 min | median, longest minutes | one incident, at its group |"
    )
    print("|---" * 6 + "|")
    for kind, results in sorted(tally.found.items()):
        delays = np.array([minutes for minutes, _ in results if minutes is not None])
        counts = len(delays), (delays <= 90).sum(), sum(exact for _, exact in results)
        found, soon, exact = (f"{count / len(results):.0%}" for count in counts)
        spread = f"{np.median(delays):.0f}, {delays.max():.0f}" if len(delays) else ""
        print(f"| {kind} | {len(results)} | {found} | {soon} | {spread} | {exact} |")
    kinds = Counter(each.kind for _, each in tally.false)
    by_kind = ", ".join(f"{kinds[kind]} {kind}" for kind in IncidentKind)
    print(f"\nOthers, in any group: {by_kind}; {len(tally.false) / tally.feeder_years:.2f} a feeder-year")
    for town, each in tally.false:
        print(f"  {town} {each.group} {each.kind} {iso_time(each.start)}: {each.affected} of {each.meters}")
    sys.stdout.flush()


def _print_cost(town, model):
    timed = _Timed()
    list(_incidents(town, deliveries(town, [], False, np.random.default_rng(0)), model, timed))
    seconds = timed.seconds
    us, share = 1e6 * seconds["symptoms"] / seconds["steps"], seconds["symptoms"] / seconds["group"]
    print(f"Symptoms of a live group take {us:.0f} µs a batch, {share:.2f} of its group step's time.")


if __name__ == "__main__":
    main()
