"""Opening a TCP port, with errors in the user's words."""

import errno
import socket

from bridge.config.settings.types import Listen
from bridge.model import UserError

BACKLOG = 128


def listen_on(address: Listen, what: str) -> socket.socket:
    """Open a listening socket. Raises a `UserError` whose text begins with `what`."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        family, *_, place = found[0]
        dual = family == socket.AF_INET6 and address.host == "::"
        return socket.create_server(place, family=family, backlog=BACKLOG, dualstack_ipv6=dual)
    except (OSError, ValueError) as error:
        reasons: dict[int | None, str] = {
            errno.EADDRINUSE: "the port is taken by another program",
            errno.EADDRNOTAVAIL: "this machine has no such address",
            errno.EACCES: "ports below 1024 need root or CAP_NET_BIND_SERVICE",
        }
        reason = reasons.get(getattr(error, "errno", None), str(error))
        raise UserError(f"{what}: cannot listen on {address}: {reason}") from error
