"""No process of the bridge met an error that it did not expect."""

from collections.abc import Iterable

from tests.soak.checker.verdict import Rule, Verdict

_SIGNS = ("Traceback", "ended with status")


def check(log: Iterable[str], now: float) -> Verdict:
    verdict, before = Verdict(), ""
    for line in log:
        if any(sign in line for sign in _SIGNS):
            verdict.violate(Rule.CRASH, "log", now, f"{before} / {line.strip()}")
        before = line
    return verdict
