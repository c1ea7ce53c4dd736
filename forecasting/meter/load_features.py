"""A day in about 15 bytes: its base level and its events (Lv et al. 2020, section 4).

A day is cut into runs. A run is at the base level, at one of seven heights above it, or missing. An
event is a stretch of runs above the base, and their heights are its coarse shape. The bits, highest first:

    12       the day's mean load: a sign and a logarithm
    1 + 6    the base level as a share of the mean, or, for a day with export,
    1 + 11   the logarithm of its distance below the mean
    4        the first run's symbol, and then its length as an Elias gamma code
    3        for each further run, how far its symbol is from the last one, and then its length

The heights carry no scale. The decoder solves for the one that gives the stored mean, which is what keeps
a day's energy to 0.75%. The bytes carry no version either: the history that holds them has one.

>>> day = np.array([0.1] * 36 + [1.5] * 4 + [0.1] * 7 + [np.nan])
>>> blob = encode_day(day, threshold_kwh=0.3)
>>> len(blob), decode_day(blob, 48)[[0, 37, 47]].round(1)
(7, array([0.1, 1.5, nan]))
"""

import math
from collections.abc import Sequence

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.kernels import kernel

# Four bits an interval at worst, so that a day never takes more than 255 bytes.
MAX_INTERVALS = 500

# Heights above the base, as shares of the day's range. Small events are the common ones.
_HEIGHTS = np.array([0.0, 0.06, 0.14, 0.25, 0.39, 0.56, 0.76, 0.98])
_MISSING = len(_HEIGHTS)
_SYMBOLS = _MISSING + 1
# A new run must save this much squared error, in units of the day's peak. It sets size against error.
_RUN_PRICE = 0.008
_BASE_STEPS = 63
# Magnitudes from 0.5 mWh to 6 GWh, 1.5% apart. Code 0 is zero.
_CODES_PER_OCTAVE = 47
_LOWEST_OCTAVE = -21
_LARGEST_CODE = 2**11 - 1
_MAGNITUDES = np.r_[0.0, np.exp2(np.arange(_LARGEST_CODE) / _CODES_PER_OCTAVE + _LOWEST_OCTAVE)]


