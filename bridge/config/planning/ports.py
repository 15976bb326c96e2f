"""Checks the `port` of each bus, without opening it."""

import os
import re
from pathlib import Path
from urllib.parse import urlsplit

from bridge.config.parsing.diagnostics import Place, Report
from bridge.config.parsing.nodes import Mapping, Scalar
from bridge.config.parsing.scalars import substitute

_BY_ID = "/dev/serial/by-id/"
_NUMBERED_USB = re.compile(r"/dev/tty(USB|ACM)[0-9]+")
# Each of these is a valid name for a file, so it gets a warning and not an error.
_UNLIKELY_PORTS = (
    (
        re.compile(r"(\\\\\.\\|/dev/)?COM[0-9]+:?", re.IGNORECASE),
        f"a COM number is a name from Windows. Here a port is a path: see `ls {_BY_ID}`",
    ),
    (
        re.compile(r"(tcp:)?([\w.-]+|\[[0-9a-f:]+\]):[0-9]+|[0-9]+(\.[0-9]+){3}", re.IGNORECASE),
        "this is taken for the name of a file. For a serial server, write socket://HOST:PORT or "
        "rfc2217://HOST:PORT",
    ),
    (
        re.compile(r"dev/.*|tty(USB|ACM|AMA|S)[0-9]+|usb-.*-if[0-9]+.*"),
        "this is taken for a file beside the site file. A device's path begins with /dev/",
    ),
    (re.compile(r"/dev/tty(usb|acm|ama|s)[0-9]+"), "capitals count in a path, as in /dev/ttyUSB0"),
    (re.compile(r"\$\(?\w+\)?|%\w+%"), "a variable is written as ${NAME}"),
)


class Ports:
    """The ports of one site."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._bus_of_device: dict[str, str] = {}
        self._usb_ports: dict[str, Place] = {}

    def claim(self, bus: str, block: Mapping) -> None:
        """Check a bus's port, and make a relative path in its block absolute."""
        node = block.given("port")
        if not isinstance(node, Scalar):
            return
        try:
            port = substitute(node.text)
        except ValueError:
            return  # This is reported with the bus's other keys.
        is_url = "://" in port
        try:
            device = _address_of(port) if is_url else os.path.realpath(port)
        except ValueError:
            message = "port: expected a device path, socket://HOST:PORT or rfc2217://HOST:PORT"
            self._report.error(node.place, message)
            if not is_url:
                # The adapter's review would look up a path that cannot exist.
                block.items["port"] = Scalar(node.place, os.devnull)
            return
        owner = self._bus_of_device.setdefault(device, bus)
        if owner != bus:
            self._report.error(node.place, f"{bus}: bus {owner} already uses this port")
        if is_url:
            return
        if _NUMBERED_USB.fullmatch(port) or port.startswith("/dev/serial/"):
            self._usb_ports[port] = node.place
        # Like every other path of a site, it is relative to the file that holds it.
        path = Path(node.place.file).parent.absolute() / port
        for pattern, advice in _UNLIKELY_PORTS:
            if pattern.fullmatch(port) and not os.path.lexists(path):
                self._report.warn(node.place, f"port: {advice}")
        if not os.path.isabs(port):
            block.items["port"] = Scalar(node.place, str(path).replace("${", "$${"), plain=False)

    def warn_of_names_that_can_swap(self) -> None:
        if len(self._usb_ports) < 2:
            return
        for port, place in self._usb_ports.items():
            if _NUMBERED_USB.fullmatch(port):
                self._report.warn(
                    place,
                    f"port: USB adapters are numbered as they are found, so after a restart {port} "
                    f"may be another bus. Use its name in {_BY_ID}",
                )


def _address_of(port: str) -> str:
    url = urlsplit(port)
    if url.scheme not in ("socket", "rfc2217") or not url.hostname or not url.port:
        raise ValueError(port)
    return f"{url.hostname}:{url.port}"
