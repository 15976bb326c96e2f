"""Finds adapters through their entry points."""

import functools
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from bridge.model import Adapter, UserError


@functools.cache
def _entry_points() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="fieldbridge.adapters")}


def protocols() -> list[str]:
    return sorted(_entry_points())


def adapter_for(protocol: str) -> Adapter[Any, Any]:
    if protocol not in _entry_points():
        raise UserError(f"unknown protocol {protocol!r}: installed are {', '.join(protocols())}")
    try:
        adapter: Adapter[Any, Any] = _entry_points()[protocol].load()()
    except Exception as error:  # someone else's package must not take the other buses down
        raise UserError(f"the adapter for {protocol} cannot be loaded: {error!r}") from error
    return adapter


def adapters() -> dict[str, Adapter[Any, Any]]:
    """Those that load. A broken one is reported when a site or a command names it."""
    found = {}
    for protocol in protocols():
        try:
            found[protocol] = adapter_for(protocol)
        except UserError:
            continue
    return found
