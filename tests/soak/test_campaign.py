"""A short campaign finds nothing in the bridge, and each bug that is put in on purpose."""

import random

from tests.soak import report, schedule, site
from tests.soak.breakages import BREAKAGES
from tests.soak.campaign import Campaign
from tests.soak.checker.verdict import Rule
from tests.soak.faults.kinds import KINDS
from tests.soak.records import Fault
from tests.soak.schedule import Round
from tests.soak.setups import Setup, in_real_time

SEED = 1


def test_the_bridge_stays_truthful_under_every_kind_of_fault(tmp_path):
    setup = in_real_time(SEED)
    campaign = Campaign(tmp_path, SEED, setup)
    storm = schedule.storm(random.Random(SEED), setup, list(KINDS), storm_s=20)
    assert {fault.kind for fault in storm} == set(KINDS)
    # In a storm, the bridge may be down for as long as these two last.
    while_it_runs = [Fault("clock jump", "clock", 0, 3), Fault("failing disk", "disk", 0, 3)]

    verdict = campaign.run([Round(storm, 0), Round(while_it_runs, 0)])

    print(*report.lines(campaign), sep="\n")
    assert verdict.violations == []
    assert campaign.mqtt.shifted
    assert any("state: cannot write" in line for line in campaign.plant.bridge.log())


def test_each_breakage_is_found(tmp_path):
    campaign = Campaign(tmp_path, SEED, Setup(), list(BREAKAGES), healing_s=6)

    verdict = campaign.run([Round([Fault("unplugged port", site.TOKENBUS, 10, 0.5)], 0)])

    print(*report.lines(campaign), sep="\n")
    unhealed = {each.subject for each in verdict.violations if each.rule is Rule.NOT_HEALED}
    assert f"{site.COUNTERS[0].path} on mqtt" in unhealed
    found = {(each.rule, each.subject.split("/")[0]) for each in verdict.violations}
    assert found >= {
        (Rule.WRONG_VALUE, site.SPIRAL),
        (Rule.OVERDUE_VALUE, site.PBUS),
        (Rule.FALSE_CONFIRMATION, site.SPIRAL),
        (Rule.LATE_WRITE, site.PBUS),
        (Rule.UNASKED_WRITE, site.SERIALPOWER),
        (Rule.LOST_EVENT, site.PQM),
        (Rule.LOST_EVENT, "outbox"),
        (Rule.FALLEN_TOTAL, site.TOKENBUS),
        (Rule.CRASH, "log"),
        (Rule.MEMORY, "core"),
        (Rule.THREADS, "core"),
        (Rule.DESCRIPTORS, "core"),
    }