def encode_day(loads: Floats, threshold_kwh: float) -> bytes:
    """The load features of one day's intervals, NaN where missing. A day with no readings takes no bytes."""
    if len(loads) > MAX_INTERVALS:
        raise ValueError(f"a day has at most {MAX_INTERVALS} intervals, not {len(loads)}")
    runs = np.empty(len(loads), np.int64)
    mean, base, count = _fit_runs(np.array(loads, dtype=np.float64), float(threshold_kwh), runs)
    if math.isnan(mean):
        return b""

    bits, size = (mean < 0) << 11 | _magnitude_code(mean), 12
    if base >= 0:
        bits, size = bits << 7 | (round(_BASE_STEPS * base / mean) if mean else 0), size + 7
    else:
        bits, size = bits << 12 | 1 << 11 | _magnitude_code(mean - base), size + 12

    for field in runs[:count].tolist():
        bits, size = bits << (field & 31) | field >> 5, size + (field & 31)
    # The last run's length is left out: a gamma code that runs off the end means "to the end of the day".
    return int(bits << -size % 8).to_bytes((size + 7) // 8, "big")


def decode_day(blob: bytes, intervals: int) -> Floats:
    """(intervals,): the day's loads, NaN where they were missing."""
    day: Floats = decode_days([blob], intervals)[0]
    return day


def decode_days(blobs: Sequence[bytes], intervals: int) -> Floats:
    """(days, intervals): days of equal length, decoded in one call."""
    return decode_joined(b"".join(blobs), bytes(map(len, blobs)), intervals)


def decode_joined(joined: bytes, sizes: bytes, intervals: int) -> Floats:
    """The same for days that follow one another in `joined`, each with its length in `sizes`."""
    days, padded = np.empty((len(sizes), intervals)), joined + bytes(8)
    ahead = np.ndarray(len(padded) - 3, ">u4", padded, strides=(1,)).astype(np.int64)
    _decode(ahead, np.frombuffer(sizes, np.uint8).astype(np.int64), _MAGNITUDES, days)
    return days


def _magnitude_code(kwh: float) -> int:
    if kwh == 0:
        return 0
    code = 1 + round((math.log2(abs(kwh)) - _LOWEST_OCTAVE) * _CODES_PER_OCTAVE)
    return min(max(code, 0), _LARGEST_CODE)


@kernel
def _fit_runs(loads: Floats, threshold_kwh: float, runs: Ints) -> tuple[float, float, int]:
    """Return the day's mean, its base level and its number of `runs`: their bits, times 32 plus their width.

    The symbols minimise squared error plus the price of the runs, by Viterbi's algorithm.
    """
    low, high = math.inf, -math.inf
    total = count = base_total = base_count = 0.0
    for load in loads:
        if math.isfinite(load):
            low, high = load if load < low else low, load if load > high else high
            total, count = total + load, count + 1
            if load <= threshold_kwh:
                base_total, base_count = base_total + load, base_count + 1
    if count == 0:
        return math.nan, math.nan, 0
    peak = high if high > -low else -low
    # Nothing decodes below the base, so it stays near the lowest load when the base state is not steady.
    base = base_total / base_count if base_count else low
    ceiling = low + _HEIGHTS[1] * (high - low)
    base = base if base < ceiling else ceiling
    base = low if low < 0 <= base else base
    price = _RUN_PRICE * peak * peak

    best, costs, came_from = 0, np.zeros(_MISSING), np.empty((len(loads), _MISSING), np.int64)
    symbols = np.empty(len(loads), np.int64)
    for t in range(len(loads)):
        switch_from, switch_cost = best, costs[best] + price
        best = 0
        for symbol in range(_MISSING):
            stays = costs[symbol] <= switch_cost
            came_from[t, symbol] = symbol if stays else switch_from
            error = loads[t] - base - _HEIGHTS[symbol] * (high - base) if math.isfinite(loads[t]) else 0.0
            costs[symbol] = (costs[symbol] if stays else switch_cost) + error * error
            best = symbol if costs[symbol] < costs[best] else best
    for t in range(len(loads) - 1, -1, -1):
        symbols[t] = best if math.isfinite(loads[t]) else _MISSING
        best = came_from[t, best]

    # The first symbol. Then for each change, the last run's length as a gamma code, and the step to the next.
    runs[0], found, start = symbols[0] << 5 | 4, 1, 0
    for t in range(1, len(loads)):
        if symbols[t] != symbols[start]:
            width = 4
            while t - start >> width // 2 - 1:
                width += 2
            step = (symbols[t] - symbols[start] - 1) % _SYMBOLS
            runs[found], found, start = (t - start << 3 | step) << 5 | width, found + 1, t
    return total / count, base if base < total / count else total / count, found


@kernel
def _decode(ahead: Ints, sizes: Ints, magnitudes: Floats, days: Floats) -> None:
    """`ahead[i]` holds the four bytes that start at byte i, so that one shift reads any field."""
    intervals, end = days.shape[1], 0
    for day in range(len(sizes)):
        at, end = end, end + 8 * sizes[day]
        header = ahead[at >> 3] >> 8
        mean = magnitudes[header >> 12 & _LARGEST_CODE] * (-1.0 if header >> 23 else 1.0)
        if header >> 11 & 1:
            base, at = mean - magnitudes[header & _LARGEST_CODE], at + 24
        else:
            base, at = mean * (header >> 5 & _BASE_STEPS) / _BASE_STEPS, at + 19
        symbol = ahead[at >> 3] >> 28 - (at & 7) & 15 if at < end else _MISSING
        at += 4

        t, heights, count = 0, 0.0, 0
        while t < intervals:
            # A length and the next symbol take at most 20 bits.
            bits = ahead[at >> 3] >> 12 - (at & 7) & 0xFFFFF if at < end else 0
            zeros = 0
            while zeros < 9 and not bits >> 19 - zeros:
                zeros += 1
            at += 2 * zeros + 4
            stop = t + (bits >> 19 - 2 * zeros) if zeros < 9 and at <= end else intervals
            while t < stop and t < intervals:
                days[day, t] = _HEIGHTS[symbol] if symbol < _MISSING else math.nan
                if symbol < _MISSING:
                    heights, count = heights + _HEIGHTS[symbol], count + 1
                t += 1
            if zeros < 9:
                symbol = (symbol + 1 + (bits >> 16 - 2 * zeros & 7)) % _SYMBOLS

        scale = (mean - base) * count / heights if heights else 0.0
        for t in range(intervals):
            days[day, t] = (base if heights else mean) + scale * days[day, t]
