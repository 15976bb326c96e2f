"""No process met an error that it did not expect, and nothing was left in a state that lies."""

from collections.abc import Iterable

from tests.soak import site
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.records import Journal

_SIGNS = ("Traceback", "ended with status", "was not reloaded")


def check(log: Iterable[str], now: float) -> Verdict:
    verdict, before = Verdict(), ""
    for line in log:
        if any(sign in line for sign in _SIGNS):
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
