"""The site-file keys of a meter's bus, and of the meter."""

from typing import Annotated, Literal

from msgspec import Meta

from adapters.kit import LineSettings
from adapters.pqm.protocol.codec import MAX_DESCRIPTOR_WORDS, MAX_WORDS
from bridge.model import Bus, BusSettings, DeviceSettings, Duration, Settings

WordType = Literal["int16", "uint16", "int32", "uint32", "float32"]


class PqmSettings(BusSettings, frozen=True, kw_only=True):
    """The keys of a meter's bus."""

    baud: Annotated[int, Meta(ge=50, le=4_000_000)] = 115200
    measurement_request: Annotated[
        Literal["auto", "start", "start_count"],
        Meta(description="Whether the command for measurements carries a count."),
    ] = "auto"
    text_length: Annotated[
        Literal["auto", "bytes", "words", "wide"],
        Meta(description="What a text's length counts; wide is one character a word."),
    ] = "auto"
    reply_guard: Annotated[
        Duration | None,
        Meta(description="The silence that must follow a reply. By default, from the latency."),
    ] = None

    def line(self) -> LineSettings:
        return LineSettings.of(self)


class RecordField(Settings, frozen=True, kw_only=True):
    """Where one value lies in a record, and how it is scaled."""

    word: Annotated[int, Meta(ge=0, le=MAX_WORDS - 1)]
    type: WordType = "uint16"
    scale: float = 1.0


class Layout(Settings, frozen=True, kw_only=True):
    """The fields of the records in one of the meter's queues."""

    fields: dict[str, RecordField]
    empty_type: Annotated[
        int | None, Meta(description="A record of this type means that the queue is empty.")
    ] = None


class EventLayout(Layout, frozen=True, kw_only=True):
    """The fields of an event record, and the names of the event types."""

    types: Annotated[dict[int, str], Meta(description="A name for each event type.")] = {}


class Channel(Settings, frozen=True, kw_only=True):
    """One channel of a waveform, and how its samples are scaled."""

    name: Annotated[str, Meta(min_length=1, max_length=64)]
    unit: Annotated[str, Meta(min_length=1, max_length=32)] = "counts"
    phase: Annotated[str, Meta(max_length=2)] = ""
    scale: float = 1.0
    offset: float = 0.0


class WaveformLayout(Layout, frozen=True, kw_only=True):
    """The descriptor of a waveform frame, and the samples that follow it."""

    descriptor_words: Annotated[int, Meta(ge=1, le=MAX_DESCRIPTOR_WORDS)]
    sample_rate: Annotated[float, Meta(ge=1, le=1e6, description="Of each channel, in Hz.")]
    channels: Annotated[
        tuple[Channel, ...],
        Meta(min_length=1, max_length=32, description="In the order of their samples."),
    ] = (Channel(name="samples"),)
    line_frequency: Annotated[float, Meta(gt=0, le=1000)] = 50.0
    pretrigger: Annotated[
        Duration, Meta(description="How long before its event a capture begins.")
    ] = Duration(0)


class MeterSettings(DeviceSettings, frozen=True, kw_only=True):
    """The keys of the meter."""

    poll: Duration = Duration(1)
    queue_poll: Annotated[
        Duration, Meta(description="How often an empty queue is asked again; never leaves it.")
    ] = Duration(1)
    slow_poll: Annotated[
        Duration, Meta(description="How often the clock, version and self-tests are read.")
    ] = Duration(60)
    clock_sync: Annotated[bool, Meta(description="Keep the meter's clock at UTC.")] = False
    debug_log: Annotated[bool, Meta(description="Log the meter's debug messages.")] = False
    event_layout: EventLayout | None = None
    waveform_layout: WaveformLayout | None = None
    keep_waveforms: Annotated[int, Meta(ge=1, le=10_000)] = 500
    keep_waveforms_mb: Annotated[float, Meta(gt=0)] = 200.0


Pqm = Bus[PqmSettings, MeterSettings]
