"""Works out what a rename and a restore change in the state."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import replace

from bridge.core.storage import loss, total_records
from bridge.core.storage.loss import Loss
from bridge.core.storage.rows import Changes, Rows
from bridge.core.storage.state_file import StateFile
from bridge.core.storage.total_records import Total, device_of, device_of_note
from bridge.model import UserError


@dataclass
class Edit:
    """Changes that are committed together. None deletes an entry."""

    rows: Changes = field(default_factory=dict)
    records: dict[str, Total | None] = field(default_factory=dict)
    marks: dict[str, int | float | None] = field(default_factory=dict)
    """There is a mark for each of `records`."""
    events: int = 0
    """This many undelivered events have been moved or added."""


def rename(file: StateFile, old: str, new: str, held: Mapping[str, bool]) -> Edit:
    """Move the state of a `bus` or a `bus/device`. `held` has each total of the site.

    The bridge may have run under the new name already. What it has counted there is added to the
    old totals. Last commands are dropped, because outputs may have changed in the meantime.
    """

    def renamed(path: str) -> str | None:
        if path == old or path.startswith(f"{old}/"):
            return new + path.removeprefix(old)
        return None

    edit = Edit()
    records = total_records.load(file.rows)
    for name in {*records, *file.marks}:
        target = renamed(name)
        if target:
            counted = file.marks.get(target, 0)
            record = records.get(name, Total(identity=""))
            edit.records[name] = None
            edit.marks[name] = None
            edit.records[target] = replace(record, rejoin=True, retired=False)
            edit.marks[target] = file.marks.get(name, 0) + counted

    counting = {device_of(name) for name in (*edit.records, *held)}
    for key, row in file.rows:
        table = key[0]
        if table == "notes" and (moved := _renamed_note(key[1], key[2], old, new)):
            edit.rows[key] = None
            # The old notes hold the totals. Of other notes, the newer ones are right.
            if device_of_note(*moved) in counting or not file.rows.get(("notes", *moved)):
                edit.rows["notes", *moved] = row
                _carry_unrecorded(file, edit, device_of_note(*moved), records)
        elif table == "commanded" and renamed(key[1]):
            edit.rows[key] = None
        elif table == "outbox" and (target := renamed(row[0])):
            edit.rows[key] = (target, row[1])
            edit.events += 1
        elif table == "last_events" and (target := renamed(key[1])):
            count, payload = file.rows.get((table, target)) or (0, row[1])
            edit.rows[key] = None
            edit.rows[table, target] = (row[0] + count, payload)
    if not edit.rows and not edit.records:
        raise UserError(f"nothing is stored for {old}")
    for name in edit.records:
        if name in held and not held[name] and file.marks.get(name):
            raise UserError(
                f"{device_of(name)} has good totals of its own, which a rename would overwrite. "
                "Use `fieldbridge state set` to give them other values"
            )
    return edit


def _renamed_note(bus: str, key: str, old: str, new: str) -> tuple[str, str] | None:
    if bus == old:
        return new, key
    if device_of_note(bus, key) == old:
        new_bus, new_device = new.split("/")
        return new_bus, f"{key.rpartition('.')[0]}.{new_device}"
    return None


def _carry_unrecorded(
    file: StateFile, edit: Edit, device: str | None, records: Mapping[str, Total]
) -> None:
    """End the hold on totals whose history is only in the adapter's notes, as release 0.1's is."""
    for name, record in records.items():
        if device_of(name) == device and name not in edit.records:
            counted = file.marks.get(name, 0)
            edit.records[name] = Total(record.identity, start=counted, rejoin=True)
            edit.marks[name] = counted


def restore(file: StateFile, backup: Rows, totals: Mapping[str, str]) -> Edit:
    """Take what a backup has, without undoing anything newer. `totals` has the site's identities.

    A total goes on from the backup's value or from its own mark, whichever is higher. Last commands
    are not restored, because outputs may have changed since.
    """
    edit = Edit()
    records = total_records.load(backup)
    notes = backup.notes(loss.OWNER)
    marks = notes.get("marks", {})
    doubt = msgspec.convert(notes.get("loss"), Loss | None)
    noted = total_records.devices_with_notes(backup)
    unrecorded = {name: Total(each) for name, each in totals.items() if device_of(name) in noted}
    for name, record in (unrecorded | records).items():
        held = record.held
        if doubt and doubt.affects_totals and name not in doubt.settled:
            held = "the backup was made while it was invalid"
        edit.records[name] = replace(record, held=held, rejoin=True)
        known = [each[name] for each in (marks, file.marks) if name in each]
        edit.marks[name] = max(known, default=None)

    counting = {device_of(name) for name in edit.records}
    waiting = set(file.rows.table("outbox").values())
    for key, row in backup:
        table = key[0]
        present = file.rows.get(key)
        if table == "notes" and not key[1].startswith("@"):
            if present is None or device_of_note(key[1], key[2]) in counting:
                edit.rows[key] = row
        elif table == "outbox" and row not in waiting:
            edit.rows[table, file.next_event_number()] = row
            edit.events += 1
        elif table == "last_events" and (present is None or present[0] < row[0]):
            edit.rows[key] = row
    return edit
