"""Turns writes into messages, and remembers the data that was last sent to each process."""

from typing import NamedTuple

from adapters.serialpower import sources
from adapters.serialpower.protocol import codec
from adapters.serialpower.protocol.codec import Message
from adapters.serialpower.settings import Network
from bridge.model import Host, Wakeup, Write

NOTE = "last_bytes"
NOTE_VERSION = 1
SAVE_RETRY_S = 5.0

_NEVER_WRITTEN = "as it has never been written and the device has no initial value for it"
_RESTORED = "the last value saved before the bridge restarted"
_AFTER_FAILURE = "its value before a write that failed"


class UnknownByte(Exception):
    """The write would carry another output, and nobody knows what that one holds."""


class Outgoing(NamedTuple):
    """The message for a write."""

    message: Message
    remark: str | None = None
    """What the writer must be told about the bytes that it did not write."""


class WriteBuilder:
    """Builds the message for each write.

    A message always carries all its data bytes, also when only some are written.

    A byte that is not written is sent as:

    - 255, the document's value for an unused byte, if no output covers it;
    - its last command, or else the device's `initial` value;
    - 255 with a remark, if there is neither;
    - its last command with a remark, if the process may hold something else by now.

    After a failed write, the bytes that it would have changed are in doubt. To send their old value
    might undo the write, and to send the new one would deliver it after `failed`. So a write that
    would carry one is refused. Only a write to a byte that is itself in doubt passes, with a
    remark, because a client that writes one point at a time would otherwise have no way out.
    """

    def __init__(self, bus: Network, host: Host) -> None:
        self._host = host
        self._settings = bus.settings
        self._initial = {
            name: byte for device in bus.devices for name, byte in device.settings.initial.items()
        }
        parts = {part for _, part in sources.used(bus, "to")}
        # Only a byte that some write leaves out needs to be remembered.
        self._shared = {
            sources.byte_source(part.process, position)
            for part in parts
            for other in parts
            for position in part.positions
            if other.process == part.process and position not in other.positions
        }
        note = host.notes.get(NOTE, {})
        if note.get("version") != NOTE_VERSION:
            note = {}
        self._last: dict[str, int] = {
            name: byte for name, byte in note.get("bytes", {}).items() if name in self._shared
        }
        self._in_doubt: set[str] = self._shared.intersection(note.get("in_doubt", ()))
        self._remarks = dict.fromkeys(self._last, _RESTORED)
        self._saved = self._note()
        self._changed = Wakeup()

    def prepare(self, write: Write) -> Outgoing:
        """Raises `UnknownByte` if the write must not be sent."""
        caller = self._settings.process_id
        assert caller is not None, "the review requires process_id for outputs"
        process, written = _written_bytes(write)
        data, remarks = bytearray(), []
        for name in self._names(process):
            if name in written:
                data.append(written[name])
                continue
            if name in self._in_doubt and self._in_doubt.isdisjoint(written):
                raise UnknownByte(
                    f"the message would also carry {name}, which is unknown since a write to it "
                    "failed: write that one again first, or both in one request"
                )
            byte, reason = self._carried(name)
            data.append(byte)
            if reason:
                remarks.append(f"{name} = {byte}, {reason}")
        remark = f"the message also carried {'; '.join(remarks)}" if remarks else None
        return Outgoing(Message.with_data(process, caller, bytes(data)), remark)

    def sending(self, write: Write) -> set[str]:
        """Put in doubt the bytes that a write changes, until `sent` or `not_sent`, and return them.

        They stay in doubt if the write fails, or if the port is lost meanwhile.
        """
        _, written = _written_bytes(write)
        changed = {name for name, byte in written.items() if byte != self._last.get(name)}
        added = (changed & self._shared) - self._in_doubt
        self._in_doubt |= added
        return added

    def not_sent(self, added: set[str]) -> None:
        self._in_doubt -= added

    def sent(self, write: Write) -> None:
        process, written = _written_bytes(write)
        for name in self._shared.intersection(self._names(process)):
            self._remarks.pop(name, None)
            if name in written:
                self._last[name] = written[name]
                self._in_doubt.discard(name)

    def save_soon(self) -> None:
        self._changed.fire()

    def network_restarted(self) -> None:
        self._remarks = dict.fromkeys(self._last, "its last value before the network restarted")

    def overheard(self, message: Message) -> None:
        """Another process has sent this, and so may have changed what an output holds."""
        for position, byte in enumerate(message.data):
            name = sources.byte_source(message.called, position)
            if self._last.get(name, byte) != byte:
                self._remarks[name] = f"although process {message.caller} has since sent another"

    async def run(self) -> None:
        """Keep the notes up to date."""
        while True:
            while (note := self._note()) == self._saved:
                await self._changed.wait()
            if await self._host.save({NOTE: note}):
                self._saved = note
            else:
                await self._changed.wait(self._host.now() + SAVE_RETRY_S)

    def _names(self, process: int) -> list[str]:
        return [sources.byte_source(process, n) for n in range(self._settings.data_bytes)]

    def _carried(self, name: str) -> tuple[int, str | None]:
        """The value of a byte that is not written, and why the writer must hear of it."""
        byte = self._last.get(name, self._initial.get(name, codec.UNUSED))
        if name in self._in_doubt:
            return byte, _AFTER_FAILURE
        if name in self._shared and name not in self._last and name not in self._initial:
            return byte, _NEVER_WRITTEN
        return byte, self._remarks.get(name)

    def _note(self) -> dict[str, object]:
        return {
            "version": NOTE_VERSION,
            "bytes": dict(self._last),
            "in_doubt": sorted(self._in_doubt),
        }


def _written_bytes(write: Write) -> tuple[int, dict[str, int]]:
    """The process that a write is for, and its data by the name of each byte."""
    parts = {sources.parse(source): int(value) for source, value in write.values.items()}
    process = next(iter(parts)).process
    written = {}
    for part, value in parts.items():
        for position, byte in zip(part.positions, value.to_bytes(len(part.positions)), strict=True):
            written[sources.byte_source(process, position)] = byte
    return process, written
