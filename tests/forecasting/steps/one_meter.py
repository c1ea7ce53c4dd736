"""One meter behind both steps, fed with the JSON of the reading topics."""

import json
from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

from forecasting.groups.deltas import Account, Booking
from forecasting.groups.packing import unpack_rows
from forecasting.meter.reading import ESTIMATED
from forecasting.models.catalog import model_named
from forecasting.steps.live import Rules
from forecasting.steps.offline import OfflineFleet
from streams.messages.readings import decode_readings, to_reading

HALF_HOUR, DAY = 1800, 86400


def at(text, zone="UTC"):
    return int(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp())


START, FAR_FUTURE = at("2026-03-02"), at("2100-01-01")


def curve(day=0, count=48):
    """A home-like day, a little different from each other."""
    return [
        round(0.2 + 0.5 * (34 <= slot * 48 // count < 42) + 0.01 * ((slot * 7 + day * 3) % 5), 3)
        for slot in range(count)
    ]


def readings_of(messages, minutes=30, fleet_time=0, wall_time=FAR_FUTURE):
    readings = []
    for origin, message in enumerate(messages):
        (decoded,) = decode_readings(json.dumps({"meter_id": "m", **message}).encode())
        if reading := to_reading(decoded, message.get("minutes", minutes), wall_time):
            reading.origin, reading.fleet_time = origin, fleet_time
            readings.append(reading)
    return readings


class OneMeter:
    def __init__(self, zone="UTC", model="mean7", **rules):
        model = model_named(model) if isinstance(model, str) else model
        self.fleet = OfflineFleet(model, Rules(zone, **rules))
        self.forecasts, self.anomalies, self.refusals, self.failures = [], [], [], []
        # By (account, placement, start of a quarter-hour): twice the energy, so that halves stay whole.
        self._energy, self._meters = Counter(), Counter()

    @property
    def live(self):
        return self.fleet.meters["m"].live

    @property
    def history(self):
        return self.fleet.meters["m"].history

    def send(self, timestamp, kwh=None, minutes=30, fleet_time=0, **fields):
        return self.send_batch([{"timestamp": timestamp, "kwh": kwh, **fields}], minutes, fleet_time)

    def send_days(self, days, start=START, minutes=30):
        for day in days:
            self.send(start + day * DAY, curve(day, 1440 // minutes), minutes, fleet_time=start + day * DAY)
        return self

    def send_registers(self, values, start=START):
        for index, value in enumerate(values):
            self.send(start + index * HALF_HOUR, register_kwh=value)
        return self

    def send_batch(self, messages, minutes=30, fleet_time=0, wall_time=FAR_FUTURE):
        return self.note(self.fleet.take({"m": readings_of(messages, minutes, fleet_time, wall_time)}))

    def register(self, registration):
        return self.note(self.fleet.register("m", registration))

    def pass_time(self, fleet_time):
        return self.note(self.fleet.pass_time(fleet_time))

    def note(self, events):
        self.forecasts += [forecast for _, forecast in events.closed.forecasts]
        self.refusals += events.taken.refusals
        self.failures += events.closed.failures
        for step in events:
            self.anomalies += [anomaly for _, anomaly in step.anomalies if not anomaly.has_grown]
            entries = step.deltas.entries()
            forecasts = [
                Booking(Account.FORECAST, each.placement, each.start, each.minutes, *rows.tolist())
                for each in entries.forecasts
                for rows in [unpack_rows(each.rows)]
            ]
            for booking in entries.bookings + forecasts:
                quarters = booking.minutes // 15
                for index in range(len(booking.meters) * quarters):
                    key = (booking.account, booking.placement, booking.start + 900 * index)
                    self._energy[key] += booking.energy_dwh[index // quarters] * 2 // quarters
                    self._meters[key] += booking.meters[index // quarters]
        return self

    def intervals(self):
        return self.fleet.stored("m").exact

    def kwh(self):
        """Imported kWh by the interval's start."""
        return {
            each.start: each.import_dwh / 10_000 for each in self.intervals() if each.import_dwh is not None
        }

    def estimated(self):
        return [each.start for each in self.intervals() if each.marks & ESTIMATED]

    def totals(self, placement="", account=Account.LOAD):
        """The kWh that the meter has added to a placement's totals, by half-hour. It must count once."""
        totals = Counter()
        for key, meters in self._meters.items():
            assert meters == 1 or (meters, self._energy[key]) == (0, 0), key
            if meters and key[:2] == (account, placement):
                totals[key[2] - key[2] % HALF_HOUR] += self._energy[key]
        return {start: energy / 20_000 for start, energy in totals.items()}

    def episodes(self, kind):
        return [(each.start, each.end) for each in self.anomalies if each.kind == kind]
