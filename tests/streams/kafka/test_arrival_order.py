import random
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from streams.kafka.arrival_order import ArrivalOrder


def drained(logs, chance):
    """Fetch the logs in random pieces, as a consumer with a backlog does."""
    order, taken = ArrivalOrder(range(4)), []
    while any(logs.values()):
        partition, size = chance.choice([each for each in logs if logs[each]]), chance.randint(1, 9)
        order.add({partition: logs[partition][:size]})
        del logs[partition][:size]
        order.release([each for each in logs if logs[each]])
        while order.has_ready:
            arrived = order.take(len(order.upcoming()))
            facts = zip(arrived.places, arrived.timestamps, strict=True)
            assert [*facts] == [(each.partition, each.timestamp) for each in arrived.records]
            taken += arrived.records
    return taken


def records(times, chance):
    made = [
        SimpleNamespace(timestamp=at, partition=chance.randrange(4), offset=n, value=b"x")
        for n, at in enumerate(times)
    ]
    return made, {number: [each for each in made if each.partition == number] for number in range(4)}


@given(st.randoms(use_true_random=False))
def test_records_come_out_as_they_arrived_however_they_are_fetched(chance):
    made, logs = records(range(60), chance)
    assert drained(logs, chance) == made


@given(st.integers())
def test_a_partitions_own_order_holds_whatever_the_timestamps(seed):
    chance = random.Random(seed)
    _, logs = records([chance.randint(-1, 20) for _ in range(60)], chance)
    expected = {number: list(own) for number, own in logs.items()}
    taken = drained(logs, chance)
    assert {number: [each for each in taken if each.partition == number] for number in range(4)} == expected


def test_a_second_fetch_completes_the_first_and_what_is_newer_waits_for_the_next():
    def record(at):
        return SimpleNamespace(timestamp=at, value=b"x")

    order = ArrivalOrder(range(4))
    order.add({0: [record(1), record(3)]})
    until = order.newest_held
    order.add({1: [record(2), record(3), record(5)]})
    order.release([], until)
    assert [each.timestamp for each in order.take(len(order.upcoming())).records] == [1, 2, 3, 3]
    order.add({0: [record(4)]})
    order.release([], order.newest_held)
    assert [each.timestamp for each in order.take(len(order.upcoming())).records] == [4, 5]
    assert order.newest_held is None
