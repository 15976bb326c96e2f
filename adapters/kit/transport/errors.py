"""What can go wrong on a line. No error of pyserial or termios gets past these."""

from bridge.model import UserError


class LineError(UserError):
    """The base of every error that a `Line` raises."""


class PortError(LineError):
    """The port cannot be opened, or has gone. Let it rise: the kit reopens the port."""


class EchoError(LineError):
    """The line did not give back what was sent: a collision, or no echo at all."""


class TooLate(LineError):
    """The deadline had passed, so nothing was sent."""


class OtherMaster(LineError):
    """A command has listened to the line, found it in use, and sent nothing."""

    def __init__(self, port: str) -> None:
        super().__init__(
            f"another master seems to be using {port}, so nothing was sent. Stop that master "
            "first. If what was heard is only noise, give --force"
        )
