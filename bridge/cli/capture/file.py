"""The capture file: a header and then records, each a line of JSON. See docs/commissioning.md."""

import codecs
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, BinaryIO

import msgspec
from msgspec import Meta

from bridge.cli.console import tame
from bridge.cli.yaml_writer import as_tree
from bridge.config.load import plan_site
from bridge.config.parsing.diagnostics import Place, Report, SiteError
from bridge.config.parsing.nodes import Mapping
from bridge.config.plan import BusPlan
from bridge.model import Direction, UserError

FORMAT = "fieldbridge capture"
VERSION = 1
MAX_HEADER_BYTES = 64 * 1024 * 1024
MAX_RECORD_BYTES = 1024 * 1024
_MAX_TIME_S = 1e9
_LATEST_START = 2e11  # with the longest capture, still before the year 10000
_UNREADABLE = (msgspec.DecodeError, ValueError, RecursionError)


class _Stamp(msgspec.Struct):
    format: str
    version: int


class Header(_Stamp, kw_only=True):
    release: str = ""
    started: Annotated[float, Meta(ge=0, le=_LATEST_START)]
    simulated: bool = False
    key: str
    bus: dict[str, Any]

    def plan(self, origin: str) -> BusPlan:
        """The bus, checked as a site file's would be. A stranger's header can open no file."""
        devices = self.bus.get("devices", {})
        if not isinstance(devices, dict) or not all(map(_stands_alone, devices.values())):
            raise UserError(f"{origin}:1: a capture's devices must have their points written out")
        root = as_tree({"buses": {self.key: self.bus}}, Place(origin, 1))
        assert isinstance(root, Mapping)
        try:
            return plan_site(Path(origin), root, Report()).buses[0]
        except SiteError as error:
            mistakes = (tame(str(each)) for each in error.findings if not each.warning)
            raise UserError("\n".join(mistakes)) from None


def _stands_alone(device: object) -> bool:
    return (
        isinstance(device, dict)
        and "profile" not in device
        and "point_list" not in device
        and isinstance(device.get("points", {}), dict)
    )


class Record(msgspec.Struct, omit_defaults=True):
    """With nothing but a time, it says that this time has come."""

    time: Annotated[float, Meta(ge=-_MAX_TIME_S, le=_MAX_TIME_S)]
    tx: str | None = None
    rx: str | None = None
    dropped: Annotated[int, Meta(ge=0, le=1 << 62)] = 0
    end: bool = False

    def __post_init__(self) -> None:
        if self.tx is not None and self.rx is not None:
            raise ValueError("a record has tx or rx, not both")
        try:
            bytes.fromhex(self.tx or self.rx or "")
        except ValueError:
            raise ValueError("expected bytes in hex, two digits each") from None

    @property
    def direction(self) -> Direction:
        return "tx" if self.tx else "rx"

    @property
    def data(self) -> bytes:
        return bytes.fromhex(self.tx or self.rx or "")


_records = msgspec.json.Decoder(Record)


class Reader:
    """Only `UserError` escapes, whatever the file holds."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file, self._name = file, name
        line = self._line(1, MAX_HEADER_BYTES).removeprefix(codecs.BOM_UTF8)
        try:
            stamp = msgspec.json.decode(line, type=_Stamp)
        except _UNREADABLE:
            stamp = None
        if stamp is None and FORMAT.encode() in line[:100]:
            raise UserError(f"{name}:1: the capture's header is damaged or cut off")
        if stamp is None or stamp.format != FORMAT:
            raise UserError(f"{name} is not a capture: `fieldbridge trace --save` makes one")
        if stamp.version != VERSION:
            raise UserError(
                f"{name} is a capture of version {stamp.version}, and this release reads "
                f"version {VERSION}: upgrade"
            )
        try:
            self.header = msgspec.json.decode(line, type=Header)
        except _UNREADABLE as error:
            raise UserError(tame(f"{name}:1: the capture's header is damaged: {error}")) from None

    def __iter__(self) -> Iterator[Record]:
        """A last line that was cut short is left out."""
        for number in itertools.count(2):
            if not (line := self._line(number, MAX_RECORD_BYTES)):
                return
            try:
                record = _records.decode(line) if line.strip() else None
            except _UNREADABLE as error:
                if not line.endswith(b"\n"):
                    return
                raise UserError(tame(f"{self._name}:{number}: no record: {error}")) from None
            if record:
                yield record

    def _line(self, number: int, limit: int) -> bytes:
        try:
            line = self._file.readline(limit + 1)
        except OSError as error:
            raise UserError(f"cannot read {self._name}: {error.strerror}") from error
        if len(line) > limit:
            raise UserError(f"{self._name}:{number}: the line is longer than {limit >> 20} MiB")
        return line


@contextmanager
def reading(path: Path) -> Iterator[Reader]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error
    with file:
        yield Reader(file, str(path))


class Writer:
    """Nothing is buffered, so a killed `trace` leaves all that it had written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise UserError(f"{path} exists, and a capture never replaces a file") from None
        except OSError as error:
            raise UserError(f"cannot write {path}: {error.strerror}") from error

    def write(self, lines: Iterable[Header | Record]) -> None:
        data = b"".join(msgspec.json.encode(line) + b"\n" for line in lines)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise UserError(f"cannot write {self.path}: {error.strerror}") from error

    def close(self) -> None:
        self._file.close()
