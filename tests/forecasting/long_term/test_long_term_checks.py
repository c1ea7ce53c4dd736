import numpy as np
import pytest

from forecasting.errors import BadInput
from forecasting.long_term import History, Node, forecast
from forecasting.long_term.checks import check
from forecasting.long_term.months import years_from_months

pytestmark = pytest.mark.filterwarnings("error")

LINE = [100.0 + 2 * year for year in range(12)]
SEASONS = np.array([14.0, 12, 10, 8, 6, 5, 5, 6, 8, 10, 12, 14])


def spoilt(**changes):
    return [changes.get(f"y{2000 + place}", value) for place, value in enumerate(LINE)]


def kinds(checked):
    return [(finding.kind, *finding.years) for finding in checked.findings]


@pytest.mark.parametrize(
    ("value", "kind"),
    [(None, "missing"), (0, "zero"), (-110, "negative"), (1100, "outlier"), (70, "outlier")],
)
def test_a_faulty_year_is_interpolated_and_reported(value, kind):
    checked = check(History.single(2000, spoilt(y2005=value)))
    assert checked.history.values[0] == pytest.approx(LINE)
    assert kinds(checked) == [(kind, 2005)]


def test_a_sound_year_between_two_outliers_is_kept():
    assert kinds(check(History.single(2000, spoilt(y2004=1e3, y2006=1e3)))) == [
        ("outlier", 2004),
        ("outlier", 2006),
    ]


def test_two_wrong_years_in_a_row_are_mended():
    checked = check(History.single(2000, spoilt(y2004=108e3, y2005=110e3)))
    assert checked.history.values[0] == pytest.approx(LINE)


def test_a_slip_of_unit_in_the_last_year_does_not_become_the_base():
    assert check(History.single(2000, spoilt(y2011=122_000))).history.values[0, -1] == 120


def test_outliers_can_be_kept():
    checked = check(History.single(2000, spoilt(y2005=1100)), mend_outliers=False)
    assert checked.history.values[0, 5] == 1100
    assert kinds(checked) == [("outlier", 2005)]


def test_load_booked_to_another_class_for_a_year_is_left_alone():
    series = {Node((), "shops"): spoilt(y2005=170), Node((), "works"): spoilt(y2005=50)}
    assert check(History.from_series(2000, series)).findings == ()


def test_loads_that_start_late_close_or_export_are_believed():
    series = {
        Node(("new",)): [None] * 10 + [5, 6],
        Node(("closed",)): [*LINE[:9], 0, 0, 0],
        Node(("solar",)): [5, 4, 3, 2, 1, -1, -2, -3, -4, -5, -6, -7],
        Node(("idle",)): [0] * 12,
    }
    result = forecast(History.from_series(2000, series), 5)
    assert [result.of(*node.path).value[-1] for node in series] == pytest.approx([6, 0, -7, 0])
    assert {finding.series for finding in result.findings} == set(series)


def test_a_stale_series_is_refused_by_name_unless_the_user_decides():
    history = History.from_series(2000, {Node(("a",)): LINE, Node(("b",)): LINE[:8] + [None] * 4})
    with pytest.raises(BadInput, match="'b' ends in 2007"):
        check(history)
    assert check(history, "carry").history.values[1, -1] == 114
    assert check(history, "drop").history.series == (Node(("a",)),)
    assert kinds(check(history.until(2009))) == [("stale", 2008, 2009)]


def test_an_incomplete_year_is_scaled_by_the_seasons_of_complete_ones():
    values, coverage = np.array([[SEASONS, 1.1 * SEASONS, 1.2 * SEASONS]]), np.ones((1, 3, 12))
    values[0, 1, :2], values[0, 2, 4:] = np.nan, np.nan
    values[0, 1, 6] *= 0.75
    coverage[0, 1, 6] = 0.75
    history, findings = years_from_months(2020, [Node()], values, coverage)
    assert history.values[0] == pytest.approx([110, 121])
    assert [(f.years, f.action.split("; ")[1]) for f in findings] == [
        ((2021,), "scaled up to a year"),
        ((2022,), "left out"),
    ]


def test_a_years_peak_is_its_highest_month():
    history, _ = years_from_months(2020, [Node()], SEASONS[None, None], np.ones((1, 1, 12)), peaks=True)
    assert history.values.tolist() == [[14]]


def test_a_few_months_make_a_year_only_on_request():
    values = np.r_[31.0, 28, [np.nan] * 10][None, None]
    with pytest.raises(BadInput, match="the best has 2"):
        years_from_months(2021, [Node()], values, np.ones_like(values))
    history, _ = years_from_months(2021, [Node()], values, np.ones_like(values), min_months=2)
    assert history.values[0] == pytest.approx([365])
