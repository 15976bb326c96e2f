"""Sources: the data of messages from a process, and to one."""

import re
from collections import defaultdict
from typing import NamedTuple

from adapters.serialpower.codec import Message
from adapters.serialpower.settings import Network, SerialPowerSettings
from bridge.model import Source, UnknownSource, Value

EVENT_TYPE = "message"

_NAMES = {"from": ("word", "signed", "high", "low", "event"), "to": ("word", "high", "low")}

Readings = list[tuple[str, dict[str, Value | None]]]


class Part(NamedTuple):
    """`<way>.<process>.<name>`"""

    way: str
    process: int
    name: str


def parse(source: str) -> Part:
    match = re.fullmatch(r"(from|to)\.(0|[1-9][0-9]{0,2})\.([a-z]+)", source)
    if not match or int(match[2]) > 255 or match[3] not in _NAMES[match[1]]:
        raise UnknownSource(
            "a SerialPower device has from.<id>.word, .signed, .high, .low and .event, and "
            "to.<id>.word, .high and .low, where <id> is a process from 0 to 255, in decimal"
        )
    return Part(match[1], int(match[2]), match[3])


def describe(settings: SerialPowerSettings, source: str) -> Source:
    part = parse(source)
    if part.way == "from":
        return Source(event_type=EVENT_TYPE if part.name == "event" else None)
    is_word = part.name == "word"
    return Source(
        readable=False,
        writable=settings.mode != "listen",
        limits=(0, 0xFFFF if is_word else 0xFF),
        integer=True,
        group=None if is_word else f"to.{part.process}",
    )


def value(message: Message, name: str) -> int:
    if name == "signed":
        return int.from_bytes(message.body[2:], signed=True)
    return {"high": message.high, "low": message.low}.get(name, message.word)


class Senders:
    """The processes that a site reads, and which devices want what of each."""

    def __init__(self, bus: Network) -> None:
        devices: defaultdict[int, dict[str, dict[str, str]]] = defaultdict(dict)
        for device in bus.devices:
            for source in device.sources:
                if (part := parse(source)).way == "from":
                    devices[part.process].setdefault(device.key, {})[source] = part.name
        self.devices = dict(devices)
        """By process, device and source: the last part of the source's name."""

    def readings(self, message: Message) -> Readings:
        return [
            (key, {source: value(message, name) for source, name in wanted.items()})
            for key, wanted in self.devices.get(message.caller, {}).items()
        ]

    def want_events(self, process: int) -> list[str]:
        devices = self.devices.get(process, {})
        return [key for key, wanted in devices.items() if "event" in wanted.values()]
