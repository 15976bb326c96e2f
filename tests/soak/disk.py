"""The disk that holds the bridge's state: a small tmpfs of its own, where mounting is allowed."""

import subprocess
from contextlib import suppress
from pathlib import Path

SIZE_MB = 16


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

    def close(self) -> None:
        if self.mounted:
            _succeeds("umount", "--lazy", self._directory)


def _succeeds(*command: str | Path) -> bool:
    try:
        return subprocess.run(command, capture_output=True, check=False).returncode == 0
    except FileNotFoundError:
        return False
