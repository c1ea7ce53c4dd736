"""A partition's spans, over gaps in its offsets."""

from types import SimpleNamespace

from streams.kafka.batch import Log
from streams.kafka.cursor import Cursor


def handed(cursor, count):
    span = cursor.hand_on(count)
    return span and (span.first, span.stop, [each.offset for each in span.records], span.expired)


def test_a_span_goes_on_to_the_next_record_that_waits_or_else_to_all_that_was_fetched():
    cursor = Cursor(Log("a", 0), 0, 12, [SimpleNamespace(offset=each) for each in (2, 3, 7)])
    assert handed(cursor, 0) == (0, 2, [], [])
    assert handed(cursor, 0) is None
    assert handed(cursor, 2) == (2, 7, [2, 3], [])
    assert handed(cursor, 1) == (7, 12, [7], [])


def test_expired_offsets_are_handed_on_after_the_records_before_them():
    cursor = Cursor(Log("a", 0), 0, 2, [SimpleNamespace(offset=each) for each in (0, 1)])
    cursor.expire(50)
    assert handed(cursor, 1) == (0, 1, [0], [])
    assert handed(cursor, 1) == (1, 50, [1], [range(2, 50)])


def test_a_partition_with_nothing_in_it_is_announced_once():
    cursor = Cursor(Log("a", 5), 5, 5)
    assert [handed(cursor, 0), handed(cursor, 0)] == [(5, 5, [], []), None]
