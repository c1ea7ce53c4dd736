"""A simulated grid for `group_scale`: its groups as they stand after six weeks, and its meters' deltas."""

import time
from copy import deepcopy
from functools import cache

import numpy as np

from forecasting.demand_response.reducible import reducible_load
from forecasting.groups.changes import Terms
from forecasting.groups.context import StepContext
from forecasting.groups.curves import Curves
from forecasting.groups.deltas import Account, Booking, Entries, GroupDeltas, Membership, NewLoad
from forecasting.groups.offline import OfflineGroups
from forecasting.groups.packing import pack_rows
from forecasting.groups.pages import STATE
from forecasting.groups.placement import OVERALL, Placement, Site, shares_of
from forecasting.groups.records import Kind
from forecasting.groups.trigger_log import REDUCIBLES
from forecasting.incidents.offline import OfflineIncidents
from forecasting.incidents.records import SIGNS
from forecasting.meter.calendar import DAY_SECONDS, day_at
from streams.store.group_pages import CODECS, GroupKeys, field_of
from streams.store.meters import DELTAS

# Of one transformer. There are 25 on a feeder, and 20 feeders in a substation.
HOMES = "residential"
CLASSES = {HOMES: 45, "commercial": 5}
METERS, ON_A_FEEDER, IN_A_SUBSTATION = sum(CLASSES.values()), 25, 500
DAYS = 42
# The last of those days lacks an hour, and the next day the forecast of one home in each transformer.
MIDNIGHT = int(time.time()) // DAY_SECONDS * DAY_SECONDS
LAST_HALF_HOUR = MIDNIGHT - 3600
USUAL_DWH, LIMIT_KW_A_METER = 2000, 0.6
# One transformer in so many passes its limit in the last half-hour.
OVERLOADED = 100
# As ingest writes them at 30,000 readings a second, and as the forecast role does.
READINGS_AN_ENTRY, FORECASTS_AN_ENTRY = 150, 64
CHANCE = np.random.default_rng(0)


def path_of(number):
    return f"s{number // IN_A_SUBSTATION}/f{number // ON_A_FEEDER}/t{number}"


def dwh(meters, count):
    return (meters * USUAL_DWH + CHANCE.normal(0, 400 * meters**0.5, count)).astype(int).tolist()


def book_forecasts(entries, placement, meters, start, first=False):
    """As in the service: yesterday's forecasts are replaced on two days, and a third day is new."""
    day, kept = day_at("UTC", start).day, 96 * (not first)
    energy = [each - USUAL_DWH * meters for each in dwh(meters, kept)] + dwh(meters, 144 - kept)
    counts = [0] * kept + [meters] * (144 - kept)
    entries.forecasts.append(Curves(placement, day, start, 30, pack_rows(np.array([energy, counts])), meters))
    entries.sites.append((placement, day, Site(), meters))


def reducible(start):
    days = CHANCE.gamma(2, 0.1, (7, 48))
    return reducible_load(start, days[:3], days, days > 0.2)


@cache
def _lived(group, transformers):
    """The pages of `group`, which has all that is under "a/b"."""
    groups, incidents = OfflineGroups(), OfflineIncidents()
    terms = {group: Terms(limit_kw=LIMIT_KW_A_METER * METERS * transformers)}
    places = [(Placement("a/b", name).key, count * transformers) for name, count in CLASSES.items()]
    offers = [(places[0][0], f"m0-{each}", reducible(MIDNIGHT - DAY_SECONDS)) for each in range(METERS)]
    members = [Entries([], [Membership(key, 0, count) for key, count in places])]
    groups.step(members, StepContext(0), terms)
    incidents.step(members, StepContext(0), 0)
    for start in range(MIDNIGHT - DAYS * DAY_SECONDS, MIDNIGHT, DAY_SECONDS):
        entries, stop = Entries([], []), min(start + DAY_SECONDS, LAST_HALF_HOUR)
        for key, meters in places:
            book_forecasts(entries, key, meters, start, first=start == MIDNIGHT - DAYS * DAY_SECONDS)
            count = (stop - start) // 1800
            rows = dwh(meters, count), [meters] * count, [3 * USUAL_DWH] * count
            entries.bookings.append(Booking(Account.LOAD, key, start, 30, *rows))
        groups.step([entries], StepContext(stop + 200, final=True))
        incidents.step([entries], StepContext(stop + 200), stop)
    entries = Entries([], [], offers)
    for (key, meters), lacking in zip(places, (transformers, 0), strict=True):
        book_forecasts(entries, key, meters - lacking, MIDNIGHT)
    groups.step([entries], StepContext(stop + 200))
    return groups.pages[group] | {SIGNS: incidents.pages[group][SIGNS]}


