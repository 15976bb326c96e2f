"""A campaign that judged little, or whose faults missed, has shown nothing."""

from collections.abc import Sequence

from tests.soak import site
from tests.soak.bridge_process import CORE
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.records import Fault, Journal
from tests.soak.setups import Setup

LEAST_SHARE_OF_FAULTS = 0.75


def least_per_round(setup: Setup) -> list[tuple[str, list[str], int]]:
    """On each of the buses. Even a short round on a busy machine gives several times as much."""

    def writable(*buses: str) -> list[str]:
        return [bus for bus in buses if setup.can_write(bus)]

    live = [bus for bus in site.BUSES if setup.is_live(bus)]
    with_signals = [bus for bus in site.BUSES if bus != site.TOKENBUS]
    least = [
        ("values on modbus", live, 30),
        ("values on mqtt", live, 3),
        ("values on metrics", live, 3),
        ("values on rtu", with_signals, 2),
        ("values on hub", with_signals, 3),
        ("values on history", with_signals, 1),
        ("assumed values", writable(site.PBUS, site.SERIALPOWER), 10),
        ("energy totals", [bus for bus in live if bus == site.TOKENBUS], 30),
        ("writes carried out", writable(site.PBUS, site.SPIRAL, site.SERIALPOWER), 3),
        ("writes confirmed to modbus", writable(site.PBUS, site.SPIRAL), 1),
        ("writes confirmed to mqtt", writable(site.PBUS, site.SPIRAL), 1),
        ("writes confirmed to rtu", [site.PBUS], 1),
        ("writes confirmed to hub", [site.PBUS], 1),
        ("events taken from the meter", [site.PQM], 4),
        ("events delivered", [site.PQM, site.SERIALPOWER], 2),
    ]
    if setup.is_first_release:
        return [each for each in least if not each[0].endswith(("rtu", "hub", "history"))]
    return least


def check(
    judged: Verdict, rounds: int, planned: Sequence[Fault], journal: Journal, now: float
) -> Verdict:
    verdict, struck = Verdict(), journal.strikes
    for what, buses, least in least_per_round(journal.setup):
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
