"""The readers of users' files. Only `UserError` may escape."""

import io
import tempfile
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout, suppress
from pathlib import Path

from adapters.serialpower.tools import basic_symbols
from adapters.tokenbus.protocol import upload
from adapters.tokenbus.settings import StationSettings
from adapters.tokenbus.tools import importer
from bridge.cli.capture.display import Display
from bridge.cli.capture.file import Reader
from bridge.config.load import load_site
from bridge.config.planning.profiles import SHIPPED
from bridge.model import UserError

Target = tuple[Callable[[bytes], None], Iterable[bytes]]

_TESTS = Path(__file__).parents[1]
_scratch = tempfile.TemporaryDirectory()


def _saved(name: str, data: bytes) -> Path:
    path = Path(_scratch.name, name)
    path.write_bytes(data)
    return path


def site_files() -> Target:
    def run(data: bytes) -> None:
        # A path in a site could name any file of this machine, or a pipe that never ends.
        if b"/" not in data.replace(b"//", b"").replace(b" / ", b"") and b"\\" not in data:
            with suppress(UserError):
                load_site(_saved("site.yaml", data))

    def seed(site: Path) -> bytes:
        lines = site.read_text().replace("/dev/serial/by-id/", "").splitlines()
        points = """\
        points:
          a: {source: link.age, range: {raw: [4, 20], value: [0, 5]}, valid: [0, 9], register: 0}
          b: &b {formula: "max(a, 2) ** 2 > 1", bit: 0, stale_after: 5s, name: "${HOME:-x}"}"""
        return "\n".join(points if "profile:" in x else x for x in lines if "#" not in x).encode()

    return run, map(seed, SHIPPED.glob("sites/*.yaml"))


def point_lists() -> Target:
    bus = "{protocol: pbus, port: p, devices: {d: {address: 1, unit_id: 1, points: list}}}"
    site = _saved("site.yaml", f"version: 1\nbuses: {{b: {bus}}}".encode())

    def run(data: bytes) -> None:
        _saved("list", data)
        with suppress(UserError):
            load_site(site)

    return run, [
        b'point,source,scale,valid,register,type\na,adc.0,0.5,"[0, 5]",0,int16\n',
        b"sep=;\nPoint;Source;Formula;range_raw;range_value;writable\na;dac;;0..9;0,5..1.000,0;x\n",
        "point\tformula\tsource\tstale_after\na\tb / 2\t\t1,5s\nb\t\tadc.1\n".encode("utf-16"),
    ]


def uploads() -> Target:
    def ratings(address: int) -> StationSettings:
        return StationSettings(address=address, rated_voltage=230, max_current=80)

    def run(data: bytes) -> None:
        upload.UploadParser().feed(data)
        with suppress(UserError):
            list(importer.convert(importer.read(_saved("data.txt", data)), 4.0, 0.0, ratings))

    def line(sample: int) -> str:
        return "\t".join(map(str, [sample, 1, "C1", *[0, sample * 9, 7] * 12])) + "\t\r"

    return run, [("".join(map(line, range(1, 5))) + "EOF").encode()]


def picaxe_programs() -> Target:
    def run(data: bytes) -> None:
        with suppress(UserError):
            program = basic_symbols.Program(data, "fuzz.bas")
            for name in program.definitions:
                program.value(name)

    return run, [b'symbol b = $10 \' c\n#rem\n#endrem\nSYMBOL a = b + %11 : symbol c = "x"\n']


def captures() -> Target:
    def run(data: bytes) -> None:
        with suppress(UserError), redirect_stdout(io.StringIO()):
            records = Reader(io.BytesIO(data), "fuzz")
            header = records.header
            display = Display(header.plan("fuzz"), header.started, readings=True, as_json=False)
            for record in records:
                display.take(record)
            display.flush()

    files = (path.read_bytes() for path in _TESTS.rglob("*.jsonl"))
    return run, [data for data in files if b"fieldbridge capture" in data[:100]]
