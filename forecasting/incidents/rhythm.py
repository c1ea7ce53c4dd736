"""`not_reporting`: learns when a group's readings usually come, and notices when a good part do not.

A group may have live meters beside daily ones, and it knows only how many reported in each quarter. So that
count is cut into tenths, and each tenth has a rhythm of its own: the live meters fill the lowest.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from forecasting.groups.pages import Paged
from forecasting.groups.signals import WHOLE_DAY_MINUTES
from forecasting.incidents.look import Look
from forecasting.incidents.records import DAY_QUARTERS, QUARTER_SECONDS, Rhythm, Tenth
from forecasting.incidents.symptom import LONGEST_SECONDS, IncidentKind, good_part
from forecasting.meter.calendar import HOUR_SECONDS, day_at

_KIND = IncidentKind.NOT_REPORTING
_TENTHS = 10
_WAIT_DAYS, _MOST_DAYS = 5, 3
# A delivery is overdue after its usual wait, and then this share of it or so many intervals more.
_LATE_SHARE, _LATE_INTERVALS = 1 / 2, 5 / 3
# With this many times the meters, the tenths are other meters than those whose waits were learned.
_REGROUPED = 1.2
_SAME_CAUSE_SECONDS = 2 * HOUR_SECONDS


def follow_rhythm(look: Look, quarters: Sequence[int]) -> Paged[None]:
    """Take the changed quarters in order, as if each came on time, and then look at the present."""
    rhythm, signs = look.signs.rhythm, look.signs
    # What a group has at its first look may be history, whose arrival says nothing.
    is_first = look.goes_live or not signs.looked
    waited_until = signs.looked if is_first else max(look.time.before, signs.looked)
    step = _interval_quarters(rhythm)
    for quarter in quarters:
        if (end := quarter + 1) % step:
            continue
        then = max(end * QUARTER_SECONDS, waited_until)
        if then > waited_until:
            yield from _check(look, then, end)
        if count := look.reporting(quarter):
            _deliver(look, end, step, count, waited_until)
            if symptom := signs.open.get(_KIND):
                # If the missing readings themselves have come, it lasted until they did.
                resumed = (end - step) * QUARTER_SECONDS
                ended = resumed if resumed > symptom.start else then
                yield from _check(look, then, ended // QUARTER_SECONDS)
    now = max(look.time.now, signs.looked)
    if look.goes_live:
        rhythm.tenths = [replace(each, at=now // QUARTER_SECONDS // step * step) for each in rhythm.tenths]
    yield from _check(look, now, now // QUARTER_SECONDS)


def rhythm_due(look: Look) -> int | None:
    """The fleet time at which to look again if nothing comes."""
    signs = look.signs
    times = [tenth.due + 1 for tenth in signs.rhythm.tenths if tenth.due >= signs.looked]
    if symptom := signs.open.get(_KIND):
        times.append(symptom.start + LONGEST_SECONDS)
    return min(times, default=None)


def _interval_quarters(rhythm: Rhythm) -> int:
    """1 if all the meters of the last day read quarter-hours."""
    return 1 if rhythm.newest.get(15, 0) - DAY_QUARTERS * QUARTER_SECONDS > rhythm.newest.get(30, 0) else 2


def _deliver(look: Look, end: int, step: int, count: int, waited_until: int) -> None:
    rhythm = look.signs.rhythm
    if not rhythm.tenths or (end // DAY_QUARTERS > rhythm.day and _KIND not in look.signs.open):
        rhythm.tenths = rhythm.tenths or [Tenth() for _ in range(_TENTHS)]
        rhythm.most, rhythm.day = [*rhythm.most[1 - _MOST_DAYS :], count], end // DAY_QUARTERS
    if count > _REGROUPED * max(rhythm.most):
        rhythm.tenths = [replace(tenth, waits=[]) for tenth in rhythm.tenths]
    rhythm.most[-1] = max(rhythm.most[-1], count)
    usual = max(count, min(max(rhythm.most), look.meters(end - 1)))

    # On the intervals' grid, so that groups which stop together are overdue together.
    at = max(end, waited_until // QUARTER_SECONDS // step * step)
    daily = end * QUARTER_SECONDS <= rhythm.newest.get(WHOLE_DAY_MINUTES, 0)
    # A tenth is replaced, never changed. Most often all are alike, and then they are one object.
    was = new = None
    for number, old in enumerate(rhythm.tenths):
        if count <= usual * number // _TENTHS:
            break
        if end <= old.through:
            continue
        if new and (old is was or old == was):
            rhythm.tenths[number] = new
            continue
        tenth = Tenth(old.through, old.at, old.due, old.waits.copy(), old.day)
        was, new, rhythm.tenths[number] = old, tenth, tenth
        # In a replay no time passes between a delivery and the next, unless it is late.
        if tenth.through and waited_until + bool(tenth.waits) > tenth.at * QUARTER_SECONDS:
            _learn_wait(tenth, at, overdue=waited_until > tenth.due, complete=end - step <= tenth.through)
        unknown = look.live and len(tenth.waits) < 2
        least = DAY_QUARTERS if daily or (unknown and _is_midnight(look, end)) else step
        # In whole steps too, so that no group is overdue before the one below it that is the cause.
        wait = least * max(1, round(_usual_wait(tenth) / least))
        patience = wait + max(_LATE_SHARE * wait, _LATE_INTERVALS * step)
        tenth.through, tenth.at, tenth.due = end, at, round((at + patience) * QUARTER_SECONDS)


def _is_midnight(look: Look, quarter: int) -> bool:
    """Readings that end there may be a day's upload, whatever their form."""
    instant = quarter * QUARTER_SECONDS
    return day_at(look.pages.state.zone, instant).start == instant


