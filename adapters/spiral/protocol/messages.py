"""The information field: six messages, each spelled by a template of the site's dialect."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum

from adapters.spiral.protocol.codec import Envelope, Frame

PORTS = "ABCD"
MAX_CHANNELS = 64


class Purpose(StrEnum):
    """The six kinds of message. The values are the dialect's keys."""

    ANALOG_REQUEST = "analog_request"
    DIGITAL_REQUEST = "digital_request"
    RELAY_WRITE = "relay_write"
    ANALOG_REPLY = "analog_reply"
    DIGITAL_REPLY = "digital_reply"
    RELAY_REPLY = "relay_reply"


REPLY_TO = {
    Purpose.ANALOG_REQUEST: Purpose.ANALOG_REPLY,
    Purpose.DIGITAL_REQUEST: Purpose.DIGITAL_REPLY,
    Purpose.RELAY_WRITE: Purpose.RELAY_REPLY,
}
FROM_CENTRAL = tuple(REPLY_TO)
FROM_STATION = tuple(REPLY_TO.values())
DATA_REPLIES = (Purpose.DIGITAL_REPLY, Purpose.ANALOG_REPLY)


@dataclass(frozen=True, slots=True)
class Message:
    """The meaning of an information field, whatever the dialect."""

    purpose: Purpose
    numbers: tuple[int, ...] = ()
    """A sum of 16 samples for each channel, or a byte for each port."""
    port: str | None = None
    on: int | None = None
    off: int | None = None

    def __str__(self) -> str:
        words = [self.purpose.replace("_", " ")]
        if self.purpose is Purpose.ANALOG_REPLY:
            words += (f"{total / 16:.10g}" for total in self.numbers)
        else:
            words += (f"{port}={byte:08b}" for port, byte in zip(PORTS, self.numbers, strict=False))
        if self.port:
            words.append(f"port={self.port}")
        masks = (("on", self.on), ("off", self.off))
        words += (f"{name}={mask:08b}" for name, mask in masks if mask is not None)
        return " ".join(words)


@dataclass(frozen=True, slots=True)
class _Field:
    """A field of a template: up to `most` numbers, each of `width` characters."""

    characters: str
    width: int
    most: int = 1


_HEX = "0123456789ABCDEFabcdef"
_FIELDS = {
    "samples": _Field(_HEX, 4, MAX_CHANNELS),
    "ports": _Field(_HEX, 2, len(PORTS)),
    "port": _Field(PORTS, 1),
    "on": _Field(_HEX, 2),
    "off": _Field(_HEX, 2),
}
_FIELDS_BY_PURPOSE = {
    Purpose.ANALOG_REPLY: ("samples",),
    Purpose.DIGITAL_REPLY: ("ports",),
    Purpose.RELAY_WRITE: ("port", "on", "off"),
    Purpose.RELAY_REPLY: ("port", "on", "off"),
}


