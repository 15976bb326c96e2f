"""Traffic in words, for `trace` and `replay`. A password never gets past it."""

from adapters.pqm.driver import master
from adapters.pqm.protocol import codec, records, timestamps, timing
from adapters.pqm.protocol.codec import BadReply, MeterCommand, Reply, Request
from adapters.pqm.protocol.reply_matching import ReplyMatcher
from adapters.pqm.settings import Pqm
from adapters.pqm.sources import Sources
from bridge.model import Decoded, Direction

_PASSWORD_BYTES = 4
_HIDDEN = b"*"


class PqmDecoder:
    """A reply means nothing without its command, so it needs both directions."""

    def __init__(self, bus: Pqm) -> None:
        device = bus.devices[0]
        self._settings = bus.settings
        self._key, self._meter = device.key, device.settings
        learns = bus.settings.measurement_request == "auto"
        self._sources = Sources(device.sources, learns_request=learns)
        self._matcher = ReplyMatcher(master.stated_text_length(bus.settings))
        self._reply_timeout = timing.timeout(bus.settings)
        self._quiet = timing.quiet_time(bus.settings)
        self._guard = timing.reply_guard(bus.settings)
        self._asked_at = 0.0
        self._asked: Request | None = None
        self._pending = b""
        self._direction: Direction = "rx"
        self._time = 0.0

    def feed(self, time: float, direction: Direction, data: bytes) -> list[Decoded]:
        found = []
        turned = bool(data) and direction != self._direction
        if self._pending and (turned or time - self._time >= self._silence()):
            found.append(self._finish())
        if self._asked and not self._pending and self._is_given_up(self._asked, time):
            self._asked = None
        if data:
            self._direction, self._time = direction, time
            self._pending += data
        while self._direction == "tx" and (size := self._whole_command()):
            rest, self._pending = self._pending[size:], self._pending[:size]
            found.append(self._finish())
            self._pending = rest
        if len(self._pending) > codec.LONGEST_REPLY_BYTES:
            found.append(self._finish())
        return found

    def _whole_command(self) -> int:
        size = max(codec.HEADER_BYTES, 2 * int.from_bytes(self._pending[2:4]))
        return size if len(self._pending) >= size else 0

    def _silence(self) -> float:
        """How long the driver would wait for more."""
        if self._direction == "tx" or self._asked is None:
            return self._reply_timeout if self._direction == "tx" else self._quiet
        try:
            least, most = self._matcher.extent(self._asked, self._pending)
        except BadReply:
            return self._quiet
        if len(self._pending) < least:
            return self._reply_timeout
        return self._quiet if len(self._pending) < most else self._guard

    def _is_given_up(self, asked: Request, time: float) -> bool:
        """Whether the driver had stopped waiting for the reply to begin."""
        sending = len(asked.encode()) * self._settings.line().char_time
        return time > self._asked_at + sending + timing.timeout(self._settings, asked.command)

    def _finish(self) -> Decoded:
        data, self._pending = self._pending, b""
        asked, self._asked = self._asked, None
        if self._direction == "tx":
            return self._command(data)
        if asked is None:
            return Decoded("rx", _without_password(data), "stray bytes, or a late reply")
        verdict = self._matcher.heard(asked, data)
        reply = verdict.reply
        if reply is None:
            # After a password, anything unreadable may be its echo.
            shown = _HIDDEN * len(data) if asked.command in codec.WITH_PASSWORD else data
            label = "bad reply" if verdict.error else "not used"
            return Decoded("rx", shown, f"{label}: {verdict.reason}")
        values = self._sources.values(asked, reply)
        readings = [(self._key, values)] if values else []
        return Decoded("rx", data, self._reply_in_words(asked, reply), readings)

    def _command(self, data: bytes) -> Decoded:
        code, length = int.from_bytes(data[:2]), int.from_bytes(data[2:4])
        if len(data) < codec.HEADER_BYTES or len(data) != 2 * length or code > max(MeterCommand):
            return Decoded("tx", _HIDDEN * len(data), "no command (hidden: it may hold a password)")
        request = self._asked = Request(MeterCommand(code), data[codec.HEADER_BYTES :])
        self._asked_at = self._time
        self._matcher.sent(request)
        return Decoded("tx", _without_password(data), _command_in_words(request))

    def _reply_in_words(self, asked: Request, reply: Reply) -> str:
        layouts = {
            MeterCommand.NEXT_EVENT: self._meter.event_layout,
            MeterCommand.NEXT_FRAME: self._meter.waveform_layout,
        }
        if not reply.ok:
            return str(reply.status)
        if asked.command in layouts and records.is_empty(layouts[asked.command], reply):
            return "the queue is empty"
        if asked.command in codec.WITH_TEXT:
            return f'"{reply.text}"'
        if asked.command is MeterCommand.GET_CLOCK:
            return _time(reply.body)
        text = f"{len(reply.body) // 2} words" if reply.body else "done"
        if layout := layouts.get(asked.command):
            fields = records.read(layout, reply.body)
            text += ": " + ", ".join(f"{name} {value}" for name, value in fields.items())
        return text


def _without_password(data: bytes) -> bytes:
    if int.from_bytes(data[:2]) not in codec.WITH_PASSWORD:
        return data
    start, end = codec.HEADER_BYTES, codec.HEADER_BYTES + _PASSWORD_BYTES
    return data[:start] + _HIDDEN * len(data[start:end]) + data[end:]


def _time(body: bytes) -> str:
    utc = codec.clock(body)
    return "no valid time" if utc is None else timestamps.iso(utc)


def _command_in_words(request: Request) -> str:
    match request.command, codec.words(request.body):
        case MeterCommand.SET_CLOCK, _:
            return f"set clock to {_time(request.body)}"
        case MeterCommand.SELF_TEST, [number]:
            return f"self-test {number}"
        case MeterCommand.MEASUREMENTS, [start]:
            return f"measurements from word {start}"
        case MeterCommand.MEASUREMENTS, [start, count]:
            return f"measurements from word {start}, {count} words"
        case MeterCommand.FIRMWARE_PACKET, [_, _, number, total, *_]:
            return f"firmware packet {number} of {total} (password hidden)"
        case command, _ if command in codec.WITH_PASSWORD:
            return f"{command} (password hidden)"
    return str(request.command)
