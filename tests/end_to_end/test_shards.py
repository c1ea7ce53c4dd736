"""An installation with more shards than 64."""

import pytest

from streams.store.connection import open_store
from streams.store.group_views import group_loads
from streams.store.keys import shard_of
from tests.end_to_end.fleet import DAY, START, assert_nothing_lost, exported, history_of, messages
from tests.end_to_end.test_import import write_csv

pytestmark = pytest.mark.apache_kafka

METERS = [f"m{number}" for number in range(24)]


async def stored(settings):
    async with open_store(settings) as store:
        names = await store.run(("HKEYS", shard.live) for shard in store.shards)
        places = {name.decode(): number for number, own in enumerate(names) for name in own}
        return places, await group_loads(store, "*", START, START + 3 * DAY)


def test_workers_and_commands_follow_the_first_start_or_are_refused(new_service, tmp_path):
    service = new_service(model="mean7", train_pool=False)
    service.start_worker("forecast", shards=200)
    service.start_worker()
    service.send(sent := messages(METERS, range(3), size=48))
    assert_nothing_lost(service, sent)
    places, loads = service.wait_on(stored(service.settings))
    assert places == {each: shard_of(each, 200) for each in METERS}
    assert max(places.values()) >= 64
    assert [each.meters_reporting for each in loads] == [len(METERS)] * 3 * 48
    assert sum(each.kwh for each in loads) == pytest.approx(sum(history_of(sent).values()))

    write_csv(tmp_path / "more.csv", more := messages(["x", "y", "z"], range(3), size=48))
    for command in (["worker"], ["import", "more.csv"]):
        refused = service.run(*command, shards=64, check=False)
        assert refused.returncode == 2
        assert "has 200 shards, not 64" in refused.stderr
    assert "export METERCAST_SHARDS=200" in service.run("doctor", shards=64, check=False).stdout
    service.run("import", "more.csv")
    service.run("forget", "m0")
    assert exported(service) == history_of([each for each in sent + more if each["meter_id"] != "m0"])