def store_groups(redis, prefix, transformers):
    """Return the bytes of one transformer's pages. Of their loads, only the last days are stored."""
    keys, pipeline, sizes = GroupKeys(prefix), redis.pipeline(transaction=False), []
    shares = {share for number in range(transformers) for share in shares_of(Placement(path_of(number)).key)}
    for depth, size in enumerate((transformers, IN_A_SUBSTATION, ON_A_FEEDER, 1)):
        pages = deepcopy(_lived((OVERALL, "a", "a", "a/b")[depth], min(size, transformers)))
        fields = {field_of(page): CODECS[page.kind].encode(value) for page, value in pages.items()}
        sizes.append(sum(map(len, fields.values())))
        state = pages[STATE]
        state.first_block, state.blocks = state.blocks[-3], state.blocks[-3:]
        old = [page for page in pages if page.kind == Kind.LOADS and page.number < state.first_block]
        for page in old:
            del fields[field_of(page)]
        offers = pages[REDUCIBLES]
        for group, _, parent in shares:
            if (group != OVERALL) + group.count("/") == depth:
                state.parent = parent
                own = fields | {field_of(STATE): CODECS[Kind.STATE].encode(state)}
                if depth == 3:
                    named = {each.replace("0", group.rpartition("t")[2], 1): offers[each] for each in offers}
                    own[field_of(REDUCIBLES)] = CODECS[Kind.REDUCIBLES].encode(named)
                pipeline.hset(keys.pages(group), mapping=own).zadd(keys.names, {group: 0})
                if len(pipeline) > 1000:
                    pipeline.execute()
    pipeline.execute()
    return sizes[-1]


def _meters(transformers):
    """(placement, transformer) of each, in no order."""
    meters = [
        each
        for number in range(transformers)
        for name, count in CLASSES.items()
        for each in [(Placement(path_of(number), name).key, number)] * count
    ]
    return [meters[at] for at in CHANCE.permutation(len(meters))]


def last_half_hour(transformers):
    """The entries of deltas from a reading of every meter."""
    meters, entries = _meters(transformers), []
    for first in range(0, len(meters), READINGS_AN_ENTRY):
        deltas = GroupDeltas()
        some = meters[first : first + READINGS_AN_ENTRY]
        loads = np.zeros((len(some), len(NewLoad)), np.int64)
        loads[:, NewLoad.START], loads[:, NewLoad.MINUTES] = LAST_HALF_HOUR, 30
        factors = [1 + (not number % OVERLOADED) for _, number in some]
        loads[:, NewLoad.ENERGY_DWH] = np.multiply(dwh(1, len(some)), factors)
        deltas.book_new([placement for placement, _ in some], loads)
        entries.append(DELTAS.encode(deltas.entries()))
    return entries


def last_forecasts(transformers):
    """The entries of deltas from the one home of each transformer that has yet to be forecast."""
    offer, entries = reducible(MIDNIGHT), []
    for first in range(0, transformers, FORECASTS_AN_ENTRY):
        own = Entries([], [])
        for number in range(first, min(first + FORECASTS_AN_ENTRY, transformers)):
            book_forecasts(own, placement := Placement(path_of(number), HOMES).key, 1, MIDNIGHT)
            own.reducibles.append((placement, f"m{number}-0", offer))
        entries.append(DELTAS.encode(own))
    return entries
