"""A meter's bus on the bench, with the layouts of the example profile."""

from pathlib import Path

import msgspec
from ruamel.yaml import YAML

import mappings
from adapters.kit.testing import Bench
from adapters.pqm import PqmAdapter
from adapters.pqm.settings import MeterSettings, PqmSettings
from bridge.model import Bus, Device, Duration

_PROFILE = YAML(typ="safe").load(Path(mappings.__file__).parent / "pqm/invented-example.yaml")
_EXAMPLE = msgspec.convert(
    {key: _PROFILE[key] for key in ("event_layout", "waveform_layout")},
    MeterSettings,
    dec_hook=lambda kind, text: Duration.parse(text),
)
EVENTS, WAVEFORMS = _EXAMPLE.event_layout, _EXAMPLE.waveform_layout


def bus_of(sources=("result.0.float32",), bus=None, **meter):
    settings = msgspec.structs.replace(_EXAMPLE, **meter)
    device = Device("meter", settings, tuple(sources))
    return Bus("incomer", PqmSettings(**{"port": "/dev/ttyS9"} | (bus or {})), (device,))


def run(scenario, *sources, driver=True, **settings):
    """Run `scenario(bench)` on a calm grid. `bench.order` takes a line without the device."""
    bench = Bench(PqmAdapter, bus_of(sources or ("result.0.float32",), **settings))

    def order(line):
        verb, *rest = line.split()
        bench.simulator.order([verb, "meter", *rest])

    async def calmly(bench):
        bench.meter, bench.grid, bench.order = bench.simulator.meter, bench.simulator.grid, order
        bench.meter.clock_offset = 1_800_000_000 - 946_684_800  # as the bench's wall clock
        order("calm")
        await scenario(bench)

    bench.run(calmly, driver=driver)
    return bench


def events(bench, event_type):
    return [event for event in bench.core.events if event.event_type == event_type]


def sent(bench):
    return [data.hex(" ", 2) for _, direction, data in bench.core.traffic if direction == "tx"]


def without(layout, *names):
    fields = {name: field for name, field in layout.fields.items() if name not in names}
    return msgspec.structs.replace(layout, fields=fields)
