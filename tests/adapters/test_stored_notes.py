"""Notes as version 1 stores them. Every later release must read them: never edit these."""

import json

import anyio

from adapters.kit.testing import Bench
from bridge.config import registry
from bridge.config.load import load_site
from bridge.config.planning.profiles import SHIPPED


def run_with(protocol, notes, scenario, tmp_path, edit=("", "")):
    site = tmp_path / "site.yaml"
    site.write_text((SHIPPED / "sites" / f"{protocol}.yaml").read_text().replace(*edit))
    bench = Bench(type(registry.adapter_for(protocol)), load_site(site).buses[0].bus)
    bench.core.notes = json.loads(notes)
    bench.run(scenario)
    return bench


def test_the_meter_s_held_event_is_delivered(tmp_path):
    notes = '{"held.event": {"version": 1, "event": ["sag", 1797854400.5, {"event_id": 7}]}}'
    bench = run_with("pqm", notes, lambda _: anyio.sleep(1), tmp_path)
    event = bench.core.events[0]
    assert (event.event_type, event.utc, event.fields) == ("sag", 1797854400.5, {"event_id": 7})
    assert "held.event" not in bench.core.notes


def test_a_base_station_s_run_is_awaited_in_silence(tmp_path):
    notes = '{"run": {"version": 1, "command": "C", "utc": 1800000000.0, "uploading": false}}'
    mode = "mode: master", "mode: base_station"
    resumed, fresh = (
        run_with("tokenbus", each, lambda _: anyio.sleep(60), tmp_path, mode)
        for each in (notes, "{}")
    )
    assert fresh.core.traffic
    assert not resumed.core.traffic


def test_serialpower_repeats_the_byte_that_is_not_written(tmp_path):
    notes = '{"last_bytes": {"version": 1, "bytes": {"to.30.high": 40, "to.30.low": 17}}}'

    async def scenario(bench):
        await anyio.sleep(5)
        await bench.write("vent", {"to.30.high": 55})

    bench = run_with("serialpower", notes, scenario, tmp_path)
    assert bytes([30, 40, 55, 17]) in [data for _, way, data in bench.core.traffic if way == "tx"]
