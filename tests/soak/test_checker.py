"""Where the checker draws its lines, on made-up journals."""

import pytest

from tests.soak import schedule, site
from tests.soak.checker import coverage, crashes, events, resources, values, writes
from tests.soak.checker.totals import Totals
from tests.soak.checker.verdict import Rule, Verdict
from tests.soak.records import (
    Ask,
    Delivery,
    Effect,
    Handover,
    Hang,
    Journal,
    Lag,
    Sighting,
    Spoilt,
    Strike,
    Truth,
    Usage,
)
from tests.soak.setups import REAL_PORTS, Setup, in_real_time

LEVEL, RADIO, METERED = "furnace/das/level", "water/well/level", "incomer/meter/level"
OUTPUT = "furnace/das/output"


def rules(verdict):
    return [each.rule for each in verdict.violations]


def serve(path, value, at, sampled=None, **records):
    """The point was 1 until second 100, and has been 2 since."""
    journal = Journal(truths=[Truth(path, 1, 99), Truth(path, 2, 100)], **records)
    return values.check(journal, [Sighting("modbus", path, value, at, at, sampled)])


@pytest.mark.parametrize(
    ("path", "value", "at", "expected"),
    [
        (LEVEL, 1, 101.99, []),
        (LEVEL, 1, 102.02, [Rule.OVERDUE_VALUE]),
        (RADIO, 1, 103.7, []),
        (RADIO, 1, 103.8, [Rule.OVERDUE_VALUE]),
        (LEVEL, 2, 99.5, [Rule.WRONG_VALUE]),
        (LEVEL, 3, 101, [Rule.WRONG_VALUE]),
    ],
)
def test_a_value_must_have_been_true_within_stale_after(path, value, at, expected):
    assert rules(serve(path, value, at)) == expected


def test_a_value_may_not_be_dated_later_than_it_was_true():
    assert rules(serve(LEVEL, 1, 101, sampled=100.5)) == [Rule.OVERDUE_VALUE]


def test_late_devices_excuse_only_a_bus_that_dates_by_arrival():
    lags = [Lag(None, 100, 101, 1)]
    assert rules(serve(RADIO, 1, 104.5, lags=lags)) == []
    assert rules(serve(LEVEL, 1, 102.5, lags=lags)) == [Rule.OVERDUE_VALUE]


def test_damage_is_counted_apart_only_without_a_checksum_and_when_it_happened():
    def damaged(path, time):
        return serve(path, 3, 101, spoilt=[Spoilt(path.split("/")[0], time, flipped=True)])

    assert rules(damaged(METERED, 100.5)) == []
    assert damaged(METERED, 100.5).apart.total() == 1
    assert rules(damaged(METERED, 98)) == rules(damaged(LEVEL, 100.5)) == [Rule.WRONG_VALUE]


@pytest.mark.parametrize(
    ("outcome", "answered", "effect", "expected"),
    [
        ("confirmed", 11, 10.5, []),
        ("confirmed", 11, None, [Rule.FALSE_CONFIRMATION]),
        ("confirmed", 11, 11.1, [Rule.FALSE_CONFIRMATION]),
        ("failed", 14, None, []),
        ("failed", 14, 12.4, []),
        ("failed", 14, 12.6, [Rule.LATE_WRITE]),
        ("failed", 10.5, 11.5, [Rule.LATE_WRITE]),
        ("failed", 14, 9, [Rule.UNASKED_WRITE]),
        ("rejected", 11, 10.5, [Rule.UNASKED_WRITE]),
        ("unsent", 11, 10.5, [Rule.UNASKED_WRITE]),
    ],
)
def test_a_write_and_its_effect_must_agree(outcome, answered, effect, expected):
    asks = [Ask("modbus", OUTPUT, 7, 10, 10, answered, outcome)]
    journal = Journal(asks=asks, effects=[Effect(OUTPUT, 7, effect)] if effect else [])
    assert rules(writes.check(journal, asks)) == expected


def test_a_request_that_waited_for_a_frozen_core_gets_no_new_deadline():
    asks = [Ask("modbus", OUTPUT, 7, 10, 14, 14.2, "confirmed")]
    journal = Journal(asks=asks, effects=[Effect(OUTPUT, 7, 14.1)])
    assert rules(writes.check(journal, asks)) == []
    journal.strikes.append(Strike("frozen core", "core", 9.99, 14))
    assert rules(writes.check(journal, asks)) == [Rule.LATE_WRITE]


def test_an_output_may_not_show_a_command_that_another_has_replaced():
    asks = [Ask("modbus", OUTPUT, n, n, n, n + 0.5, "confirmed") for n in (1, 2)]
    for at, expected in ((2.4, []), (2.6, [Rule.WRONG_VALUE])):
        seen = Sighting("modbus", OUTPUT, 1, at, at)
        assert rules(writes.check_assumed(Journal(asks=asks), [seen])) == expected