def _usual_wait(tenth: Tenth) -> int:
    return sorted(tenth.waits)[len(tenth.waits) // 2] if tenth.waits else 0


def _learn_wait(tenth: Tenth, at: int, overdue: bool, complete: bool) -> None:
    wait = at - tenth.at
    if overdue and len(tenth.waits) <= _WAIT_DAYS // 2 and (tenth.waits or not complete):
        # Too few days are known to outvote it.
        wait = _usual_wait(tenth)
    if at // DAY_QUARTERS > tenth.day or not tenth.waits:
        tenth.waits, tenth.day = [*tenth.waits[1 - _WAIT_DAYS :], wait], at // DAY_QUARTERS
    tenth.waits[-1] = max(tenth.waits[-1], wait)


def _check(look: Look, now: int, ending: int) -> Paged[None]:
    """`ending` is the quarter at which the symptom ended, if it has."""
    signs, rhythm = look.signs, look.signs.rhythm
    overdue = [number for number, tenth in enumerate(rhythm.tenths) if 0 < tenth.due < now]
    if not overdue and _KIND not in signs.open:
        return
    meters = look.meters(now // QUARTER_SECONDS)
    start, missing = (yield from _missing(look, overdue, now, meters)) if overdue else (0, 0)
    if symptom := signs.open.get(_KIND):
        if now - symptom.start >= LONGEST_SECONDS:
            look.end(_KIND, (symptom.start + LONGEST_SECONDS) // QUARTER_SECONDS)
            signs.rhythm = Rhythm(newest=rhythm.newest)
        elif 2 * missing < good_part(meters):
            look.end(_KIND, ending)
        else:
            look.show(_KIND, start, missing)
    elif missing >= good_part(meters) and not _went_dark(look, start):
        # Meters that stop again after sending some of what they owed must not repeat an episode's start.
        look.show(_KIND, max(start, signs.over.get(_KIND, 0)), missing)
        if now - start * QUARTER_SECONDS >= LONGEST_SECONDS:
            yield from _check(look, now, ending)
    if _KIND not in signs.open:
        rhythm.before = 0


def _missing(look: Look, overdue: list[int], now: int, meters: int) -> Paged[tuple[int, int]]:
    """The quarter from which meters are missing, and how many, in the worst run of overdue tenths."""
    rhythm, start, missing = look.signs.rhythm, 0, 0
    lowests = (each for each in overdue if each - 1 not in overdue)
    highests = (each for each in overdue if each + 1 not in overdue)
    for lowest, highest in zip(lowests, highests, strict=True):
        low, last_whole = rhythm.tenths[lowest], rhythm.tenths[highest].through - 1
        owed = low.through + _interval_quarters(rhythm) - 1 + (now - low.due) // QUARTER_SECONDS
        # The tenth below is on time, whatever that one quarter lacks.
        on_time = rhythm.tenths[lowest - 1].through - 1 if lowest else owed
        for quarter in (last_whole, owed, on_time):
            yield from look.need_counts(quarter, quarter)
        rhythm.before = min(meters, max(rhythm.before, look.reporting(last_whole)))
        if (own := rhythm.before - max(look.reporting(owed), look.reporting(on_time))) > missing:
            start, missing = low.through, own
    return start, missing


def _went_dark(look: Look, start: int) -> bool:
    """Meters with no supply soon fall silent too."""
    return any(
        each.kind == IncidentKind.OUTAGE and abs(start * QUARTER_SECONDS - each.start) <= _SAME_CAUSE_SECONDS
        for each in (*look.signs.open.values(), *look.news.values())
    )
