"""What is still amiss after a storm. Only what was read or written since then counts."""

from collections.abc import Sequence

from tests.soak import site
from tests.soak.records import Journal

_OTHER_WAYS = ("rtu", "hub")


def unread(
    journal: Journal, via: str, since: float, points: Sequence[site.Point] = site.MEASURED
) -> list[str]:
    return [
        f"{point.path} on {via}"
        for point in points
        if journal.setup.is_live(point.bus)
        if not (seen := journal.latest.get((via, point.path))) or seen.earliest < since
    ]


def unwritten(journal: Journal, since: float) -> list[str]:
    """Whoever has ever written must have succeeded again."""
    others = {(ask.via, (site.POINTS[ask.path],)) for ask in journal.asks if ask.via in _OTHER_WAYS}
    written = {ask.path for ask in journal.asks if ask.sent > since and ask.succeeded}
    return [
        f"writes to {points[0].device} by {via}"
        for via, points in (*site.writers(journal.setup), *others)
        if written.isdisjoint(point.path for point in points)
    ]


def eventless(journal: Journal, since: float) -> list[str]:
    heard = {each.device for each in journal.deliveries if each.received > since}
    return [f"events of {point.device}" for point in site.EVENT_COUNTS if point.device not in heard]


def undelivered(journal: Journal) -> list[str]:
    """The bridge counts an event once it is on disk. Damage to that loses the count."""
    if any(strike.kind == "damaged state" for strike in journal.strikes):
        return []
    found = []
    for point in site.EVENT_COUNTS:
        counted = journal.latest.get(("modbus", point.path))
        ids = {each.id for each in journal.deliveries if each.device == point.device}
        if counted and len(ids) != counted.value:
            found.append(f"{point.device} stored {counted.value:.0f} events, and {len(ids)} came")
    return found
