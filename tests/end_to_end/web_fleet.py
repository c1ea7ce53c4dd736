"""One small installation with something of everything in it, which the tests of the web role only read."""

from contextlib import contextmanager

from tests.end_to_end.fleet import DAY, HALF_HOUR, START, load_kwh, messages
from tests.end_to_end.service import Service
from tests.end_to_end.web import ask

MARKUP = '<img src=x onerror="document.title=1">'
AWKWARD = [MARKUP, "a/b/forecast", "..", "50%2F{x} ?#&+", "zähler‮\n電"]
PLAIN = [f"home-{number}" for number in range(3)]
FEEDER, MARKUP_GROUP = "north/feeder 1", "<b>south<b>/forecast"
DAYS, OPEN_INTERVALS = 10, 20
# It has 40 days, so that some are kept as load features only. Its last interval is missing from day 5.
OLD, OLD_DAYS = "old", range(DAYS - 40, DAYS)
METERS = sorted([*AWKWARD, *PLAIN, OLD, "registered"])


def readings():
    sent = messages([OLD], range(OLD_DAYS.start, 0), 48) + messages([OLD, *PLAIN, *AWKWARD], range(DAYS), 48)
    gap = next(each for each in sent if (each["meter_id"], each["timestamp"]) == (OLD, START + 5 * DAY))
    gap["kwh"][-1] = None
    for meter in (*PLAIN, MARKUP):
        kwh = [load_kwh(meter, 48 * DAYS + index) for index in range(OPEN_INTERVALS)]
        sent.append({"meter_id": meter, "timestamp": START + DAYS * DAY, "kwh": kwh})
    return sent


def implausible(meter, index):
    return {"meter_id": meter, "timestamp": START + DAYS * DAY + index * HALF_HOUR, "kwh": 5000.0}


@contextmanager
def populated(broker, redis_server, folder):
    """Yields the service and a worker that has only the web role, so that all it says comes from Redis."""
    with Service(broker, redis_server, folder, model="mean7", partitions=1) as service:
        service.send([{"group": FEEDER, "limit_kw": 3}], "groups")
        registered = [{"meter_id": meter, "group": FEEDER, "class": "residential"} for meter in PLAIN]
        registered += [
            {"meter_id": MARKUP, "group": MARKUP_GROUP, "class": "<i>x</i>", "virtual_groups": ["solar"]},
            {"meter_id": "registered", "timezone": "Europe/Berlin"},
        ]
        service.send(registered, "meters")
        # The first episode is closed by the next reading, and the second stays open.
        faults = [implausible(PLAIN[0], OPEN_INTERVALS), implausible(MARKUP, OPEN_INTERVALS)]
        faults.append(implausible(PLAIN[0], OPEN_INTERVALS + 1) | {"kwh": 0.2})
        service.send([*readings(), *faults, {"meter_id": "bad", "timestamp": "never", "kwh": 1}])
        web = service.start_worker("web", wait=False)
        service.start_worker()
        service.settle()
        web.wait_until(lambda: "ready to work" in web.output())
        service.wait_for("demand-response")
        service.wait_until(lambda: ask(web, "/v1/fleet").json["activity"]["dead_letters"])
        yield service, web