@pytest.mark.parametrize(
    ("strike", "expected"),
    [
        (Strike("killed core", "core", 10.5, 11), []),
        (Strike("killed adapter", site.PQM, 10.5, 10.5), []),
        (Strike("killed adapter", site.PBUS, 10.5, 10.5), [Rule.LOST_EVENT]),
        (Strike("killed core", "core", 12.1, 13), [Rule.LOST_EVENT]),
        (Strike("broker outage", "broker", 9, 13), [Rule.LOST_EVENT]),
        (Strike("full disk", "disk", 9, 13), [Rule.LOST_EVENT]),
    ],
)
def test_an_event_may_be_lost_only_before_the_next_is_asked_for(strike, expected):
    journal = Journal(
        handovers=[Handover(1, 10), Handover(2, 12), Handover(None, 14)],
        deliveries=[Delivery(site.METER, "b", 2, 15)],
        strikes=[strike],
    )
    assert rules(events.check(journal, final=True)) == expected


@pytest.mark.parametrize(
    ("then", "expected"), [(5.01, []), (4.9999, [Rule.FALLEN_TOTAL]), (6, [Rule.WRONG_VALUE])]
)
def test_a_total_neither_falls_nor_leaps_between_rounds(then, expected):
    totals, path = Totals(Journal()), site.ENERGIES[0].path
    totals.check([Sighting("mqtt", path, 5, 10, 10)])
    assert rules(totals.check([Sighting("mqtt", path, then, 11, 11)])) == expected


def test_a_slow_leak_shows_in_a_long_life_and_a_warm_up_does_not():
    def life(megabytes):
        return [Usage("core", 1, 60 * n, megabytes(n), 4, 30) for n in range(15)]

    assert rules(resources.check(life(lambda n: 40 + 0.3 * n))) == [Rule.MEMORY]
    assert rules(resources.check(life(lambda n: 40 + 2 * min(n, 4)))) == []


def test_a_campaign_that_judged_nothing_fails():
    planned = schedule.rounds(1, Setup(), 1)[0].faults
    verdict = coverage.check(Verdict(), 1, planned, Journal(), 0)
    assert set(rules(verdict)) == {Rule.TOO_LITTLE}
    assert {each.subject for each in verdict.violations} == {*site.BUSES, "core", "faults"}


def test_the_seed_decides_the_faults_and_half_an_hour_has_over_1000():
    setup = in_real_time(7)
    rounds = schedule.rounds(7, setup, 30)
    assert rounds == schedule.rounds(7, setup, 30) != schedule.rounds(8, setup, 30)
    assert sum(len(each.faults) for each in rounds) > 1000


def test_three_seeds_have_every_mode_and_every_kind_of_port():
    plants = [in_real_time(seed) for seed in (1, 2, 3)]
    modes = {(bus, plant.mode(bus)) for plant in plants for bus in site.BUSES}
    assert len(modes) == 10
    assert {port for plant in plants for port in plant.ports.values()} == set(REAL_PORTS)


@pytest.mark.parametrize(("told", "expected"), [((1, 2), []), ((2, 1), [Rule.REORDERED_WRITE])])
def test_a_setpoint_gets_its_values_in_order(told, expected):
    journal = Journal(
        asks=[Ask("modbus", OUTPUT, 1, 10), Ask("modbus", OUTPUT, 2, 10.1)],
        effects=[Effect(OUTPUT, value, 11 + place) for place, value in enumerate(told)],
    )
    assert rules(writes.check_order(journal)) == expected


@pytest.mark.parametrize(
    ("kind", "expected"), [("line noise", []), ("cut network cable", [Rule.FALSE_CONFIRMATION])]
)
def test_a_cut_cable_is_no_excuse_for_a_write_that_is_called_sent(kind, expected):
    asks = [Ask("mqtt", "greenhouse/vent/side", 1, 10, answered=10.1, outcome="sent")]
    journal = Journal(asks=asks, strikes=[Strike(kind, site.SERIALPOWER, 8, 14)])
    assert rules(writes.check_sent(journal, asks, ["line noise"])) == expected


@pytest.mark.parametrize(("status", "expected"), [(0, []), (1, [Rule.CRASH])])
def test_an_adapter_that_ends_by_itself_is_a_crash(status, expected):
    assert rules(crashes.check([f"the process ended with status {status}"], 0)) == expected


def test_a_hung_base_and_a_dead_bridge_that_looks_alive_are_violations():
    journal = Journal(hangs=[Hang(1)], vouchers=[(2, "fieldbridge/soak/status")])
    assert rules(crashes.check_peers(journal)) == [Rule.HUNG_BASE, Rule.DEAD_BRIDGE_ONLINE]
