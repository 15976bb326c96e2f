"""Sources: the data of messages from a process and to one, and whether a process has slots."""

import re
from collections import defaultdict
from typing import NamedTuple

from adapters.serialpower.protocol.codec import USUAL_DATA_BYTES, Message
from adapters.serialpower.settings import Network, SerialPowerSettings
from bridge.model import Kind, Source, UnknownSource, Value

EVENT_TYPE = "message"

_ID = "25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9]"
_LATER_BYTE = "byte(?:[2-9]|[1-9][0-9])"
_OFFSET = "(?:[1-9][0-9]?)?"
_FORMS = {
    "from": rf"from\.(?P<process>{_ID})(?:\.to\.(?P<destination>{_ID}))?"
    rf"\.(?P<name>event|high|low|{_LATER_BYTE}|(?:word|signed){_OFFSET})",
    "to": rf"to\.(?P<process>{_ID})\.(?P<name>high|low|{_LATER_BYTE}|word{_OFFSET})",
    "registered": rf"registered\.(?P<process>{_ID})",
}

Readings = list[tuple[str, dict[str, Value | None]]]


class SourceName(NamedTuple):
    """The pieces of a source's name."""

    prefix: str
    """`from`, `to` or `registered`."""
    process: int
    name: str = ""
    destination: int | None = None
    """For `from`: only messages to this process count."""

    @property
    def positions(self) -> range:
        """The data bytes that hold its value, counted from 0."""
        if self.name == "high":
            return range(1)
        if self.name == "low":
            return range(1, 2)
        kind = self.name.rstrip("0123456789")
        first = int(self.name.removeprefix(kind) or 0)
        return range(first, first + (1 if kind == "byte" else 2))


def parse(source: str) -> SourceName:
    for prefix, form in _FORMS.items():
        if match := re.fullmatch(form, source):
            pieces = match.groupdict()
            destination = int(pieces["destination"]) if pieces.get("destination") else None
            return SourceName(prefix, int(pieces["process"]), pieces.get("name", ""), destination)
    raise UnknownSource(
        "a SerialPower device has from.<id>.word, .signed, .high, .low and .event, the same after "
        "from.<id>.to.<id>, to.<id>.word, .high and .low, and registered.<id>, where <id> is a "
        "process from 0 to 255, in decimal. Longer messages add .byte2, .word1, .signed1 and so on"
    )


def byte_source(process: int, position: int) -> str:
    """The name of the output that is one data byte of the messages to a process."""
    name = ("high", "low")[position] if position < USUAL_DATA_BYTES else f"byte{position}"
    return f"to.{process}.{name}"


def used(bus: Network, prefix: str) -> list[tuple[str, SourceName]]:
    """The site's sources with this prefix, each with the key of its device."""
    parts = [(device.key, parse(source)) for device in bus.devices for source in device.sources]
    return [(key, part) for key, part in parts if part.prefix == prefix]


def describe(settings: SerialPowerSettings, source: str) -> Source:
    part = parse(source)
    may_send = settings.mode != "listen"
    if part.prefix == "registered":
        return Source(kind=Kind.BOOLEAN, writable=may_send)
    if part.positions.stop > settings.data_bytes:
        raise UnknownSource(
            f"{part.name} needs data_bytes: {part.positions.stop} or more, and the bus has "
            f"{settings.data_bytes}. Data bytes are counted from 0"
        )
    if part.prefix == "from":
        return Source(event_type=EVENT_TYPE if part.name == "event" else None)
    fills_message = len(part.positions) == settings.data_bytes
    flashes = settings.ids is not None and part.process == settings.ids.flash_led
    return Source(
        readable=False,
        writable=may_send,
        limits=(0, 256 ** len(part.positions) - 1),
        integer=True,
        group=None if fills_message else f"to.{part.process}",
        repeatable=not flashes,
    )


def value(message: Message, name: str) -> int:
    positions = SourceName("from", message.caller, name).positions
    raw = message.data[positions.start : positions.stop]
    return int.from_bytes(raw, signed=name.startswith("signed"))


class Senders:
    """The processes that a site reads, and which devices want what of each."""

    def __init__(self, bus: Network) -> None:
        devices: defaultdict[int, dict[str, dict[str, SourceName]]] = defaultdict(dict)
        for device in bus.devices:
            for source in device.sources:
                if (part := parse(source)).prefix == "from":
                    devices[part.process].setdefault(device.key, {})[source] = part
        self.devices = dict(devices)
        """By process, device and source."""
        self._system = bus.settings.ids.by_number() if bus.settings.ids else {}

    def readings(self, message: Message) -> Readings:
        found: Readings = []
        for key, wanted in self.devices.get(message.caller, {}).items():
            values: dict[str, Value | None] = {
                source: value(message, part.name)
                for source, part in wanted.items()
                if self._applies(part, message)
            }
            if values:
                found.append((key, values))
        return found

    def want_events(self, message: Message) -> list[str]:
        return [
            key
            for key, wanted in self.devices.get(message.caller, {}).items()
            if any(
                part.name == "event" and self._applies(part, message) for part in wanted.values()
            )
        ]

    def ignores_destination(self, process: int) -> bool:
        """Whether a point takes a measurement from this process, whoever the message is for."""
        return any(
            part.destination is None and part.name != "event"
            for wanted in self.devices.get(process, {}).values()
            for part in wanted.values()
        )

    def _applies(self, part: SourceName, message: Message) -> bool:
        if part.destination not in (None, message.called):
            return False
        # The data of a call to a system process is that process's parameter, such as the length
        # of a flash. The call is still an event: it is all that the document's push-button sends.
        return part.name == "event" or message.called not in self._system
