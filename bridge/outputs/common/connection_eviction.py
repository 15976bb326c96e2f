"""Chooses the connection that is closed when a port is full."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import TypeVar

T = TypeVar("T")


def connection_to_drop(hosts: Mapping[T, str], idle_since: Callable[[T], float]) -> T:
    """Return the longest idle connection of the host that has the most.

    A newcomer always gets in, so idle connections cannot lock anybody out; and a host that opens
    connection after connection displaces only its own.
    """
    held = Counter(hosts.values())
    return min(hosts, key=lambda each: (-held[hosts[each]], idle_since(each)))
