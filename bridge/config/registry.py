"""Finds adapters and outputs through their entry points."""

import functools
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

from bridge.config.output_type import OutputType
from bridge.model import Adapter, UserError

T = TypeVar("T")


@functools.cache
def _entry_points() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="fieldbridge.adapters")}


@functools.cache
def _output_entry_points() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="fieldbridge.outputs")}


def protocols() -> list[str]:
    return sorted(_entry_points())


def adapter_for(protocol: str) -> Adapter[Any, Any]:
    if protocol not in _entry_points():
        raise UserError(f"unknown protocol {protocol!r}: installed are {', '.join(protocols())}")
    adapter: Adapter[Any, Any] = _load(_entry_points()[protocol], f"the adapter for {protocol}")
    return adapter


def adapters() -> dict[str, Adapter[Any, Any]]:
    """Those that load. A broken one is reported when a site or a command names it."""
    return _all_that_load(protocols(), adapter_for)


def output_names() -> list[str]:
    return sorted(_output_entry_points())


def output_for(name: str) -> OutputType[Any]:
    output: OutputType[Any] = _load(_output_entry_points()[name], f"the output {name}")
    return output


def outputs() -> dict[str, OutputType[Any]]:
    """Those that load. A broken one is reported when a site has its block."""
    return _all_that_load(output_names(), output_for)


def _load(entry: EntryPoint, what: str) -> Any:
    try:
        return entry.load()()
    except Exception as error:  # Someone else's package must not take the rest down.
        raise UserError(f"{what} cannot be loaded: {error!r}") from error


def _all_that_load(names: Iterable[str], load: Callable[[str], T]) -> dict[str, T]:
    found = {}
    for name in names:
        with suppress(UserError):
            found[name] = load(name)
    return found
