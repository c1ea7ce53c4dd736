"""A whole dispatch that has lost or doubled some of its news, against its two meters."""

import pytest

from forecasting.demand_response.dispatch import Dispatch, Order
from forecasting.demand_response.recount import Recount
from forecasting.demand_response.settlement import Settlement
from forecasting.demand_response.whole import News, Whole

OLD, NEW = Dispatch(0, 3600, 3600), Dispatch(0, 1800, 1800)
RESULTS = [Settlement(0, 30, 1, [900], [kwh], errors_dwh=[5, None, -7]) for kwh in (100, 300)]


def whole_of(orders, counted):
    whole = Whole()
    whole.book(News([each and Order(each, "north", 2, 5.0) for each in orders]), 0)
    for dispatch, meter in counted:
        whole.book(News(sums={dispatch.version: RESULTS[meter].sums()}), 0)
    return whole


@pytest.mark.parametrize(
    ("orders", "counted", "group"),
    [
        ([NEW], [(NEW, 0)], "north"),
        ([NEW], [(NEW, 0), (NEW, 1), (NEW, 1)], "north"),
        ([NEW], [(NEW, 0), (NEW, 0)], "north"),
        ([OLD], [(OLD, 0), (OLD, 1)], "north"),
        ([NEW, None], [], "north"),
        ([], [], None),
    ],
)
def test_the_correction_makes_it_the_sum_of_its_meters_once(orders, counted, group):
    whole, recount = whole_of(orders, counted), Recount()
    for result in RESULTS:
        recount.add(NEW, result)

    assert whole.book(recount.correction(whole), least_revision=50)
    assert (whole.result.reporting, whole.result.actual_dwh, whole.result.errors_dwh) == (
        2,
        400,
        [10, 0, -14],
    )
    assert (whole.order.dispatch, whole.order.group, whole.order.meters) == (NEW, group, 2)
    assert (whole.revision, list(whole.sums), recount.correction(whole)) == (50, [NEW.version], None)


def test_a_lost_cancellation_withdraws_it():
    whole = whole_of([NEW], [(NEW, 0), (NEW, 1)])

    assert whole.book(Recount().correction(whole), 0)
    assert (whole.cancelled, whole.sums, Recount().correction(whole)) == (True, {}, None)
