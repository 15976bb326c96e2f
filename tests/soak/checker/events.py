"""Each event that the meter gave away was delivered, unless it fell into the documented window.

The window runs from the meter's reply to the commit, and the next event is not asked for before
the commit. So only a fault between two such requests can cost the first one's event.
"""

import math
from itertools import pairwise

from tests.soak import site
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.records import Journal

REQUEST_S = 0.25
"""A request is spoilt on the line this much before the meter acts on it, at most."""
_BREAKING = ("killed adapter", "frozen adapter", "unplugged port")


def check(journal: Journal, final: bool) -> Verdict:
    """Until it is `final`, only events before the last that has come are missed."""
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
            else:
                text = f"event {handover.event} was taken from the meter, and never came"
                verdict.violate(Rule.LOST_EVENT, site.METER, handover.time, text)
    return verdict


def _in_window(journal: Journal, given: float, asked_again: float) -> bool:
    since = given - REQUEST_S - journal.lag(None, given - REQUEST_S, given)
    if any(s.bus == site.PQM and since <= s.time <= given + REQUEST_S for s in journal.spoilt):
        return True
    return any(
        strike.start <= asked_again and since <= strike.end
        for strike in journal.strikes
        if strike.kind == "killed core" or (strike.kind in _BREAKING and strike.target == site.PQM)
    )
