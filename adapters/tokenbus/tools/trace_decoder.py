"""Traffic in words, for `trace` and `replay`. Energy totals count from the start of it."""

from collections.abc import Iterable, Set

from adapters.tokenbus.driver.metering.bus_meters import BusMeters, Reading
from adapters.tokenbus.protocol import codec, upload, upload_run
from adapters.tokenbus.protocol.callbacks import Callbacks, Sample
from adapters.tokenbus.protocol.codec import Damaged
from adapters.tokenbus.protocol.round_tracker import RoundTracker
from adapters.tokenbus.protocol.upload import EndOfBlock, Row
from adapters.tokenbus.protocol.upload_run import UploadRun
from adapters.tokenbus.settings import TokenBus
from adapters.tokenbus.sources import Values
from bridge.model import Decoded, Direction

_KEYS = {"A": "reset", "B": "recheck", "C": "acquire", "y": "upload", "n": "no", "g": "next block"}


def _by_device(readings: Iterable[Reading]) -> list[tuple[str, Values]]:
    return [(reading.device, reading.values) for reading in readings]


class RadioDecoder(Callbacks):
    """Puts the modem's frames into words. A capture that has sent bytes is a master's."""

    def __init__(self, bus: TokenBus) -> None:
        self._meters = BusMeters(bus, {}, lambda time: time)
        self._parsers = {"tx": codec.FrameParser(), "rx": codec.FrameParser()}
        self._tracker = RoundTracker(self, overheard=True)
        self._is_master = False
        self._readings: list[Reading] = []

    def feed(self, time: float, direction: Direction, data: bytes) -> list[Decoded]:
        if data and direction == "tx" and not self._is_master:
            self._is_master = True
            self._tracker = RoundTracker(self, overheard=False)
        found = []
        for frame in self._parsers[direction].feed(data):
            if isinstance(frame, Damaged):
                found.append(Decoded(direction, frame.raw, f"damaged frame ({frame.error})"))
                continue
            if not (self._is_master and direction == "rx" and frame.from_base):
                self._tracker.hear(time, frame)
            found.append(Decoded(direction, frame.encode(), str(frame), _by_device(self._readings)))
            self._readings.clear()
        return found

    def message(self, address: int, sample: Sample | None) -> None:
        if sample and (reading := self._meters.take(address, sample)):
            self._readings.append(reading)

    def round_ended(self, present: Set[int]) -> None:
        self._readings += self._meters.settle()[0]


class UploadDecoder:
    """Puts the keys sent to the original base, and its uploads, into words."""

    def __init__(self, bus: TokenBus) -> None:
        self._meters = BusMeters(bus, {}, lambda time: time)
        self._batch: UploadRun | None = None

    def feed(self, time: float, direction: Direction, data: bytes) -> list[Decoded]:
        if direction == "tx":
            return [self._key(time, byte) for byte in data]
        # A capture may begin after the command, and then the run's length is not known.
        run = self._batch = self._batch or UploadRun("", time, start_known=False)
        found = []
        for item in run.feed(time, data):
            last = isinstance(item, EndOfBlock) and run.lines and not run.has_more
            found.append(Decoded("rx", item.raw, _in_words(item), self._close() if last else ()))
        return found

    def _key(self, time: float, byte: int) -> Decoded:
        readings = []
        if chr(byte) in upload_run.SAMPLES:
            readings = self._close()
            self._batch = UploadRun(chr(byte), time)
        return Decoded("tx", bytes((byte,)), _KEYS.get(chr(byte), "no command"), readings)

    def _close(self) -> list[tuple[str, Values]]:
        run = self._batch
        self._batch = None
        if run is None:
            return []
        live = [reading for each in self._meters.take_batch(run) for reading in each.live]
        totals, _ = self._meters.settle()
        return _by_device([*live, *totals])


def _in_words(item: Row | EndOfBlock) -> str:
    if isinstance(item, EndOfBlock):
        return "end of block"
    if not item.records:
        return "damaged line"
    stations = ", ".join(
        f"station {record.address} "
        + ("failed" if record.echo == upload.FAILED else f"{record.echo:02X}")
        for record in item.records
    )
    return f"sample {item.records[0].sample}: {stations}"
