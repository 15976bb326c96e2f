"""Each event that the meter gave away was delivered, unless it fell into the documented window.

The window runs from the meter's reply to the commit, and the next event is not asked for before
the commit. So only a fault between two such requests can cost the first one's event.
"""

import math
from itertools import pairwise

from tests.soak import site
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.records import ENDS_THE_CORE, Journal

REQUEST_S = 0.25
"""A request is spoilt on the line this much before the meter acts on it, at most."""
_BREAKING = ("killed adapter", "frozen adapter", "unplugged port", "cut network cable")


def check(journal: Journal, final: bool) -> Verdict:
    """Until it is `final`, an event that has not come may still wait in the outbox."""
    verdict = Verdict()
    given = {each.event: each.time for each in journal.handovers if each.event}
    came = set()
    newest = -math.inf
    for delivery in journal.deliveries[:]:
        if delivery.event is not None:
            came.add(delivery.event)
            newest = given.get(delivery.event, newest)
    for point in site.EVENT_COUNTS:
        own = {each.id for each in journal.deliveries[:] if each.device == point.device}
        verdict.judged["events delivered", point.bus] = len(own)
    for handover, following in pairwise(journal.handovers):
        if handover.event and (final or handover.time < newest):
            verdict.judged["events taken from the meter", site.PQM] += 1
            if handover.event in came:
                continue
            if _in_window(journal, handover.time, following.time):
                verdict.apart["events lost before their commit", site.PQM] += 1
            elif _was_waiting_at_damage(journal, handover.time):
                verdict.apart["events lost with a damaged file", site.PQM] += 1
            elif final:
                text = f"event {handover.event} was taken from the meter, and never came"
                verdict.violate(Rule.LOST_EVENT, site.METER, handover.time, text)
    return verdict


def _was_waiting_at_damage(journal: Journal, given: float) -> bool:
    """Events go out in order, so it was waiting if no later one had come before the damage."""
    damages = [s.start for s in journal.strikes if s.kind == "damaged state" and s.start > given]
    later = {each.event for each in journal.handovers if each.event and each.time > given}
    came = (each.received for each in journal.deliveries if each.event in later)
    refused = damages and journal.struck(["forbidden topics"], given - 60, min(damages))
    return bool(damages) and (bool(refused) or min(came, default=math.inf) > min(damages))


def _in_window(journal: Journal, given: float, asked_again: float) -> bool:
    since = given - REQUEST_S - journal.lag(None, given - REQUEST_S, given)
    if any(s.bus == site.PQM and since <= s.time <= given + REQUEST_S for s in journal.spoilt):
        return True
    return any(
        strike.start <= asked_again and since <= strike.end
        for strike in journal.strikes
        if strike.kind in ENDS_THE_CORE or (strike.kind in _BREAKING and strike.target == site.PQM)
    )
