import pytest

from adapters.kit import OtherMaster
from bridge.model import UserError
from tests.adapters.serialpower.networks import (
    DOOR,
    LAMP,
    ROOM,
    bench_of,
    changed,
    order,
    steady,
)


def scan(bench, settings, *orders):
    async def scenario(bench):
        steady(bench)
        for line in orders:
            order(bench, line)
        return await bench.adapter.scan(settings, lambda share: None)

    return bench.run(scenario, driver=False)


@pytest.mark.parametrize("settings", [{}, {"driver_enable": True, "echo": True}])
def test_a_scan_roams_and_finds_a_process_that_was_busy_at_first(settings):
    bench = bench_of(ROOM, DOOR, LAMP, **settings)
    survey = scan(bench, bench.bus.settings, "busy 11 4s")
    assert list(survey.devices) == ["process2", "process11", "process12"]
    assert survey.devices["process11"] == {"points": {"word": {"source": "from.11.word"}}}
    assert bench.simulator.processes[13].told is None


@pytest.mark.parametrize("mode", ["master", "node", "listen"])
def test_a_scan_sends_nothing_on_a_network_that_has_a_master(mode):
    bench = bench_of(ROOM, DOOR, mode="listen")
    survey = scan(bench, changed(bench.bus, mode=mode).settings)
    assert list(survey.devices) == ["process2", "process11", "process12"]
    assert bench.simulator.trespasses == 0


def test_a_scan_without_ids_says_where_to_find_them():
    bench = bench_of(ROOM)
    with pytest.raises(UserError, match="serialpower ids"):
        scan(bench, changed(bench.bus, ids=None).settings)


@pytest.mark.parametrize("mode", ["master", "node", "listen"])
def test_only_a_scan_that_would_roam_is_stopped_by_another_master(mode):
    async def scenario(bench):
        try:
            await bench.adapter.listen_first(changed(bench.bus, mode=mode).settings)
        except OtherMaster:
            return True
        return False

    assert bench_of(ROOM, mode="listen").run(scenario, driver=False) is (mode == "master")


def test_a_scan_finds_processes_behind_a_serial_server():
    bench = bench_of(ROOM, on="socket", retries=0)
    assert list(scan(bench, bench.bus.settings, "round_trip 100ms").devices) == [
        "process2",
        "process11",
    ]
