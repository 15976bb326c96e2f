"""The serial ports that Linux knows, from sysfs and udev's links. No port is opened."""

import grp
import os
import re
from dataclasses import dataclass
from pathlib import Path

_NO_UART = "0"  # the 8250 driver makes ttyS nodes whether or not there is a chip


@dataclass(frozen=True)
class SerialPort:
    name: str
    """The best one for a site file."""
    device: str
    description: str
    notes: tuple[str, ...]


def serial_ports(root: Path = Path("/")) -> list[SerialPort]:
    by_id, by_path = (_links(root, folder) for folder in ("by-id", "by-path"))
    ports = []
    for entry in sorted((root / "sys/class/tty").glob("*"), key=_natural):
        node = root / "dev" / entry.name
        if not (entry / "device").exists() or _text(entry / "type") == _NO_UART:
            continue
        hardware = (entry / "device").resolve()
        usb = next((at for at in (hardware, *hardware.parents) if (at / "idVendor").exists()), None)
        names, notes = [by_id.get(entry.name), by_path.get(entry.name)], []
        if usb and not _text(usb / "serial") and names[1]:
            names.reverse()  # two such adapters would share one name in by-id
            notes.append("it has no serial number, so this name is that of its USB socket")
        if usb and not any(names):
            notes.append("udev gives it no stable name: this one may change when it is replugged")
        if not node.exists():
            notes.append("it has no device node here; a container must be given the device")
        elif not os.access(node, os.R_OK | os.W_OK):
            notes.append(f"no permission: join the {_group(node)} group")
        device = f"/dev/{entry.name}"
        name = next(filter(None, names), device)
        ports.append(SerialPort(name, device, _describe(hardware, usb), tuple(notes)))
    return ports


def stable_name(port: str, root: Path = Path("/")) -> str:
    """For a name such as /dev/ttyUSB0, which the next adapter may get. Others stay as they are."""
    return next((each.name for each in serial_ports(root) if each.device == port), port)


def _natural(path: Path) -> list[str]:
    return [part.zfill(9) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]


def _links(root: Path, folder: str) -> dict[str, str]:
    links = sorted((root / "dev/serial" / folder).glob("*"), reverse=True)
    return {link.resolve().name: f"/dev/serial/{folder}/{link.name}" for link in links}


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace").strip()
    except OSError:
        return ""


def _describe(hardware: Path, usb: Path | None) -> str:
    if usb is None:
        return "built in"
    maker = " ".join(filter(None, (_text(usb / "manufacturer"), _text(usb / "product"))))
    serial, driver = _text(usb / "serial"), hardware / "driver"
    facts = (
        maker,
        f"USB {_text(usb / 'idVendor')}:{_text(usb / 'idProduct')}",
        serial and f"serial number {serial}",
        f"driver {driver.resolve().name}" if driver.exists() else "",
    )
    return ", ".join(filter(None, facts))


def _group(node: Path) -> str:
    try:
        name = grp.getgrgid(node.stat().st_gid).gr_name
    except (KeyError, OSError):
        return "dialout"
    return "dialout" if name == "root" else name
