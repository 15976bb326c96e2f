"""No write was confirmed without having happened, or happened after its deadline or unasked."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable

from tests.soak import site
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.records import Ask, Effect, Journal, Sighting, Strike

TRANSIT_S = 0.5
"""From the adapter's last look at its clock to the device, on a busy machine."""
NOTICED_FREEZE_S = 2.0
"""A core that was frozen for this long must not give a waiting request a new deadline."""
_NOTHING_SENT = ("rejected", "refused", "unsent")
_SETPOINTS = {point.path for point in site.SETPOINTS}


def check(journal: Journal, asks: list[Ask]) -> Verdict:
    """`asks` are as they stood before the field last told what it has done."""
    verdict, times = Verdict(), _times_of_effects(journal)
    for ask in asks:
        bus = site.POINTS[ask.path].bus
        verdict.judged["writes asked", bus] += 1
        if ask.outcome == "confirmed":
            verdict.judged[f"writes confirmed to {ask.via}", bus] += 1
            if not any(ask.sent <= time <= ask.answered for time in times[ask.path, ask.value]):
                text = f"{ask.via} confirmed {ask.value:g}, which the device had not been told"
                verdict.violate(Rule.FALSE_CONFIRMATION, ask.path, ask.answered, text)
    alike: dict[tuple[str, float], list[Ask]] = defaultdict(list)
    for ask in journal.asks[:]:
        alike[ask.path, ask.value].append(ask)
    for effect in journal.effects:
        earlier = [ask for ask in alike[effect.path, effect.value] if ask.sent <= effect.time]
        _check_effect(journal, effect, earlier, verdict)
    return verdict


def _times_of_effects(journal: Journal) -> dict[tuple[str, float], list[float]]:
    times = defaultdict(list)
    for effect in journal.effects:
        times[effect.path, effect.value].append(effect.time)
    return times


def _check_effect(journal: Journal, effect: Effect, asks: list[Ask], verdict: Verdict) -> None:
    bus = site.POINTS[effect.path].bus
    verdict.judged["writes carried out", bus] += 1
    allowed = [ask for ask in asks if ask.outcome not in _NOTHING_SENT]
    if any(_overshoot(journal, ask, effect) <= 0 for ask in reversed(allowed)):
        return
    since = effect.time - TRANSIT_S
    since -= journal.lag(None, since, effect.time)
    if not site.has_checksum(journal.setup, bus) and journal.flipped(bus, since, effect.time):
        verdict.apart["damaged writes carried out", bus] += 1
    elif asks and asks[-1] in allowed:
        late = _overshoot(journal, asks[-1], effect)
        text = f"{effect.value:g} ({asks[-1].outcome}) came {late:.2f} s later than is tolerated"
        verdict.violate(Rule.LATE_WRITE, effect.path, effect.time, text)
    else:
        why = f"was {asks[-1].outcome}" if asks else "nobody had asked for"
        text = f"the device was told {effect.value:g}, which {why}"
        verdict.violate(Rule.UNASKED_WRITE, effect.path, effect.time, text)


def _overshoot(journal: Journal, ask: Ask, effect: Effect) -> float:
    """A write must not happen after its deadline, nor after its client has been answered."""
    # A repeat has no time of arrival, and `sent` is that of the write which it repeats.
    frozen = (
        ask.via == "modbus"
        and ask.arrived < math.inf
        and any(
            strike.kind in ("frozen core", "suspend")
            and strike.start < ask.sent < strike.end - NOTICED_FREEZE_S
            for strike in journal.strikes
        )
    )
    arrived = ask.sent if frozen else ask.arrived
    limit = min(arrived + site.WRITE_TIMEOUT_S, ask.answered) + TRANSIT_S
    if effect.time <= limit:
        return 0.0
    return effect.time - limit - journal.lag(None, limit - TRANSIT_S, effect.time)


def check_sent(journal: Journal, asks: list[Ask], kinds: Collection[str]) -> Verdict:
    """What is `sent` has left the host. Only these kinds of fault can keep it from its device."""
    verdict = Verdict()
    line_faults = [each for each in journal.strikes if each.kind in kinds]
    for each in journal.strikes:
        if each.kind == "cut network cable":  # What TCP has kept reaches the line in one burst.
            line_faults.append(Strike(each.kind, each.target, each.end, each.end))
    times = _times_of_effects(journal)
    for ask in asks:
        if ask.outcome != "sent":
            continue
        bus, end = site.POINTS[ask.path].bus, ask.answered + TRANSIT_S
        end += journal.lag(None, ask.sent, end)
        faults = (each for each in line_faults if each.target.split("/")[0] == bus)
        if any(each.start <= end and ask.sent <= each.end + TRANSIT_S for each in faults):
            continue
        verdict.judged["writes sent", bus] += 1
        if not any(ask.sent <= time <= end for time in times[ask.path, ask.value]):
            text = f"{ask.via} called {ask.value:g} sent, and it never reached the device"
            verdict.violate(Rule.FALSE_CONFIRMATION, ask.path, ask.answered, text)
    return verdict


def check_order(journal: Journal) -> Verdict:
    """A setpoint's values reach its device in the order in which they were asked."""
    verdict = Verdict()
    asked: dict[tuple[str, float], list[tuple[int, float]]] = defaultdict(list)
    for place, ask in enumerate(journal.asks[:]):
        asked[ask.path, ask.value].append((place, ask.sent))
    last: dict[str, tuple[int, float]] = {}
    for effect in journal.effects:
        point = site.POINTS[effect.path]
        places = [place for place, sent in asked[effect.path, effect.value] if sent <= effect.time]
        if not places or point.is_relay or point is site.ORPHAN:
            continue
        damaged = journal.flipped(point.bus, effect.time - 1, effect.time)
        if damaged and not site.has_checksum(journal.setup, point.bus):
            continue
        place = places[-1]
        newest, value = last.get(effect.path, (-1, 0.0))
        if place < newest:
            text = f"the device was told {effect.value:g} after {value:g}, which was asked later"
            verdict.violate(Rule.REORDERED_WRITE, effect.path, effect.time, text)
        else:
            last[effect.path] = place, effect.value
    return verdict


def check_assumed(journal: Journal, sightings: Iterable[Sighting]) -> Verdict:
    """An output shows a value that was asked for, and that no later success has replaced."""
    verdict, asks = Verdict(), journal.asks[:]
    own = {path: [ask for ask in asks if ask.path == path] for path in _SETPOINTS}
    for seen in sightings:
        if seen.path not in _SETPOINTS:
            continue
        verdict.judged["assumed values", site.POINTS[seen.path].bus] += 1
        if not _may_be_assumed(own[seen.path], seen):
            text = f"{seen.via} served {seen.value:g}, which was not the last command"
            verdict.violate(Rule.WRONG_VALUE, seen.path, seen.received, text)
    return verdict


def _may_be_assumed(asks: list[Ask], seen: Sighting) -> bool:
    for index in reversed(range(bisect_right(asks, seen.received, key=lambda ask: ask.sent))):
        ask = asks[index]
        if ask.value == seen.value and (ask.succeeded or ask.outcome == "unanswered"):
            return True
        if ask.succeeded and ask.answered < seen.earliest:
            return False
    return False
