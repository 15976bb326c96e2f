"""No wrong or overdue value was served as good."""

import math
from collections import defaultdict
from collections.abc import Iterable

from tests.soak import site
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.records import Journal, Sighting

ROUNDING_S = 0.01
"""For buses that date a reading by its request, which comes before the device looks."""
ARRIVAL_S = 0.75
"""For those that date it by bytes on the line: an adapter cannot notice a hold-up under 0.6 s."""
HUB_S = 5.0
"""A hub may serve a value for this long after its edge has last vouched for it."""
BATCH_DATING_S = 30.0
"""An upload of the original base has no times, so the bridge reckons them."""
RECALL_S = 60.0
"""A value that was true this recently is called overdue, and any other wrong."""
POWER_SHARE = 0.25
SHORTEST_MEAN_S = 3.0
_DATED_BY_REQUEST = (site.PBUS, site.PQM)
_TRACED = {point.path for point in site.SIGNALS + site.COUNTERS}
_POWERS = {point.path for point in site.POWERS}

Spans = dict[tuple[str, float], list[list[float]]]


def check(journal: Journal, sightings: Iterable[Sighting]) -> Verdict:
    verdict, spans = Verdict(), _spans(journal)
    for seen in sightings:
        if seen.path in _TRACED:
            _check_traced(journal, spans, seen, verdict)
        elif seen.path in _POWERS:
            _check_power(journal, seen, verdict)
        else:
            continue
        verdict.judged[f"values on {seen.via}", site.POINTS[seen.path].bus] += 1
    return verdict


def _spans(journal: Journal) -> Spans:
    """From when to when each point had each value."""
    spans: Spans = defaultdict(list)
    current: dict[str, list[float]] = {}
    for truth in journal.truths:
        if truth.path in current:
            current[truth.path][1] = truth.time
        span = [truth.time, math.inf if truth.lasts else truth.time]
        spans[truth.path, truth.value].append(span)
        if truth.lasts:
            current[truth.path] = span
    return spans


def _check_traced(journal: Journal, spans: Spans, seen: Sighting, verdict: Verdict) -> None:
    point = site.POINTS[seen.path]
    ends = (
        end for start, end in spans[seen.path, seen.value] if start <= seen.received + ROUNDING_S
    )
    true_until = max(ends, default=-math.inf)
    limit = site.stale_after(journal.setup, point) + (HUB_S if seen.via == "hub" else 0)
    due = max(seen.earliest - limit, seen.sampled or -math.inf)
    if not journal.setup.is_live(point.bus):
        due -= BATCH_DATING_S
    if true_until >= due - ROUNDING_S:
        return
    if point.bus not in _DATED_BY_REQUEST:
        due -= ARRIVAL_S + journal.lag(point.bus, due - ARRIVAL_S, seen.received)
        if true_until >= due:
            return
    if not site.has_checksum(journal.setup, point.bus) and journal.flipped(
        point.bus, due, seen.received
    ):
        verdict.apart["damaged values served", point.bus] += 1
    elif point.bus == site.PBUS and journal.flipped_twice(point.bus, due, seen.received):
        verdict.apart["values served after two flipped bits", point.bus] += 1
    elif true_until < due - RECALL_S:
        text = f"{seen.via} served {seen.value:.15g}, which it did not have"
        verdict.violate(Rule.WRONG_VALUE, seen.path, seen.received, text)
    else:
        text = f"{seen.via} served {seen.value:.15g}, {seen.earliest - true_until:.2f} s old"
        if seen.sampled is not None:
            text += f", and dated it {seen.sampled - true_until:+.2f} s from when it was last true"
        verdict.violate(Rule.OVERDUE_VALUE, seen.path, seen.received, text)


def _check_power(journal: Journal, seen: Sighting, verdict: Verdict) -> None:
    """It is energy over time, so a station that latches late puts it off."""
    error = abs(seen.value / site.LOAD_W - 1)
    if error <= POWER_SHARE:
        return
    since = (
        seen.earliest
        - site.stale_after(journal.setup, site.POINTS[seen.path])
        - 2 * SHORTEST_MEAN_S
    )
    if error > POWER_SHARE + journal.lag(None, since, seen.received) / SHORTEST_MEAN_S:
        text = f"{seen.via} served {seen.value:.0f} W, of a load of {site.LOAD_W:.0f} W"
        verdict.violate(Rule.WRONG_VALUE, seen.path, seen.received, text)