class Template:
    """Text with fields in braces. A mistake in it raises `ValueError`."""

    def __init__(self, purpose: Purpose, text: str) -> None:
        self.purpose = purpose
        self.text = text
        # Literal text and the names of fields, by turns.
        self._parts: list[str] = re.split(r"\{([^{}]*)\}", text)
        self.fields = self._parts[1::2]
        self._check()
        self._pattern = re.compile(
            "".join(
                _field_pattern(part) if index % 2 else re.escape(part)
                for index, part in enumerate(self._parts)
            )
        )

    def _check(self) -> None:
        literal, names = "".join(self._parts[::2]), self.fields
        allowed = _FIELDS_BY_PURPOSE.get(self.purpose, ())
        listed = ", ".join(f"{{{name}}}" for name in allowed)
        if not self.text:
            raise ValueError("a message cannot be empty")
        if not re.fullmatch(r"[ -~]*", self.text) or set(literal) & set("@{}"):
            raise ValueError("a message is printable ASCII, without @, and braces enclose a field")
        for name in names:
            if name not in allowed:
                raise ValueError(f"there is no field {{{name}}} here; it takes {listed or 'none'}")
            if names.count(name) > 1:
                raise ValueError(f"the field {{{name}}} stands twice")
        if len(names) < len(allowed) and self.purpose is not Purpose.RELAY_REPLY:
            raise ValueError(f"it must contain {listed}")

    def read(self, information: str) -> Message | None:
        match = self._pattern.fullmatch(information)
        if match is None:
            return None
        found = match.groupdict()
        on, off = (int(found[name], 16) if name in found else None for name in ("on", "off"))
        numbers: tuple[int, ...] = ()
        for name in found.keys() & {"samples", "ports"}:
            digits, width = found[name], _FIELDS[name].width
            numbers = tuple(int(digits[n : n + width], 16) for n in range(0, len(digits), width))
        return Message(self.purpose, numbers, found.get("port"), on, off)

    def shape(self, count: int = 1) -> list[str]:
        """The characters that each position allows, with `count` channels or ports."""
        positions: list[str] = []
        for index, part in enumerate(self._parts):
            if index % 2:
                field = _FIELDS[part]
                positions += [field.characters] * field.width * min(count, field.most)
            else:
                positions += part
        return positions

    def overlap(self, other: "Template") -> str | None:
        """An information field that both templates match, if there is one."""
        theirs = {len(shape): shape for shape in map(other.shape, range(1, MAX_CHANNELS + 1))}
        for shape in map(self.shape, range(1, MAX_CHANNELS + 1)):
            if len(shape) in theirs:
                shared = [set(a) & set(b) for a, b in zip(shape, theirs[len(shape)], strict=True)]
                if all(shared):
                    return "".join(map(min, shared))
        return None


def _field_pattern(name: str) -> str:
    field = _FIELDS[name]
    return f"(?P<{name}>(?:[{field.characters}]{{{field.width}}}){{1,{field.most}}})"


class Language:
    """Encodes and reads the messages of one dialect."""

    def __init__(self, envelope: Envelope, central: int, texts: Mapping[Purpose, str]) -> None:
        self.envelope = envelope
        self.central = central
        self._templates = {purpose: Template(purpose, text) for purpose, text in texts.items()}
        self.acknowledges = Purpose.RELAY_REPLY in texts

    def encode(self, station: int, message: Message) -> bytes:
        """Return the frame that carries this message from the central to a station."""
        masks = {"on": message.on, "off": message.off}
        fields = {name: self.envelope.hex(mask or 0, 2) for name, mask in masks.items()}
        information = self._templates[message.purpose].text.format(port=message.port, **fields)
        return self.envelope.encode(Frame(station, self.central, information))

    def read(self, frame: Frame) -> Message | None:
        """Return the frame's message, if it is a known one between the central and a station."""
        if (frame.source == self.central) == (frame.destination == self.central):
            return None
        for template in self._among(FROM_CENTRAL if frame.source == self.central else FROM_STATION):
            if message := template.read(frame.information):
                return message
        return None

    def acknowledgement(self, write: Message) -> Message:
        """What a station answers to a relay write. It repeats only some of the write's fields."""
        repeated = self._templates[Purpose.RELAY_REPLY].fields
        return Message(Purpose.RELAY_REPLY, **{name: getattr(write, name) for name in repeated})

    def length(self, purpose: Purpose, count: int = 1) -> int:
        """Return the characters in a whole frame with `count` channels or ports."""
        return self.envelope.overhead + len(self._templates[purpose].shape(count))

    def ambiguities(self) -> Iterator[tuple[Purpose, Purpose, str]]:
        """Messages that travel the same way and can look alike, each pair with an example."""
        for purposes in (FROM_CENTRAL, FROM_STATION):
            for first, second in itertools.combinations(self._among(purposes), 2):
                if example := first.overlap(second):
                    yield first.purpose, second.purpose, example

    def _among(self, purposes: tuple[Purpose, ...]) -> list[Template]:
        return [self._templates[purpose] for purpose in purposes if purpose in self._templates]
