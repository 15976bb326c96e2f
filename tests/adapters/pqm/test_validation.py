import math
from dataclasses import replace

import msgspec
import pytest

from adapters.pqm import PqmAdapter
from adapters.pqm.settings import Channel, RecordField
from bridge.model import Duration, UnknownSource
from tests.adapters.pqm.benches import EVENTS, WAVEFORMS, bus_of, without

changed = msgspec.structs.replace


@pytest.mark.parametrize(
    ("settings", "key", "words"),
    [
        ({"poll": Duration(math.inf)}, "poll", "must be polled"),
        ({"poll": Duration(0.001)}, "poll", "cannot meet"),
        ({"slow_poll": Duration(0)}, "slow_poll", "at least 1s"),
        ({"bus": {"reply_guard": Duration(math.inf)}}, "reply_guard", "at most 1s"),
        ({"bus": {"read_only": True}, "clock_sync": True}, "clock_sync", "read_only"),
        ({"event_layout": without(EVENTS, "start")}, "event_layout.fields.start_ms", "needs"),
        (
            {"event_layout": changed(EVENTS, fields=EVENTS.fields | {"id": RecordField(word=1)})},
            "event_layout.fields.id",
            "none of",
        ),
        ({"event_layout": changed(EVENTS, types={0: "sag"})}, "event_layout.types.0", "dropped"),
        ({"event_layout": changed(EVENTS, types={1: "waveform"})}, "event_layout.types.1", "none"),
        ({"waveform_layout": without(WAVEFORMS, "type")}, "waveform_layout.empty_type", "needs"),
        ({"waveform_layout": without(WAVEFORMS, "event_id")}, "waveform_layout.fields", "joined"),
        (
            {"waveform_layout": changed(WAVEFORMS, descriptor_words=12)},
            "waveform_layout.descriptor_words",
            "13 words",
        ),
        (
            {"waveform_layout": changed(WAVEFORMS, channels=(Channel(name="A,B"),))},
            "waveform_layout.channels",
            "no comma",
        ),
    ],
)
def test_a_mistake_is_named_at_its_key(settings, key, words):
    (problem,) = PqmAdapter().review(bus_of(**settings))
    assert problem.key == key
    assert words in problem.message


@pytest.mark.parametrize("count", [0, 2])
def test_a_bus_has_one_meter(count):
    bus = bus_of()
    (problem,) = PqmAdapter().review(replace(bus, devices=bus.devices * count))
    assert "exactly one device" in problem.message


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("selftest.12", "resets the meter"),
        ("selftest.13", "selftest.0 to selftest.11"),
        ("result.0.uint8", "the types are"),
        ("result.65535.int32", "past word 65535"),
    ],
)
def test_a_source_that_cannot_be_is_refused(name, words):
    bus = bus_of()
    with pytest.raises(UnknownSource, match=words):
        PqmAdapter().source(bus.settings, bus.devices[0].settings, name)
