"""Turns writes into messages."""

from adapters.serialpower import codec, sources
from adapters.serialpower.codec import Message
from adapters.serialpower.settings import Network
from bridge.model import Host, Wakeup, Write

NOTE = "last_bytes"
NOTE_VERSION = 1
SAVE_RETRY_S = 5.0


class Outputs:
    """A message always carries both data bytes, also when only one is written.

    If the other byte has a point, that point still shows its last command, so the message repeats
    it. The notes keep it for as long as the core keeps the point's value.
    """

    def __init__(self, bus: Network, host: Host) -> None:
        self._host = host
        self._caller = bus.settings.process_id
        used = {source for device in bus.devices for source in device.sources}
        self._used = {source for source in used if sources.parse(source).way == "to"}
        note = host.notes.get(NOTE, {})
        saved = note["bytes"] if note.get("version") == NOTE_VERSION else {}
        self._last: dict[str, int] = {key: saved[key] for key in saved if key in self._used}
        self._saved = dict(self._last)
        self._changed = Wakeup()

    def message(self, write: Write) -> Message:
        assert self._caller is not None, "the review requires process_id for outputs"
        process = sources.parse(next(iter(write.values))).process
        values = self._last | {source: int(value) for source, value in write.values.items()}
        if (word := f"to.{process}.word") in write.values:
            return Message(process, self._caller, *divmod(values[word], 256))
        high, low = (values.get(f"to.{process}.{name}", codec.UNUSED) for name in ("high", "low"))
        return Message(process, self._caller, high, low)

    def sent(self, message: Message) -> None:
        pair = {f"to.{message.called}.high": message.high, f"to.{message.called}.low": message.low}
        if pair.keys() <= self._used:
            self._last |= pair
            self._changed.fire()

    async def run(self) -> None:
        while True:
            while self._last == self._saved:
                await self._changed.wait()
            last = dict(self._last)
            if await self._host.save({NOTE: {"version": NOTE_VERSION, "bytes": last}}):
                self._saved = last
            else:
                await self._changed.wait(self._host.now() + SAVE_RETRY_S)
