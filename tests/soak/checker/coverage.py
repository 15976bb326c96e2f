"""A campaign that judged little, or whose faults missed, has shown nothing."""

from collections.abc import Sequence

from tests.soak import site
from tests.soak.bridge_process import CORE
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.faults import Fault
from tests.soak.records import Strike

_WRITABLE = (site.PBUS, site.SPIRAL, site.SERIALPOWER)
LEAST_PER_ROUND = (
    ("values on modbus", site.BUSES, 50),
    ("values on mqtt", site.BUSES, 5),
    ("values on metrics", site.BUSES, 3),
    ("assumed values", (site.PBUS, site.SERIALPOWER), 50),
    ("energy totals", (site.TOKENBUS,), 50),
    ("writes carried out", _WRITABLE, 5),
    ("writes confirmed", (site.PBUS, site.SPIRAL), 5),
    ("events taken from the meter", (site.PQM,), 10),
    ("events delivered", (site.PQM, site.SERIALPOWER), 2),
)
"""On each of these buses. Even a short round on a busy machine gives several times as much."""
LEAST_SHARE_OF_FAULTS = 0.75


def check(
    judged: Verdict, rounds: int, planned: Sequence[Fault], struck: Sequence[Strike], now: float
) -> Verdict:
    verdict = Verdict()
    for what, buses, least in LEAST_PER_ROUND:
        for bus in buses:
            if (count := judged.judged[what, bus]) < least * rounds:
                text = f"{count} {what}, where {least * rounds} are needed"
                verdict.violate(Rule.TOO_LITTLE, bus, now, text)
    if not judged.judged["lives measured", CORE]:
        verdict.violate(Rule.TOO_LITTLE, CORE, now, "it never lived from one calm to the next")
    if len(struck) < LEAST_SHARE_OF_FAULTS * len(planned):
        text = f"{len(struck)} of {len(planned)} found their target"
        verdict.violate(Rule.TOO_LITTLE, "faults", now, text)
    return verdict
