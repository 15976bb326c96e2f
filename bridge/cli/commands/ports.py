"""`fieldbridge ports`."""

import typer

from bridge.cli.console import remark, tame
from bridge.cli.serial_ports import serial_ports


def command() -> None:
    """List this computer's serial ports, each by the name to put in a site file."""
    ports = serial_ports()
    for port in ports:
        typer.echo(tame(port.name))
        for line in (f"{port.device}: {port.description}", *port.notes):
            typer.echo(f"    {tame(line)}")
    if not ports:
        remark(
            "No serial port was found. Is the adapter plugged in? A serial server on the network "
            "is socket://HOST:PORT or rfc2217://HOST:PORT."
        )
