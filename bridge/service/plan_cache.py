"""Starts a large site quickly, if nothing that its points depend on has changed.

The file `plan-cache` in the state directory holds the planned points, and where they stand in the
YAML files. All else is read and checked anew at each start, so no login is ever in the cache. It
is used only if all of these are as they were:

- every file that was read, and the code and the libraries that read them;
- what the adapters say of each source and of its period, which may follow the kind of port;
- the few keys above the devices that reach a point, which a variable may set.

A site with a variable under `devices` is not cached. A cache that is missing, damaged or of another
version costs only time.
"""

import io
import pickle
import shutil
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

import bridge
from bridge.config import registry
from bridge.config.load import collector_paused, load_site
from bridge.config.parsing import scalars
from bridge.config.parsing.diagnostics import Finding, Place, Report, SiteError
from bridge.config.parsing.encoding import read_bytes, read_text
from bridge.config.parsing.inputs import Span, digest
from bridge.config.plan import Plan
from bridge.config.planning.buses import CachedDevices
from bridge.config.settings.addressing import RegisterSettings
from bridge.core.storage.directory import create_file, make_directory
from bridge.model import UnknownSource

FILE_NAME = "plan-cache"
VERSION = 1
FEWEST_POINTS = 5000
"""A smaller site loads in a moment anyway."""
LEAST_FREE_BYTES = 32 * 1024 * 1024
"""The cache must not take the room that totals and events need."""
_LIBRARIES = ("msgspec", "openpyxl", "ruamel.yaml")
_PICKLED = {
    "bridge.config.formula": ("parse_formula",),
    "bridge.config.parsing.diagnostics": ("Finding", "Place"),
    "bridge.config.parsing.inputs": ("Span",),
    "bridge.config.plan": ("DevicePlan", "PointPlan", "Registers"),
    "bridge.service.plan_cache": ("_Cache",),
    "bridge.config.states": ("States",),
    "bridge.model.sources": ("Kind", "Source"),
}


class _Cache(NamedTuple):
    files: dict[str, str]
    """The digest of each file that the site was read from."""
    point_blocks: dict[str, list[Span]]
    devices: CachedDevices
    warnings: tuple[Finding, ...]
    surroundings: str = ""
    """The digest of all else that the points depend on."""


class _Unpickler(pickle.Unpickler):
    """Whoever can write to the state directory must not be able to run code through it."""

    def find_class(self, module: str, name: str) -> Any:
        if name not in _PICKLED.get(module, ()):
            raise pickle.UnpicklingError(f"{module}.{name} has no place in the cache")
        return super().find_class(module, name)


def load_site_quickly(path: Path) -> Plan:
    """Do what `load_site` does, and use or renew the cache."""
    file = _state_directory(path) / FILE_NAME
    with collector_paused():
        cache = _read(file)
        if cache and _files_are_unchanged(cache):
            with suppress(SiteError):
                plan, surroundings = _load_around(path, cache)
                if surroundings == cache.surroundings:
                    return plan
        report = Report()
        plan = load_site(path, report)
        if plan.state_dir == file.parent:
            _renew(file, plan, report)
        return plan


def _state_directory(site: Path) -> Path:
    """Guess it without parsing the whole site. After a wrong guess, nothing is cached."""
    text = read_text(site, Place(str(site), 1), Report()) if site.is_file() else None
    name = "state"
    line = f"\n{text}".partition("\nstate_dir:")[2].partition("\n")[0]
    if line:
        with suppress(YAMLError, ValueError):
            name = scalars.substitute(str(YAML(typ="base", pure=True).load(line)))
    return (site.parent / name).absolute()


def _load_around(path: Path, cache: _Cache) -> tuple[Plan, str]:
    """Load all but the points. Return the plan, and the digest of the points' surroundings."""
    report = Report()
    report.inputs.left_out = cache.point_blocks
    plan = load_site(path, report, cache.devices)
    facts = [sorted(report.inputs.digests.items()), *_facts(plan)]
    return replace(plan, warnings=cache.warnings), digest(ascii(facts).encode())


def _facts(plan: Plan) -> Iterator[object]:
    yield plan.warnings
    modbus = plan.output(RegisterSettings)
    yield modbus and (modbus.word_order, modbus.on_bad)
    for bus in plan.buses:
        adapter, settings = registry.adapter_for(bus.protocol), bus.bus.settings
        timing = adapter.timing(bus.bus)
        yield bus.key, bus.protocol, adapter.only_listens(settings), timing.retry_time
        numbers: dict[object, int] = {}
        for device in bus.bus.devices:
            yield device.key, getattr(device.settings, "address", None)
            yield tuple(adapter.event_types(settings, device.settings))
            for name in device.sources:
                try:
                    source = adapter.source(settings, device.settings, name)
                except UnknownSource:
                    yield None
                    continue
                period = timing.period(device.key, name) if source.readable else None
                yield numbers.setdefault(source, len(numbers)), period
        yield list(numbers)


def _files_are_unchanged(cache: _Cache) -> bool:
    report = Report()
    for name in cache.files:
        read_bytes(Path(name), Place(name, 1), report)
    return report.inputs.digests == cache.files


def _header() -> bytes:
    package = Path(bridge.__file__).parent
    modules = [path for part in ("config", "model") for path in (package / part).rglob("*.py")]
    code = b"".join(path.read_bytes() for path in sorted(modules))
    releases = repr([sys.version, bridge.__version__, *map(version, _LIBRARIES)])
    return f"Fieldbridge plan cache {VERSION} {digest(code + releases.encode())}\n".encode()


def _read(file: Path) -> _Cache | None:
    try:
        header, newline, body = file.read_bytes().partition(b"\n")
        if header + newline != _header():
            return None
        cache = _Unpickler(io.BytesIO(zlib.decompress(body))).load()
    except (OSError, ValueError, EOFError, zlib.error, pickle.UnpicklingError):
        return None
    return cache if isinstance(cache, _Cache) else None


def _renew(file: Path, plan: Plan, report: Report) -> None:
    inputs = report.inputs
    with suppress(OSError, ValueError):
        file.unlink(missing_ok=True)
    if plan.point_count < FEWEST_POINTS or inputs.has_variable_in_device:
        return
    devices = {(bus.key, device.key): device for bus in plan.buses for device in bus.devices}
    cache = _Cache(inputs.digests, inputs.point_blocks, devices, plan.warnings)
    # The rest of a file may need its points, as when it uses one of their anchors. And the parser
    # counts lines that others do not, such as those that end in U+2028.
    try:
        again, surroundings = _load_around(plan.path, cache)
    except (SiteError, IndexError):
        return
    if again != plan:
        return
    body = zlib.compress(pickle.dumps(cache._replace(surroundings=surroundings)), 1)
    # The checksum of zlib shows a file that was cut short, so it needs no rename and no sync.
    try:
        make_directory(file.parent)
        if shutil.disk_usage(file.parent).free < len(body) + LEAST_FREE_BYTES:
            return
        with open(create_file(file, 0o600), "wb") as opened:
            opened.write(_header() + body)
    except OSError:
        with suppress(OSError):
            file.unlink()
