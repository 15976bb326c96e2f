"""No total fell, and none grew by more energy than was used."""

from collections.abc import Iterable

from tests.soak import site
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.records import Journal, Sighting

LATCH_MARGIN_S = 2.0
"""For the chip's cycle, and for a station that latches later than the bridge has asked it to."""
_KWH_PER_S = site.LOAD_W / 3.6e6
_TOTALS = {point.path for point in site.ENERGIES + site.EVENT_COUNTS}


class Totals:
    """Each output has one client, so its sightings are in the order in which they were served."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._last: dict[tuple[str, str], Sighting] = {}

    def check(self, sightings: Iterable[Sighting]) -> Verdict:
        verdict = Verdict()
        for seen in sightings:
            if seen.path in _TOTALS:
                if before := self._last.get((seen.via, seen.path)):
                    _compare(self._journal, before, seen, verdict)
                self._last[seen.via, seen.path] = seen
        return verdict


def _compare(journal: Journal, before: Sighting, seen: Sighting, verdict: Verdict) -> None:
    point = site.POINTS[seen.path]
    text = f"{seen.via} served {before.value:.9g}, and then {seen.value:.9g}"
    if point in site.EVENT_COUNTS:
        damaged = journal.struck(["damaged state"], before.earliest, seen.received)
        if seen.value < before.value and not damaged:
            verdict.violate(Rule.LOST_EVENT, seen.path, seen.received, text)
        return
    verdict.judged["energy totals", point.bus] += 1
    seconds = (
        seen.received - before.earliest + site.stale_after(journal.setup, point) + LATCH_MARGIN_S
    )
    if seen.value < before.value:
        verdict.violate(Rule.FALLEN_TOTAL, seen.path, seen.received, text)
    elif seen.value - before.value > seconds * _KWH_PER_S:
        verdict.violate(Rule.WRONG_VALUE, seen.path, seen.received, f"{text}: more than was used")
