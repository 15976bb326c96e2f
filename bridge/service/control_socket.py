"""Where the control socket is.

It is the file `control.sock` in the state directory. If the disk cannot take that file, it is a
name in Linux's abstract namespace, derived from the directory's path. Such a name has no file
permissions, so each end checks which user is at the other.
"""

import errno
import hashlib
import logging
import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bridge.core.storage.state_file import InUse
from bridge.model import UserError

log = logging.getLogger("bridge")

SOCKET_NAME = "control.sock"
_CREDENTIALS = struct.Struct("iII")  # process, user, group


@contextmanager
def short_path(directory: Path) -> Iterator[str]:
    """Give a path to the socket that fits the limit of about 100 bytes.

    Linux can reach a deeper socket through a descriptor of its directory.
    """
    path = str(directory / SOCKET_NAME)
    if len(os.fsencode(path)) < 100:
        yield path
        return
    handle = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{handle}/{SOCKET_NAME}"
    finally:
        os.close(handle)


def _abstract_name(directory: Path) -> bytes:
    digest = hashlib.sha256(os.fsencode(directory.resolve())).hexdigest()
    return f"\0fieldbridge-{digest}".encode()


def listen(directory: Path) -> socket.socket:
    """Return a socket that is bound, and not yet listening. Raises `UserError`."""
    path = directory / SOCKET_NAME
    listener = socket.socket(socket.AF_UNIX)
    try:
        path.unlink(missing_ok=True)  # This bridge holds the directory's lock.
        with short_path(directory) as short:
            listener.bind(short)
        path.chmod(0o600)  # Nobody can connect before it listens.
        return listener
    except OSError as error:
        listener.close()
        trouble = f"cannot make {path}: {error.strerror}"
    if sys.platform != "linux":
        raise UserError(f"state_dir: {trouble}")
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(_abstract_name(directory))
    except OSError as error:
        listener.close()
        if error.errno == errno.EADDRINUSE:
            raise InUse(f"another bridge is running with the state in {directory}") from None
        raise UserError(f"state_dir: {trouble}") from error
    log.warning("%s. The command line reaches the bridge without that file", trouble)
    return listener


def admits(client: socket.socket) -> bool:
    """Whether a client may use the socket. Only the user of the bridge and root may."""
    is_file = isinstance(client.getsockname(), str)
    return is_file or _peer_user(client) in (0, os.geteuid())


def connect(directory: Path, timeout: float) -> socket.socket:
    """Connect to the bridge whose state is in `directory`. Raises `OSError`."""
    try:
        with short_path(directory) as short:
            return _connected(short, timeout)
    except (FileNotFoundError, ConnectionRefusedError):
        if sys.platform != "linux":
            raise
    connection = _connected(_abstract_name(directory), timeout)
    owner = next(each for each in (directory, *directory.absolute().parents) if each.exists())
    if _peer_user(connection) not in (0, os.geteuid(), owner.stat().st_uid):
        connection.close()
        raise PermissionError(errno.EACCES, "it is run by another user")
    return connection


def _connected(address: str | bytes, timeout: float) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(timeout)
    try:
        connection.connect(address)
    except OSError:
        connection.close()
        raise
    return connection


def _peer_user(connection: socket.socket) -> int:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return int(_CREDENTIALS.unpack(credentials)[1])
