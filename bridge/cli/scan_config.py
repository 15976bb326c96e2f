"""The site file around a scan: the bus's keys before it, and the whole file after it."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from bridge.cli.yaml_writer import as_tree, as_yaml
from bridge.config.load import plan_site
from bridge.config.parsing.decoder import keys_of, read_struct
from bridge.config.parsing.diagnostics import Finding, Place, Report, SiteError, quoted
from bridge.config.parsing.nodes import Mapping, Node, Scalar, Sequence
from bridge.config.parsing.yaml_file import read_yaml
from bridge.config.plan import DevicePlan, Plan
from bridge.config.settings.site import FORMAT_VERSION
from bridge.model import Adapter, BusSettings, Kind, Survey, UserError
from bridge.outputs.http.settings import HttpSettings
from bridge.outputs.modbus.settings import ModbusSettings

_TYPED = Place("", 0)
"""Of keys from the command line."""
_OURS = Place("", 1)
_UNIT_IDS = range(1, 248)
_TEXT_BYTES = 32


def _mapping(data: dict[str, Any]) -> Mapping:
    tree = as_tree(data, _OURS)
    assert isinstance(tree, Mapping)
    return tree


def _refusal(findings: Iterable[Finding]) -> UserError:
    return UserError("\n".join(str(f) if f.place.file else f.message for f in findings))


def given_keys(file: Path | None, assignments: Iterable[str]) -> Mapping:
    """The keys in a YAML file, and on top of them each `KEY=VALUE`."""
    report = Report()
    block = read_yaml(file, Place(str(file), 1), report) if file else Mapping(_OURS, {})
    if block is None or report.errors:
        raise SiteError(report.findings())
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals):
            raise UserError(f"--set: expected KEY=VALUE; not {quoted(assignment)}")
        *outer, last = name.split(".")
        within = block
        for key in outer:
            if not isinstance(inner := within.items.get(key), Mapping):
                inner = within.items[key] = Mapping(_TYPED, {})
            within = inner
        within.items[last] = _typed_value(text)
    return block


def _typed_value(text: str) -> Node:
    if text.startswith("[") and text.endswith("]"):
        parts = (part.strip() for part in text[1:-1].split(","))
        return Sequence(_TYPED, [Scalar(_TYPED, part) for part in parts if part])
    return Scalar(_TYPED, text)


class ScanSite:
    def __init__(self, protocol: str, adapter: Adapter[Any, Any], port: str, keys: Mapping) -> None:
        """A key that is not the bus's, but a device's, goes to every device that is found."""
        self.remarks: list[str] = []
        self._protocol = protocol
        self._adapter = adapter
        own = keys_of(adapter.bus_settings)
        others = [key for key in keys_of(adapter.device_settings) if key not in own]
        self._each = {key: node for key, node in keys.items.items() if key in others}
        port = port if "://" in port else os.path.abspath(port)
        head = _mapping({"protocol": protocol}).items | {"port": as_tree(port, _TYPED)}
        self._bus = head | {k: n for k, n in keys.items.items() if k not in (*head, *others)}
        self.settings = self._check_settings(others)

    def _check_settings(self, device_keys: list[str]) -> BusSettings:
        """Before anything is sent. What only lacks devices is no mistake yet."""
        report, adapter = Report(), self._adapter
        bus, each = Mapping(_OURS, self._bus), Mapping(_OURS, self._each)
        others = ("protocol", *device_keys)
        settings: BusSettings | None = read_struct(
            adapter.bus_settings, bus, self._protocol, report, others
        )
        if settings is None or report.errors:
            hint = Finding(_OURS, "give the bus's keys with --set KEY=VALUE or --settings FILE")
            raise _refusal([*report.findings(), hint])
        read_struct(adapter.device_settings, each, "", report, None)
        try:
            self._plan({})
        except SiteError as error:
            findings = [*report.findings(), *error.findings]
        else:
            findings = report.findings()
        if mistakes := [f for f in findings if f.place != _OURS and not f.warning]:
            raise _refusal(mistakes)
        return settings

    def _root(self, devices: dict[str, Mapping]) -> Mapping:
        listed: dict[str, Node] = {"devices": Mapping(_OURS, dict(devices))} if devices else {}
        bus = Mapping(_OURS, self._bus | listed)
        return Mapping(_OURS, {"buses": Mapping(_OURS, {self._protocol: bus})})

    def _plan(self, devices: dict[str, Mapping]) -> Plan:
        root = self._root(devices)
        if all(device.given("unit_id") for device in devices.values()):
            root.items["modbus"] = Mapping(_OURS, {})
        return plan_site(Path("site.yaml"), root, Report())

    def write(self, survey: Survey) -> tuple[str, bool]:
        """The file's text, and whether it passes `check`."""
        self._bus |= {
            k: n for k, n in _mapping(dict(survey.bus)).items.items() if k not in self._bus
        }
        devices, unfinished = {}, {}
        fields = msgspec.structs.fields(self._adapter.device_settings)
        for key, found in survey.devices.items():
            block = Mapping(_OURS, _mapping(dict(found)).items | self._each)
            # A rating that was made up here would pass `check` and falsify every value.
            missing = [f.encode_name for f in fields if f.required]
            if missing := [name for name in missing if name not in block.items]:
                block.items |= {name: Scalar(_OURS, "...") for name in missing}
                unfinished[key] = block
                sets = " ".join(f"--set {name}=..." for name in missing)
                self.remarks.append(
                    f"Devices that lack {' and '.join(missing)} are commented out. "
                    f"Fill them in, or scan again with {sets}"
                )
            else:
                devices[key] = block
        for key, unit_id in zip(survey.devices, _unit_ids(survey), strict=False):
            _put_before_points(devices.get(key) or unfinished[key], "unit_id", unit_id)
        passes = self._lay_out(devices)
        return "\n".join(self._lines(devices, unfinished)) + "\n", passes

    def _lay_out(self, devices: dict[str, Mapping]) -> bool:
        with suppress(SiteError):
            for device in self._plan(devices).buses[0].devices:
                _give_addresses(devices[device.key], device)
        try:
            self.remarks += [each.message for each in self._plan(devices).warnings]
        except SiteError as error:
            self.remarks += [f"To put right: {each.message}" for each in error.findings]
            return False
        return True

    def _lines(self, devices: dict[str, Mapping], unfinished: dict[str, Mapping]) -> Iterable[str]:
        yield "# Written by `fieldbridge scan`. Values are raw, and nothing is writable."
        yield f"version: {FORMAT_VERSION}"
        yield f"modbus:\n  listen: {ModbusSettings().listen}"
        yield f"http:\n  listen: {HttpSettings().listen}"
        yield "  hosts: [localhost]  # add each name by which a browser or proxy reaches this port"
        yield from as_yaml(self._root(devices))
        if not devices:
            yield "    devices:"
        yield from (f"      # {line}" for line in as_yaml(Mapping(_OURS, dict(unfinished))))


