import os

import pytest

from bridge.cli import serial_ports as module
from bridge.cli.commands import ports
from bridge.cli.serial_ports import serial_ports, stable_name
from tests.support.commissioning import invoke

FTDI = "/dev/serial/by-id/usb-FTDI_FT232R_USB_UART_A50285BI-if00-port0"
SOCKET = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.0-port0"


@pytest.fixture
def root(tmp_path):
    """As Linux lays out sysfs and /dev for two USB adapters, a UART, and what is no port."""

    def put(folder, **files):
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (tmp_path / folder / name).write_text(f"{text}\n")

    def link(path, target):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).symlink_to(tmp_path / target)

    usb = "sys/devices/usb1"
    put(usb, idVendor="1d6b", idProduct="0002", serial="0000:00:14.0")
    put(f"{usb}/1-1", idVendor="0403", idProduct="6001", serial="A50285BI")
    put(f"{usb}/1-1", manufacturer="FTDI", product="FT232R USB UART")
    put(f"{usb}/1-2", idVendor="1a86", idProduct="7523", product="USB Serial\x1b[2J")
    put("sys/drivers/ftdi_sio")
    link(f"{usb}/1-1/1-1:1.0/ttyUSB2/driver", "sys/drivers/ftdi_sio")
    for name, device in (
        ("ttyUSB2", f"{usb}/1-1/1-1:1.0/ttyUSB2"),
        ("ttyUSB10", f"{usb}/1-2/1-2:1.0/ttyUSB10"),
        ("ttyS0", "sys/devices/pnp0"),
        ("ttyS1", "sys/devices/serial8250"),
    ):
        put(device)
        link(f"sys/class/tty/{name}/device", device)
        put("dev", **{name: ""})
    put("sys/class/tty/ttyS0", type=4)
    put("sys/class/tty/ttyS1", type=0)
    put("sys/class/tty/tty1")
    link(FTDI[1:], "dev/ttyUSB2")
    link("dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0", "dev/ttyUSB2")
    link("dev/serial/by-id/usb-1a86_USB_Serial-if00-port0", "dev/ttyUSB10")
    link(SOCKET[1:], "dev/ttyUSB10")
    return tmp_path


def test_real_ports_are_listed_by_the_name_that_will_last(root, monkeypatch):
    monkeypatch.setattr(ports, "serial_ports", lambda: serial_ports(root))
    assert invoke("ports").stdout.splitlines() == [
        "/dev/ttyS0",
        "    /dev/ttyS0: built in",
        FTDI,
        "    /dev/ttyUSB2: FTDI FT232R USB UART, USB 0403:6001, serial number A50285BI, "
        "driver ftdi_sio",
        SOCKET,
        "    /dev/ttyUSB10: USB Serial\\x1b[2J, USB 1a86:7523",
        "    it has no serial number, so this name is that of its USB socket",
    ]


def test_only_a_kernel_name_gives_way_to_a_stable_one(root):
    assert stable_name("/dev/ttyUSB2", root) == FTDI
    assert stable_name("/dev/my-link", root) == "/dev/my-link"


def test_a_port_that_cannot_be_opened_says_why(root, monkeypatch):
    (root / "dev/ttyS0").unlink()
    monkeypatch.setattr(module.os, "access", lambda path, mode: mode == os.F_OK)
    built_in, ftdi, _ = serial_ports(root)
    assert "no device node" in built_in.notes[0]
    assert ftdi.notes[0].startswith("no permission: join the ")


def test_a_computer_without_ports_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "serial_ports", lambda: serial_ports(tmp_path))
    done = invoke("ports")
    assert (done.stdout, done.exit_code) == ("", 0)
    assert "No serial port was found" in done.stderr
