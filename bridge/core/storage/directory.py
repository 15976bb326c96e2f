"""The state directory: its lock, its free space, and making files in it."""

import errno
import fcntl
import hashlib
import os
from contextlib import suppress
from pathlib import Path

from bridge.model import UserError

LOCK_NAME = "lock"
RESERVE_BYTES = 512 * 1024
"""With less than this free the disk counts as full, so that an event under way still fits."""
_DISK_FAULTS = (errno.EROFS, errno.ENOSPC, errno.EDQUOT, errno.EIO)


class InUse(UserError):
    """A bridge is running on this state directory."""


class DirectoryLock:
    """Keeps other processes out of a state directory.

    It locks the directory itself, which needs no room and no right to write. It also locks the file
    `lock`, because that is all that release 0.1 looks at.
    """

    def __init__(self, directory: Path) -> None:
        """Raises `UserError`. If the disk cannot take the directory, nothing is locked yet."""
        self._directory = directory
        self._handles: dict[tuple[int, int], int] = {}
        try:
            self.acquire()
        except BlockingIOError:
            self.release()
            raise InUse(f"another bridge is running with the state in {directory}") from None
        except OSError as error:
            self.release()
            if error.errno not in _DISK_FAULTS:
                raise UserError(f"state_dir: cannot use {directory}: {error.strerror}") from error

    def acquire(self) -> None:
        """Make the directory if it is missing, and lock it. Raises `OSError`."""
        make_directory(self._directory)
        self._lock(self._directory)
        with suppress(FileNotFoundError):
            self._lock(self._directory / LOCK_NAME)

    def add_lock_file(self) -> None:
        """Create and lock the file that release 0.1 looks at. Raises `OSError`."""
        with suppress(FileExistsError):
            os.close(create_file(self._directory / LOCK_NAME, 0o600))
        self._lock(self._directory / LOCK_NAME)

    def release(self) -> None:
        while self._handles:
            os.close(self._handles.popitem()[1])

    def _lock(self, path: Path) -> None:
        status = path.stat()
        if (status.st_dev, status.st_ino) in self._handles:
            return
        try:
            handle = os.open(path, os.O_RDWR)  # NFS locks only what is open for writing.
        except OSError:
            handle = os.open(path, os.O_RDONLY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno != errno.EBADF:
                os.close(handle)
                raise
        self._handles[status.st_dev, status.st_ino] = handle


def create_file(path: Path, mode: int = 0o644) -> int:
    """Create a file and return its descriptor.

    What root creates goes to the directory's owner, so that `sudo fieldbridge state` leaves
    nothing that the service cannot write.
    """
    handle = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)
    if os.geteuid() == 0:
        with suppress(OSError):
            owner = path.parent.stat()
            os.fchown(handle, owner.st_uid, owner.st_gid)
    return handle


def make_directory(directory: Path) -> None:
    """Make a state directory, if it is missing. Raises `OSError`."""
    if not directory.is_dir():
        directory.mkdir(parents=True, exist_ok=True, mode=0o750)
        with suppress(PermissionError):
            sync_directory(directory.parent)


def sync_directory(directory: Path) -> None:
    handle = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def place_of(directory: Path) -> str:
    """Return a hash of the machine and the path. A container's host name changes too often."""
    machine = b""
    with suppress(OSError):
        machine = Path("/etc/machine-id").read_bytes()
    return hashlib.sha256(machine + os.fsencode(directory.resolve())).hexdigest()[:16]


def is_read_only(directory: Path) -> bool:
    return directory.is_dir() and not os.access(directory, os.W_OK)


def is_nearly_full(directory: Path) -> bool:
    status = os.statvfs(directory)
    free = status.f_bfree if os.geteuid() == 0 else status.f_bavail
    # A file system without a size, such as ramfs, reports no blocks at all.
    return status.f_blocks > 0 and free * status.f_frsize < RESERVE_BYTES
