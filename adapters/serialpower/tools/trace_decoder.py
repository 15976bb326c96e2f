"""Traffic in words, for `trace` and `replay`."""

from adapters.serialpower.protocol import codec
from adapters.serialpower.protocol.codec import Message, Noise
from adapters.serialpower.protocol.message_validator import JudgedFrame, MessageValidator, Verdict
from adapters.serialpower.settings import Network
from adapters.serialpower.sources import Senders
from bridge.model import Decoded, Direction

LED_UNIT_MS = 2


class SerialPowerDecoder:
    """Judges recorded bytes by the same rules as the driver."""

    def __init__(self, bus: Network) -> None:
        self._names = bus.settings.system.by_number()
        self._validator = MessageValidator(bus.settings)
        self._senders = Senders(bus)
        self._purposes = _purposes(bus)
        self._sending = codec.Parser(range(256), system=(), data_bytes=bus.settings.data_bytes)

    def feed(self, time: float, direction: Direction, data: bytes) -> list[Decoded]:
        if direction == "rx" or not data:
            return [self._decode("rx", heard) for heard in self._validator.feed(time, data)]
        found = []
        # The bridge sends the interrupt by itself, so this one ends any that led nowhere.
        frames = self._sending.flush() if data == codec.INTERRUPT else []
        for frame in frames + self._sending.feed(data):
            if isinstance(frame, Noise):
                found.append(Decoded("tx", frame.raw, "cut off"))
            else:
                *before, own = self._validator.sent(frame, time)
                found += [*(self._decode("rx", heard) for heard in before), self._decode("tx", own)]
        return found

    def _decode(self, direction: Direction, heard: JudgedFrame) -> Decoded:
        frame = heard.frame
        if isinstance(frame, Noise):
            return Decoded(direction, frame.raw, heard.fault)
        text = self._in_words(frame)
        if heard.verdict is Verdict.LATE:
            text += f" (late) (dropped: {heard.fault})"
        elif heard.fault:
            text += f" (dropped: {heard.fault})"
        elif purpose := self._purposes.get(frame):
            text += f" ({purpose})"
        readings = self._senders.readings(frame) if heard.verdict is Verdict.DATA else []
        return Decoded(direction, frame.encode(), text, readings)

    def _in_words(self, message: Message) -> str:
        called, caller, high, low, extra = message
        match self._names.get(called):
            case "available_time_slot":
                return f"slot for {caller} (place {low}, highest ID {high})"
            case "roam_sending_process":
                return f"roam for {caller}"
            case "roam_plug_and_play":
                return "roam for plug and play"
            case "register_sending_process":
                return f"{caller} registers {low} (highest ID {high})"
            case "unregister_sending_process":
                return f"{caller} unregisters {low}"
            case "flash_led":
                return f"{caller} flashes the master's LED for {low * LED_UNIT_MS} ms"
        text = f"{caller} to {called}: {message.word} (high {high}, low {low})"
        return f"{text}, then {extra.hex(' ').upper()}" if extra else text


def _purposes(bus: Network) -> dict[Message, str]:
    """What the site file says each of the bridge's own messages is for."""
    settings = bus.settings
    lists = [("configuration", settings.manager.configure)]
    lists += [(f"query of {device.key}", device.settings.query) for device in bus.devices]
    caller = settings.process_id or 0
    return {
        Message.with_data(call.to, caller, bytes(call.data)).padded(settings.data_bytes): purpose
        for purpose, calls in lists
        for call in calls
    }
