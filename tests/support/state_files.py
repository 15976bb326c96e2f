"""Taking the files of a state directory, and putting them back as a disk would have them."""

import os
import shutil
from contextlib import closing

from bridge.core.storage.state_file import LastCommand, StateFile

DATABASE, LOG = "fieldbridge.sqlite", "fieldbridge.sqlite-wal"


class Snapshot:
    """The files of a directory at one moment.

    The witness comes back as the same file and not as a copy, which the bridge could tell.
    """

    def __init__(self, directory):
        self.directory = directory
        paths = [path for path in directory.iterdir() if path.is_file()]
        self.files = {path.name: path.read_bytes() for path in paths}
        self.witness = next((name for name in self.files if name.startswith("witness")), None)
        if self.witness:
            self._kept = directory.with_name(f"kept-{os.urandom(6).hex()}")
            os.link(directory / self.witness, self._kept)

    def put_back(self, changed=()):
        """`changed` has other contents for some of the files, or None to leave one out."""
        shutil.rmtree(self.directory)
        self.directory.mkdir()
        for name, data in (self.files | dict(changed)).items():
            if data is not None:
                if name == self.witness:
                    os.link(self._kept, self.directory / name)
                (self.directory / name).write_bytes(data)


def contents(file):
    """Everything that the bridge can read from a state file, as one dictionary."""
    found = {("command", *key): command for key, command in file.commands().items()}
    found |= {("note", key): value for key, value in file.notes("bus").items()}
    found |= {("event", event.payload): event.device for event in file.outbox(0, 10_000)}
    return found | {("count", device): last for device, last in file.last_events().items()}


def work(file, step):
    """One commit of a busy bridge. No two steps store the same."""
    match step % 5:
        case 0 | 1:
            event = (f"bus/d{step % 3}", f'{{"n":{step},"text":"{"sag " * (step % 7 * 20)}"}}')
            file.store("bus", {"cursor": step}, event)
        case 2:
            file.store("bus", {f"energy.d{step % 3}": {"kwh": step * 1.25}})
        case 3:
            file.set_commands(
                {(f"bus/d{step % 4}", "dac"): LastCommand("pbus:5", step, 1e9 + step)}
            )
        case 4:
            delivered = [
                each.number for each in file.outbox(0, 10_000) if each.number <= step // 10
            ]
            file.commit({("outbox", number): None for number in delivered})


def reopened(directory):
    """What the next start finds: its contents, and the loss."""
    with closing(StateFile(directory)) as file:
        return contents(file), file.loss


def set_disk_full(rig, full):
    """SQLite then fails each write, as it does on a full disk."""
    rig.portal.call(rig.core.disk.read, lambda file: file._db.execute(f"PRAGMA query_only={full}"))
