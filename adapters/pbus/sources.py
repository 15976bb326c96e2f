"""The sources of a node, and where they lie in packets."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from adapters.kit import FIELDS, Field
from adapters.pbus.protocol import codec
from adapters.pbus.protocol.codec import Packet, RequestCode
from adapters.pbus.protocol.question import Question
from adapters.pbus.settings import NodeSettings, UserCommand
from bridge.model import Device, Kind, Source, UnknownSource, Value

Values = dict[str, Value | None]

ADC = tuple(f"adc.{channel}" for channel in range(codec.ADC_CHANNELS))
IDENTITY = ("version", "type")
STATISTICS = ("stats.checksum_errors", "stats.headers", "stats.packets")
RESERVED = ("adc", "dac", "version", "type", "stats", "link", "events")

_TYPES = FIELDS | {
    f"{name}_le": Field(field.layout.replace(">", "<"))
    for name, field in FIELDS.items()
    if field.size > 1
}
_BITS = {f"bit{bit}": bit for bit in range(8)}


@dataclass(frozen=True, slots=True)
class CommandField:
    """`<command>.<byte offset>.<type>`: a value in a user command's reply or request."""

    command: UserCommand
    offset: int
    field: Field
    bit: int | None

    def read(self, data: bytes) -> Value | None:
        value = self.field.read(data, self.offset)
        if value is None or self.bit is None:
            return value
        return bool((int(value) >> self.bit) & 1)


def command_field(node: NodeSettings, name: str) -> CommandField:
    match = re.fullmatch(r"([^.]+)\.(0|[1-9][0-9]?)\.(\w+)", name)
    if not match or match[1] not in node.commands:
        declared = "".join(f", {key}.<byte offset>.<type>" for key in node.commands)
        raise UnknownSource(
            f"a PBUS+ node has adc.0 to adc.7, dac, {', '.join(IDENTITY + STATISTICS)}{declared}"
        )
    command, offset, kind = node.commands[match[1]], int(match[2]), match[3]
    if kind not in _TYPES and (command.write or kind not in _BITS):
        bits = "" if command.write else ", bit0 to bit7"
        raise UnknownSource(f"the types are {', '.join(_TYPES)}{bits}")
    field = _TYPES.get(kind, FIELDS["uint8"])
    room = codec.MAX_DATA if command.write or command.reply_length is None else command.reply_length
    if offset + field.size > room:
        raise UnknownSource(f"it ends past the {room} data bytes of the packet")
    if command.write and offset > len(command.data):
        raise UnknownSource(f"the command's data does not give the {offset} bytes before it")
    return CommandField(command, offset, field, _BITS.get(kind))


def describe(node: NodeSettings, name: str) -> Source:
    if name in ADC + IDENTITY + STATISTICS:
        return Source()
    if name == "dac":
        return Source(readable=False, writable=True, limits=(0, 0xFFF), integer=True)
    found = command_field(node, name)
    if found.command.write:
        field = found.field
        return Source(
            readable=False,
            writable=True,
            limits=field.limits,
            integer=field.integer,
            repeatable=found.command.repeatable,
        )
    return Source(kind=Kind.NUMBER if found.bit is None else Kind.BOOLEAN)


@dataclass(frozen=True, slots=True)
class Poll:
    """A question that is asked periodically, and the sources that its reply gives."""

    question: Question
    period: float
    sources: tuple[str, ...]
    unpack: Callable[[bytes], Values]
    name: str
    """What the log calls it."""

    def values(self, reply: Packet) -> Values:
        if self.question.refused_by(reply):
            return dict.fromkeys(self.sources)
        return self.unpack(reply.data)


def _user_question(address: int, command: UserCommand, data: bytes) -> Question:
    length = codec.MAX_DATA if command.reply_length is None else command.reply_length
    return Question(Packet(address, command.code, data), length, command.repeatable, command)


def write_question(node: NodeSettings, name: str, value: float) -> Question:
    if name == "dac":
        return Question(Packet(node.address, RequestCode.SET, int(value).to_bytes(2)), 0)
    found = command_field(node, name)
    data = bytearray(found.command.data)
    data[found.offset : found.offset + found.field.size] = found.field.pack(value)
    return _user_question(node.address, found.command, bytes(data))


def polls(device: Device[NodeSettings]) -> list[Poll]:
    """What must be asked of a node for the sources in use."""
    node = device.settings

    def standard(
        code: RequestCode,
        length: int,
        period: float,
        names: tuple[str, ...],
        unpack: Callable[[bytes], Iterable[int]],
    ) -> Poll:
        def values(data: bytes) -> Values:
            return dict(zip(names, unpack(data), strict=False))

        return Poll(Question(Packet(node.address, code), length), period, names, values, code.name)

    found = []
    if set(ADC) & set(device.sources):
        found.append(standard(RequestCode.GET, codec.ADC_BYTES, node.poll, ADC, codec.unpack_adc))
    for key, command in node.commands.items():
        slots = {
            name: command_field(node, name) for name in device.sources if name.startswith(f"{key}.")
        }
        if slots and not command.write:
            found.append(_user_poll(node, key, slots))
    if not found:  # The node is still asked something, to know that it is there.
        found.append(standard(RequestCode.CNOOP, 0, node.poll, (), bytes))
    if set(IDENTITY) & set(device.sources):
        found.append(standard(RequestCode.CVER, 2, node.stats_poll, IDENTITY, bytes))
    found.append(
        standard(RequestCode.CSTAT, 6, node.stats_poll, STATISTICS, codec.unpack_statistics)
    )
    return found


def _user_poll(node: NodeSettings, key: str, slots: dict[str, CommandField]) -> Poll:
    command = node.commands[key]
    return Poll(
        _user_question(node.address, command, bytes(command.data)),
        node.poll if command.poll is None else command.poll,
        tuple(slots),
        lambda data: {name: each.read(data) for name, each in slots.items()},
        f"the command {key}",
    )
