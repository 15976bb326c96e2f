"""Tells systemd how the bridge is, if systemd is listening."""

import os
import socket
import time
from contextlib import suppress

import anyio


def notify(*lines: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            target = "\0" + address[1:] if address.startswith("@") else address
            channel.sendto("\n".join(lines).encode(), target)


def notify_reloading() -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


async def feed_watchdog() -> None:
    """From the event loop, so that it stops when the core hangs."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    while microseconds.isdecimal() and int(microseconds):
        notify("WATCHDOG=1")
        await anyio.sleep(int(microseconds) / 1e6 / 3)
