"""The state as rows in memory, and the checksum of a row."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec


class Columns(NamedTuple):
    """The columns of one table."""

    keys: tuple[str, ...]
    values: tuple[str, ...]
    json: str
    """This value column holds JSON."""


TABLES = {
    "commanded": Columns(("device", "source"), ("identity", "raw", "utc"), "raw"),
    "notes": Columns(("bus", "key"), ("value",), "value"),
    "outbox": Columns(("number",), ("device", "payload"), "payload"),
    "last_events": Columns(("device",), ("count", "payload"), "payload"),
}

Key = tuple[Any, ...]
"""A key is the name of a table, followed by a row's key columns."""
Row = tuple[Any, ...]
"""A row holds only the value columns."""
Changes = dict[Key, Row | None]
"""None deletes a row."""


class Rows:
    """Every row of every table. The outbox is in the order of its numbers."""

    def __init__(self, rows: Mapping[Key, Row] | None = None) -> None:
        self._tables: dict[str, dict[Key, Row]] = {table: {} for table in TABLES}
        self.apply(dict(sorted((rows or {}).items())))

    def __iter__(self) -> Iterator[tuple[Key, Row]]:
        for table in self._tables.values():
            yield from table.items()

    def get(self, key: Key) -> Row | None:
        return self._tables[key[0]].get(key)

    def table(self, name: str) -> Mapping[Key, Row]:
        return self._tables[name]

    def apply(self, changes: Mapping[Key, Row | None]) -> None:
        for key, row in changes.items():
            if row is None:
                self._tables[key[0]].pop(key, None)
            else:
                self._tables[key[0]][key] = row

    def notes(self, owner: str) -> dict[str, Any]:
        return {
            name: msgspec.json.decode(value)
            for (_, bus, name), (value,) in self._tables["notes"].items()
            if bus == owner
        }


def note_changes(owner: str, notes: Mapping[str, Any]) -> Changes:
    """Return the rows for these notes. A note that is None is deleted."""
    return {
        ("notes", owner, name): None if value is None else (to_json(value),)
        for name, value in notes.items()
    }


def to_json(value: Any) -> str:
    return msgspec.json.encode(value).decode()


def checksum(*parts: object) -> int:
    """Return 56 bits, which fit an SQLite integer. Stored files depend on this formula."""
    digest = hashlib.blake2b(ascii(parts).encode(), digest_size=7).digest()
    return int.from_bytes(digest, "big")
