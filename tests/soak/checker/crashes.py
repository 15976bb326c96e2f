"""No process met an error that it did not expect, and nothing was left in a state that lies."""

import re
from collections.abc import Iterable

from tests.soak import site
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.records import Journal

_SIGNS = re.compile("Traceback|ended with status [^0]|was not reloaded")
"""Status 0 is that of a frozen adapter which wakes to find that the core has given it up."""


def check(log: Iterable[str], now: float) -> Verdict:
    verdict, before = Verdict(), ""
    for line in log:
        if _SIGNS.search(line):
            verdict.violate(Rule.CRASH, "log", now, f"{before} / {line.strip()}")
        before = line
    return verdict


def check_peers(journal: Journal) -> Verdict:
    verdict = Verdict()
    for hang in journal.hangs:
        verdict.violate(Rule.HUNG_BASE, site.TOKENBUS, hang.time, "it needs a power cycle")
    for time, topic in journal.vouchers:
        verdict.violate(Rule.DEAD_BRIDGE_ONLINE, "broker", time, f"{topic} was still retained")
    return verdict
