"""How long each round of an upload took. The upload itself has no times.

Retries stretch single rounds, and most of them leave no mark in the upload. A longer round looks
just like a higher voltage and power, so a round's length counts as known only by these rules:

1. A round takes at least its listed length: the clean pace, and more for each failed station.
2. The voltage counters show which rounds took longer, since a stretch moves those of all stations
   alike. A round is known only if they put it within `TOLERANCE` of the pace.
3. Counters that fall short of the pace show a sag. That is believed only in a run without
   stretched rounds, because a stretch would hide part of it.
4. The pace needs two witnesses out of three: the listed or stated pace, the measured length of the
   run, and a voltage near the rated one. A stated pace is enough for a run without any trouble.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean, median, median_high
from typing import NamedTuple

from adapters.tokenbus.protocol import registers

REST_S = 2.08
"""This part of a round does not depend on the number of stations."""
STATION_S = 0.59
"""The base needs this long to take one station's message and store it in its EEPROM."""
FAILURE_S = 1.92
"""Fourteen repeats add this much for a station that does not answer."""
TOLERANCE = 0.05
NEAR_RATED = 0.1
_EVEN_SHARE = 0.9
"""A run is even if this share of its rounds keeps the pace."""
_QUICKEST_SHARE = 0.05
_WRAP_S = registers.MODULUS / registers.VOLTAGE_RATE
_MAY_WRAP_S = 9.0
"""Retries can stretch a round of this listed length until its voltage counters wrap."""
_FIT_STEPS = 30

Advances = Sequence[Mapping[int, int]]
"""This has, by station and round, how far the fastest voltage counter moved, if that is known."""


class Round(NamedTuple):
    """The time from one sample to the next."""

    seconds: float
    known: bool
    """This is true if `seconds` is good enough for power and voltage, and not only for energy."""


def listed_interval(stations: int) -> float:
    """Return the time of a clean round of the thesis's firmware."""
    return REST_S + STATION_S * stations


def time_rounds(
    failures: Sequence[int], advances: Advances, clean: float, stated: bool, length: float | None
) -> list[Round]:
    """Work out the length of each round, by the rules at the top of this file.

    `failures` has the number of failed stations in each round, and `length` is the measured time
    of all rounds. `clean` is the time of a round without trouble, which the user may have `stated`.
    """
    listed = [clean + FAILURE_S * count for count in failures]
    stretches = _stretches(listed, advances)
    if not stretches:
        scale = length / sum(listed) if length else 1.0
        return [Round(seconds * scale, False) for seconds in listed]
    usual = fmean(stretches.values())
    shape = [stretches.get(n, usual) for n in range(len(listed))]
    if length:
        shares = _fit(listed, shape, length)
        pace = median(shares[n] for n in stretches)
        witnessed = abs(pace - 1) <= TOLERANCE
    else:
        fewest = min(failures[n] for n in stretches)
        calmest = sorted(stretch for n, stretch in stretches.items() if failures[n] == fewest)
        quickest = calmest[int(_QUICKEST_SHARE * len(calmest))]
        shares = [max(1.0, stretch / quickest) for stretch in shape]
        pace = 1.0
        witnessed = stated and not fewest and _is_even(shares, pace)
    even = _is_even([shares[n] for n in stretches], pace)
    if length and not (witnessed or even):
        # Most rounds were stretched. Any that still have the listed length were not.
        witnessed = pace > 1
        pace = 1.0
    on_pace = {n for n in stretches if abs(shares[n] / pace - 1) < TOLERANCE}
    if length and on_pace:
        pace = sum(shares[n] * listed[n] for n in on_pace) / sum(listed[n] for n in on_pace)
    known = set(on_pace)
    if even:
        known |= {n for n in stretches if shares[n] < pace}  # These rounds show a sag.
    if not witnessed and not _is_near_rated(advances, {n: pace * listed[n] for n in known}):
        known = set()
    return [
        Round(seconds * (pace if n in known else shares[n]), n in known)
        for n, seconds in enumerate(listed)
    ]


def _stretches(listed: Sequence[float], advances: Advances) -> dict[int, float]:
    """Return how far the voltage counters moved in each round, as a share of the usual move."""
    seen: defaultdict[int, list[float]] = defaultdict(list)
    for station in advances:
        rates = {n: counts / listed[n] for n, counts in station.items() if counts}
        if rates:
            usual = median(rates.values())
            for n, rate in rates.items():
                seen[n].append(rate / usual)
    stretches = {}
    for n, shares in seen.items():
        stretches[n] = median_high(shares)
        if listed[n] > registers.VOLTAGE_LIMIT_S:
            stretches[n] = 1.0  # The counters are ambiguous, and retries are small beside it.
        elif listed[n] > _MAY_WRAP_S and stretches[n] < 1 - 4 * TOLERANCE:
            stretches[n] += _WRAP_S / listed[n]
    return stretches


def _fit(listed: Sequence[float], shape: Sequence[float], length: float) -> list[float]:
    """Return each round's time as a share of its listed one, so that all add up to `length`."""
    floor = (1 - 1.2 * TOLERANCE) * min(1.0, length / sum(listed))
    scale = 1.0
    for _ in range(_FIT_STEPS):
        shares = [max(floor, scale * stretch) for stretch in shape]
        scale *= length / sum(share * each for share, each in zip(shares, listed, strict=True))
    return shares


def _is_even(shares: Sequence[float], pace: float) -> bool:
    return fmean(share < pace * (1 + TOLERANCE) for share in shares) >= _EVEN_SHARE


def _is_near_rated(advances: Advances, seconds: Mapping[int, float]) -> bool:
    rates = [
        counts / seconds[n]
        for station in advances
        for n, counts in station.items()
        if counts and n in seconds
    ]
    return bool(rates) and abs(median(rates) / registers.VOLTAGE_RATE - 1) <= NEAR_RATED
