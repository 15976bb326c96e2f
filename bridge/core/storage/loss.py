"""Decides at each start whether anything has been lost since the last commit.

Nothing inside a copy of a state directory can prove that it is the newest. A copy is taken for a
move, and trusted, if it was made after an orderly stop and has turned up at another place soon
after. Every other copy counts as a roll-back.
"""

import time
from pathlib import Path
from typing import NamedTuple

import msgspec

from bridge.core.storage.database import Head
from bridge.core.storage.directory import place_of
from bridge.core.storage.reader import DatabaseContents
from bridge.core.storage.witness import Witness

OWNER = "@state"
"""The notes `loss`, `doubt` and `marks` are stored under this owner."""
COMMANDS_OWNER = "@commands"
"""The write path's notes are stored under this owner. No bus can have the key."""
DUTY_PREFIX = "output "
"""The notes on an output's watchdog and on its command to restore have names that begin so."""
LONGEST_MOVE_S = 24 * 3600.0
_CLOCK_DIFFERENCE_S = 600.0
"""The clock of the new host may be this far behind that of the old one."""

_CONTENTS = {
    "commanded": "last commands",
    "notes": "totals and other notes",
    "outbox": "undelivered events",
    "last_events": "event counts",
}


class Loss(msgspec.Struct, frozen=True):
    """A loss of state. It is stored until `fieldbridge state` has dealt with it."""

    reason: str
    utc: float
    affects_totals: bool
    settled: tuple[str, ...] = ()
    """These totals have been set or accepted since."""
    version: int = 1


class Verdict(NamedTuple):
    """What the files of a state directory prove."""

    loss: Loss | None = None
    is_current: bool = True
    """This is false if rows that are intact may be older than the last commit."""
    moved_after: float | None = None
    """If the directory is a trusted copy, this is the UTC time at which its bridge stopped."""


def judge(path: Path, found: DatabaseContents, witnesses: list[Witness], was_used: bool) -> Verdict:
    """Compare the database with its witness. `was_used` says that a run has left other signs."""
    cause = _why_not_current(found, witnesses, was_used)
    moved_after = None
    if not cause and found.head and _is_copy(found.head, witnesses):
        cause = _why_no_move(found.head, path.parent)
        moved_after = found.head.stopped
    if cause:
        reason = (
            f"the state file {path} {cause}. Totals, last commands, undelivered events and the "
            "adapters' notes may be missing or out of date"
        )
        return Verdict(Loss(reason, time.time(), affects_totals=True), is_current=False)
    if found.lost:
        counts = ", ".join(f"{count} of its {_CONTENTS[key]}" for key, count in found.lost.items())
        reason = f"the state file {path} was damaged ({found.damage}), and has lost {counts}"
        loss = Loss(reason, time.time(), affects_totals="notes" in found.lost)
        return Verdict(loss, moved_after=moved_after)
    return Verdict(moved_after=moved_after)


def _why_not_current(
    found: DatabaseContents, witnesses: list[Witness], was_used: bool
) -> str | None:
    committed = [witness for witness in witnesses if witness.serial > 0]
    if not found.exists:
        return "was missing" if committed or was_used else None
    if found.lost is None:
        return f"was damaged ({found.damage})"
    head = found.head
    if head is None:
        return "was replaced by a file of an older release" if committed else None
    own = [witness for witness in witnesses if witness.state_id == head.state_id]
    if any(witness.state_id != head.state_id for witness in committed):
        return "was replaced by another state file"
    if not own:
        return "had no witness file beside it, so it may be an older copy"
    if own[0].serial > head.serial:
        return (
            f"was rolled back from commit {own[0].serial} to {head.serial}: it is an older copy, "
            "or its write-ahead log was damaged"
        )
    return None


def _is_copy(head: Head, witnesses: list[Witness]) -> bool:
    own = next(witness for witness in witnesses if witness.state_id == head.state_id)
    created = own.created()
    return bool(created and head.witness_created and created != head.witness_created)


def _why_no_move(head: Head, directory: Path) -> str | None:
    if head.stopped is None:
        how = "was copied from a bridge that had not stopped"
    elif head.place == place_of(directory):
        how = "is a copy that has been put back in its old place"
    elif not -_CLOCK_DIFFERENCE_S <= time.time() - head.stopped <= LONGEST_MOVE_S:
        how = "is a copy of a bridge that did not stop within the last 24 hours"
    else:
        return None
    return f"{how}, so it may be older than the last run"
