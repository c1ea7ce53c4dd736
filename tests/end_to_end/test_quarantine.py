"""What a later release stored stops the work, and what was set aside can be put back."""

import pytest

from forecasting.formats import NewerFormat
from forecasting.meter.reading import Reading
from forecasting.models.catalog import DEFAULT_MODEL, model_named
from forecasting.steps.live import Rules
from forecasting.steps.take import take_readings
from streams.processing import closing, taking
from streams.processing.closing import Closer
from streams.processing.group_catch_up import catch_up
from streams.processing.quarantine import go_through
from streams.store.connection import open_store
from streams.store.group_views import group_loads
from streams.store.keys import DEFAULT_SHARDS, shard_of
from streams.store.meters import DAY_LIMITS, HISTORY
from streams.store.stored_meters import stored_history
from tests.end_to_end.fleet import DAY, START, assert_nothing_lost, load_kwh, messages

SHARD = shard_of("a", DEFAULT_SHARDS)


def on_store(service, work, *arguments):
    async def opened():
        async with open_store(service.settings) as store:
            return await work(store, *arguments)

    return service.wait_on(opened())


async def ingest(store, days, slots=48, kwh=None):
    work = taking.Taking(store, Rules(), {SHARD: ["a"]})
    (loaded,) = await work.load()
    loads = {
        day: [round(10_000 * (kwh or load_kwh("a", 48 * day + at))) for at in range(slots)] for day in days
    }
    readings = [Reading(START + day * DAY, 30, own, []) for day, own in loads.items()]
    take_readings("a", loaded.lives["a"], loaded.day_limits["a"], readings, Rules(), loaded.taken)
    await work.commit([loaded])


async def close(store, model="mean7"):
    await Closer(store, model_named(model), Rules()).catch_up([store.shards[SHARD]], None)


async def everything(store):
    keys = [key async for key in store.redis.scan_iter(store.shards[SHARD].key("*"), 10_000)]
    return {key: await store.redis.dump(key) for key in keys}


async def set_version(store, part, version=200):
    """Return the version that it had."""
    shard = store.shards[SHARD]
    key, codec = (shard.day_limits, DAY_LIMITS) if part == "day_limits" else (shard.history, HISTORY)
    record = codec.decode(await store.one("HGET", key, "a"))
    old = record if part == "day_limits" else getattr(record, part)
    if part == "day_limits":
        record = bytes([version]) + old[1:]
    else:
        setattr(record, part, bytes([version]) + old[1:])
    await store.one("HSET", key, "a", codec.encode(record))
    return old[0]


@pytest.mark.parametrize(
    ("part", "model", "day"),
    [
        *(("memory", model, 15) for model in (DEFAULT_MODEL, "visvm", "similar-days")),
        ("habits", "mean7", 15),
        ("mixture", "mean7", 15),
        ("day_limits", "mean7", 15),
        # A late reading makes new limits without a look at the old.
        ("day_limits", "mean7", 14),
    ],
)
def test_a_newer_version_inside_a_record_stops_the_closing_and_changes_nothing(service, part, model, day):
    async def work(store):
        await ingest(store, range(15))
        await close(store, model)
        await ingest(store, [day], kwh=0.4)
        await set_version(store, part)
        before = await everything(store)
        with pytest.raises(NewerFormat, match="format 200"):
            await close(store, model)
        assert await everything(store) == before

    on_store(service, work)


@pytest.mark.apache_kafka
@pytest.mark.parametrize(("part", "role"), [("habits", "forecast"), ("day_limits", "ingest")])
def test_a_worker_that_meets_one_ends_with_one_line_and_a_newer_worker_goes_on(service, part, role):
    worker = service.start_worker("ingest", "forecast")
    service.send(sent := messages(["a"], range(15), size=48))
    service.settle()
    version = on_store(service, set_version, part)
    service.send(later := messages(["a"], [15], size=48 if role == "forecast" else 1))
    worker.wait_until(lambda: worker.exit_code is not None)
    assert worker.exit_code == 1
    assert "format 200" in worker.output().splitlines()[-1]
    assert "Traceback" not in worker.output()

    on_store(service, set_version, part, version)
    service.start_worker("ingest", "forecast")
    assert_nothing_lost(service, sent + later)
    assert service.run("quarantine").stdout == "Nothing is in quarantine.\n"


def close_with_a_fault(service, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(closing, "close_days", lambda meters, *_: meters and 1 / 0)
        on_store(service, close)


async def results(store):
    await close(store)
    await catch_up(store, "UTC")
    totals = [
        (each.kwh, each.meters_reporting) for each in await group_loads(store, "*", START, START + 20 * DAY)
    ]
    return HISTORY.decode(await stored_history(store, "a")), totals


def test_days_that_were_set_aside_are_listed_and_once_restored_give_what_an_undisturbed_run_does(
    new_service, monkeypatch
):
    calm, shaken = new_service(), new_service()
    for days in (range(8), range(8, 11), range(11, 12)):
        for service in (calm, shaken):
            on_store(service, ingest, days)
        on_store(calm, close)
        close_with_a_fault(shaken, monkeypatch) if days.start else on_store(shaken, close)

    *listed, verdict = shaken.run("quarantine", "--restore").stdout.splitlines()[1:]
    assert [line.split("  ")[-1] for line in listed] == ["2026-03-10 to 2026-03-12", "2026-03-13"]
    assert verdict.startswith("Restored 2 of 2 records.")
    assert on_store(shaken, results) == on_store(calm, results)
    assert shaken.wait_on(go_through(shaken.settings, (), "restore")) == []


def test_a_day_that_is_restored_after_the_meter_went_on_fills_its_gap_and_undoes_no_correction(
    new_service, monkeypatch
):
    calm, shaken = new_service(), new_service()
    for service in (calm, shaken):
        on_store(service, ingest, range(8))
        on_store(service, close)
        on_store(service, ingest, [8])
        close_with_a_fault(service, monkeypatch) if service is shaken else on_store(service, close)
        on_store(service, ingest, [9, 10])
        on_store(service, ingest, [8], 3, 0.777)
        on_store(service, close)
    (held,) = shaken.wait_on(go_through(shaken.settings, ["a"], "restore"))
    assert held.released
    (history, totals), (calm_history, calm_totals) = on_store(shaken, results), on_store(calm, results)
    assert (history.exact, history.last_day, totals) == (
        calm_history.exact,
        calm_history.last_day,
        calm_totals,
    )


def test_a_damaged_record_stays_until_it_is_dropped(service):
    on_store(service, lambda store: store.one("HSET", store.shards[SHARD].history, "a", b"damaged"))
    on_store(service, ingest, [0])
    on_store(service, close)
    steps = [(["a"], "restore"), (["b"], "drop"), ((), "list"), (["a"], "drop"), ((), "list")]
    found = [service.wait_on(go_through(service.settings, *step)) for step in steps]
    assert [[each.released for each in held] for held in found] == [[False], [], [False], [True], []]
