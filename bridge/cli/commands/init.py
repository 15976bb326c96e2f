"""`fieldbridge init`."""

import os
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from bridge.cli import new_site
from bridge.cli.console import remark, typed
from bridge.cli.saving import save
from bridge.cli.serial_ports import serial_ports, stable_name
from bridge.config import registry
from bridge.config.load import load_site
from bridge.config.parsing.diagnostics import SiteError
from bridge.config.settings.types import Key, Network
from bridge.model import UserError
from bridge.outputs.common.broker.settings import BrokerUrl

T = TypeVar("T")


def command(
    protocol: Annotated[
        str | None, typer.Argument(metavar="PROTOCOL", help="Without it, questions are asked.")
    ] = None,
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Copy a shipped example: a protocol's name, or demo."),
    ] = None,
    port: Annotated[
        str | None,
        typer.Option(metavar="PORT", help="A device path, socket://... or rfc2217://..."),
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, it is made from the host's.")
    ] = None,
    scada: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A SCADA on another machine.")
    ] = None,
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help="An MQTT broker.")] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="It must not exist yet.")
    ] = Path("site.yaml"),
) -> None:
    """Write a commented site file to begin with."""
    if output.is_file() and output.stat().st_size:
        raise UserError(f"{output} exists already. Name another file with -o")
    if example and (protocol or port):
        raise UserError("an example has its own protocol and port: leave out one or the other")
    asks = not (protocol or example)
    kind = example or _answer("PROTOCOL", protocol, asks, _protocol, _protocol_question())
    assert kind
    if not example:
        port = _answer("--port", port, asks, _port, _port_question())
        if port is None:
            raise UserError("give the bus's port with --port. `fieldbridge ports` lists them")
    usual = new_site.default_name(kind if kind in registry.protocols() else "example")
    choices = new_site.Choices(
        _answer("--name", name, asks, Key.parse, "A name for this bridge", usual) or usual,
        _answer("--scada", scada, asks, _unless_none(Network.parse), "SCADA's address", "none"),
        _answer("--mqtt", mqtt, asks, _unless_none(BrokerUrl.parse), "MQTT broker's URL", "none"),
    )
    if port is None:
        save(output, new_site.from_example(kind, choices))
    else:
        save(output, new_site.for_protocol(kind, port, choices))
    _say_what_follows(output, is_example=bool(example))


def _answer(
    option: str,
    given: str | None,
    asks: bool,
    parse: Callable[[str], T],
    question: str,
    default: str = "",
) -> T | None:
    """Take an option's value. If it has none, ask until the answer is good, or give None."""
    if given is not None:
        try:
            return parse(typed(given))
        except ValueError as error:
            raise UserError(f"{option}: {error}") from None
    while asks:
        typer.echo(f"{question} [{default}]: " if default else f"{question}: ", nl=False, err=True)
        line = sys.stdin.readline()
        if not line:
            raise UserError("the questions got no answer. `fieldbridge init --help` has the flags")
        try:
            return parse(typed(line.strip()) or default)
        except ValueError as error:
            remark(f"That will not do: {error}.")
    return None


def _protocol_question() -> str:
    return f"Protocol ({', '.join(registry.protocols())})"


def _protocol(text: str) -> str:
    protocol = text.lower().rstrip("+")
    if protocol not in registry.protocols():
        raise ValueError(f"expected one of {', '.join(registry.protocols())}")
    return protocol


def _port_question() -> str:
    """There is no default, since a machine's only port may well be its console."""
    listed = "".join(f"This machine has the port {port.name}\n" for port in serial_ports())
    return f"{listed}Port (a path, socket://HOST:PORT, rfc2217://HOST:PORT or mqtt://HOST)"


def _port(text: str) -> str:
    if not text:
        raise ValueError("expected a port, such as /dev/ttyUSB0")
    port = stable_name(text)
    return os.path.abspath(port) if os.path.lexists(port) else port


def _unless_none(parse: Callable[[str], T]) -> Callable[[str], T | None]:
    return lambda text: None if text.lower() in ("none", "no") else parse(text)


def _say_what_follows(path: Path, is_example: bool) -> None:
    file = shlex.quote(str(path))
    try:
        warnings = load_site(path).warnings
    except SiteError as error:
        remark(f"Wrote {path}. Fill in what only you can know, and run: fieldbridge check {file}")
        for finding in error.findings:
            remark(finding.headline)
        return
    for warning in warnings:
        remark(warning.headline)
    if is_example:
        remark(f"Wrote {path}. Try it without hardware: fieldbridge run {file} --simulate")
    else:
        remark(f"Wrote {path}. Describe your devices in it, and run: fieldbridge doctor {file}")
