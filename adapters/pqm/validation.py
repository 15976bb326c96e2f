"""What a meter's line can do in the time it has, and mistakes that span settings."""

import math
import re
from collections.abc import Iterator

from adapters.kit import overload, port_kind, port_latency
from adapters.pqm import sources
from adapters.pqm.protocol import codec, read_plan, records, timing
from adapters.pqm.settings import (
    EventLayout,
    Layout,
    MeterSettings,
    Pqm,
    PqmSettings,
    WaveformLayout,
)
from bridge.model import Problem, Timing

MAX_GUARD_S = 1.0
MAX_PRETRIGGER_S = 3600.0
_NAME = re.compile(r"[a-z][a-z0-9_]{0,63}")
_NAME_RULE = "has lower-case letters, digits and _, begins with a letter, and is none of"
_COUNTS = ("type", "event_id", "sample_count", "first_sample", "total_samples")
_REQUEST_BYTES = 8

Mistakes = Iterator[tuple[str, str]]


def problems(bus: Pqm) -> Iterator[Problem]:
    if (bus.settings.reply_guard or 0) > MAX_GUARD_S:
        yield Problem(f"reply_guard is at most {MAX_GUARD_S:g}s", key="reply_guard")
        return
    if len(bus.devices) != 1:
        extra = bus.devices[1].key if bus.devices else None
        yield Problem("a pqm bus has exactly one device: the protocol has no addresses", extra)
        return
    key, meter = bus.devices[0].key, bus.devices[0].settings
    for setting, message in _mistakes(meter):
        yield Problem(message, key, setting)
    if meter.clock_sync and bus.settings.read_only:
        yield Problem("clock_sync writes to the meter, and the bus is read_only", key, "clock_sync")
    requests = len(read_plan.spans(_used(bus).slots))
    yield from overload(
        bus.settings.baud,
        [(key, meter.poll, _cycle(bus))],
        margin=requests * _added_by_port(bus.settings),
        settings="reply_guard and latency",
    )


def _mistakes(meter: MeterSettings) -> Mistakes:
    if meter.poll == math.inf:
        yield "poll", "the meter must be polled, to know that it is there"
    if not 1 <= meter.slow_poll < math.inf:
        yield "slow_poll", "slow_poll is at least 1s, and not never"
    if layout := meter.event_layout:
        for key, message in (*_of_fields(layout), *_of_events(layout)):
            yield f"event_layout.{key}", message
    if frames := meter.waveform_layout:
        for key, message in (*_of_fields(frames), *_of_waveforms(frames)):
            yield f"waveform_layout.{key}", message


def _of_fields(layout: Layout) -> Mistakes:
    for name, field in layout.fields.items():
        if not _NAME.fullmatch(name) or name in records.OWN_FIELDS:
            yield f"fields.{name}", f"a field's name {_NAME_RULE} {', '.join(records.OWN_FIELDS)}"
        if name in _COUNTS and (field.type == "float32" or not float(field.scale).is_integer()):
            yield f"fields.{name}", f"{name} is a whole number"
        if name == "type" and field.scale != 1:
            yield "fields.type", "type takes no scale"
    if layout.empty_type is not None and "type" not in layout.fields:
        yield "empty_type", "empty_type needs a field named type"
    if "start_ms" in layout.fields and "start" not in layout.fields:
        yield "fields.start_ms", "start_ms needs a field named start"


def _of_events(layout: EventLayout) -> Mistakes:
    if layout.types and "type" not in layout.fields:
        yield "types", "types needs a field named type"
    for number, name in layout.types.items():
        if not _NAME.fullmatch(name) or name in records.OWN_TYPES:
            yield f"types.{number}", f"a type's name {_NAME_RULE} {', '.join(records.OWN_TYPES)}"
        if number == layout.empty_type:
            yield f"types.{number}", f"{number} is the empty_type, so its events would be dropped"


def _of_waveforms(layout: WaveformLayout) -> Mistakes:
    if "event_id" not in layout.fields:
        yield "fields", "frames are joined by a field named event_id, which is missing"
    if (needed := records.size(layout)) > layout.descriptor_words:
        yield "descriptor_words", f"the fields need a descriptor of {needed} words"
    if layout.pretrigger > MAX_PRETRIGGER_S:
        yield "pretrigger", "pretrigger is at most 1h"
    for channel in layout.channels:
        if not re.fullmatch(r"[ -+\--~]*", channel.name + channel.unit + channel.phase):
            yield "channels", "COMTRADE allows only ASCII, and no comma, in a channel's texts"


def _used(bus: Pqm) -> sources.Sources:
    return sources.Sources(bus.devices[0].sources, learns_request=False)


def _least_guard(settings: PqmSettings) -> float:
    return timing.LEAST_GUARD_S if settings.reply_guard is None else settings.reply_guard


def _added_by_port(settings: PqmSettings) -> float:
    """To each request. A local port's default latency is a worst case, so it is not counted."""
    added = timing.reply_guard(settings) - _least_guard(settings)
    if settings.latency is not None or port_kind(settings.port).network:
        added += port_latency(settings)
    return added


def _cycle(bus: Pqm) -> float:
    """The least time that one round of the measurements takes, on a port without latency."""
    char_time = bus.settings.line().char_time
    return sum(
        (_REQUEST_BYTES + codec.HEADER_BYTES + 2 * words) * char_time + _least_guard(bus.settings)
        for words in read_plan.spans(_used(bus).slots)
    )


def bus_timing(bus: Pqm) -> Timing:
    settings, meter = bus.settings, bus.devices[0].settings
    cycle = _cycle(bus) + len(read_plan.spans(_used(bus).slots)) * _added_by_port(settings)
    # A poll may wait for a waveform frame, and a meter may send more words than are mapped.
    longest = codec.LONGEST_REPLY_BYTES * settings.line().char_time
    failure = timing.timeout(settings) + timing.resync_silence(settings)

    def period(device: str, source: str) -> float:
        return max(meter.poll if source.startswith("result.") else meter.slow_poll, cycle)

    return Timing(
        period=period,
        retry_time=settings.retries * failure + 2 * longest,
        write_timeout=1.0,
        answer_time=failure,
    )
