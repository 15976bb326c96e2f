"""What the core lends to an adapter's own commands."""

import sqlite3
from collections.abc import Iterator, MutableMapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from bridge.cli.console import remark
from bridge.cli.history.bus_history import SiteBusHistory
from bridge.cli.history.location import find_history
from bridge.config.load import find_bus, load_site
from bridge.core.storage.state_file import InUse, StateFile
from bridge.model import Bus, BusHistory, UserError


class SiteWorkbench:
    """Gives the commands of one protocol its buses, their notes and their history."""

    def __init__(self, protocol: str) -> None:
        self._protocol = protocol

    def bus(self, site: Path, key: str | None) -> Bus[Any, Any]:
        return find_bus(load_site(site), key, self._protocol).bus

    @contextmanager
    def history(self, site: Path, key: str, simulated: bool | None = None) -> Iterator[BusHistory]:
        plan = load_site(site)
        bus = find_bus(plan, key, self._protocol)
        yield SiteBusHistory(plan, bus, find_history(plan, simulated))

    @contextmanager
    def notes(self, site: Path, key: str) -> Iterator[MutableMapping[str, Any]]:
        try:
            file = StateFile(load_site(site).state_dir)
        except InUse:
            raise UserError(f"a bridge is running on {site}: stop it first") from None
        with closing(file):
            if file.loss:
                remark(f"warning: state has been lost: {file.loss.reason}.")
            yield _Notes(file, key)


class _Notes(MutableMapping[str, Any]):
    """The notes of one bus. Each change is on disk before it returns."""

    def __init__(self, file: StateFile, bus: str) -> None:
        self._file = file
        self._bus = bus

    def __getitem__(self, key: str) -> Any:
        return self._file.notes(self._bus)[key]

    def __setitem__(self, key: str, value: Any) -> None:
        try:
            self._file.store(self._bus, {key: value})
        except sqlite3.Error as error:
            raise UserError(f"cannot write {self._file.path}: {error}") from error

    def __delitem__(self, key: str) -> None:
        if key not in self:
            raise KeyError(key)
        self[key] = None

    def __iter__(self) -> Iterator[str]:
        return iter(self._file.notes(self._bus))

    def __len__(self) -> int:
        return len(self._file.notes(self._bus))