def _unit_ids(survey: Survey) -> Iterable[int]:
    """The devices' own addresses if they can be, so that a later scan gives the same."""
    addresses = [device.get("address") for device in survey.devices.values()]
    fitting = [each for each in addresses if isinstance(each, int) and each in _UNIT_IDS]
    return fitting if len(set(fitting)) == len(addresses) else _UNIT_IDS


def _put_before_points(block: Mapping, key: str, number: int) -> None:
    block.items[key] = as_tree(number, _OURS)
    if "points" in block.items:
        block.items["points"] = block.items.pop("points")


def _give_addresses(block: Mapping, device: DevicePlan) -> None:
    """To the points that the scan has listed, behind any of a profile."""
    listed = block.items.get("points")
    taken = [point.registers for point in device.points if point.registers]
    register = max((each.address + each.count for each in taken), default=0)
    bit = max((point.bit + 1 for point in device.points if point.bit is not None), default=0)
    for point in device.points:
        keys = listed.items.get(point.key) if isinstance(listed, Mapping) else None
        if not isinstance(keys, Mapping) or point.registers or point.bit is not None:
            continue
        address: dict[str, Any] = {"register": register}
        if point.kind is Kind.BOOLEAN:
            address, bit = {"bit": bit}, bit + 1
        elif point.kind is Kind.TEXT:
            address |= {"type": "string", "length": _TEXT_BYTES}
            register += _TEXT_BYTES // 2
        else:
            register += 2
        keys.items |= _mapping(address).items
