"""The disk that holds the bridge's state: a small tmpfs of its own, where mounting is allowed."""

import random
import subprocess
from contextlib import suppress
from pathlib import Path

SIZE_MB = 24
PAGE = 4096


class Disk:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._filler = directory / "filler"
        directory.mkdir()
        self.mounted = _succeeds(
            "mount", "-t", "tmpfs", "-o", f"size={SIZE_MB}m", "soak", directory
        )

    def fill(self) -> None:
        """Take whatever is free."""
        assert self.mounted, "only a disk of our own may be filled"
        with suppress(OSError), self._filler.open("ab", buffering=0) as filler:
            for _ in range(SIZE_MB + 1):
                filler.write(bytes(1 << 20))

    def free(self) -> None:
        self._filler.unlink(missing_ok=True)

    def remount(self, how: str) -> None:
        """With `ro` or `rw`. Raises `OSError` if a file is still open for writing."""
        if not _succeeds("mount", "-o", f"remount,{how}", self._directory):
            raise OSError(f"the disk cannot be made {how}")

    def damage(self, name: str, chance: random.Random) -> None:
        """Do to a database, or to its log, what a worn card does."""
        paths = [path for path in sorted(self._directory.rglob(f"{name}*")) if _is_in_use(path)]
        if not paths:
            return
        path = chance.choice(paths)
        data = bytearray(path.read_bytes())
        at = chance.randrange(len(data))
        match chance.choice(("flip", "zero", "cut", "delete")):
            case "flip":
                data[at] ^= 1 << chance.randrange(8)
            case "zero":
                data[at : at + PAGE] = bytes(len(data[at : at + PAGE]))
            case "cut":
                del data[at:]
            case "delete":
                path.unlink()
                return
        path.write_bytes(data)

    def clear_damaged_files(self) -> None:
        for path in self._directory.rglob("*damaged*"):
            path.unlink(missing_ok=True)

    def close(self) -> None:
        if self.mounted:
            _succeeds("umount", "--lazy", self._directory)


def _is_in_use(path: Path) -> bool:
    return (
        path.name.endswith((".sqlite", "-wal"))
        and "damaged" not in path.name
        and path.stat().st_size > 0
    )


def _succeeds(*command: str | Path) -> bool:
    try:
        return subprocess.run(command, capture_output=True, check=False).returncode == 0
    except FileNotFoundError:
        return False
