"""Modbus exception codes."""

from bridge.core.writes.write_result import Cause, Result
from bridge.model import Outcome

ILLEGAL_FUNCTION = 0x01
ILLEGAL_ADDRESS = 0x02
ILLEGAL_VALUE = 0x03
DEVICE_FAILURE = 0x04
BUSY = 0x06
NO_PATH = 0x0A
NO_RESPONSE = 0x0B
ALL = (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, BUSY, NO_PATH, NO_RESPONSE)

_BY_CAUSE = {
    Cause.FORBIDDEN: ILLEGAL_FUNCTION,
    Cause.NOT_WRITABLE: ILLEGAL_ADDRESS,
    Cause.BAD_VALUE: ILLEGAL_VALUE,
    Cause.EXPIRED: ILLEGAL_VALUE,
    Cause.BUSY: BUSY,
    Cause.PORT_DOWN: NO_PATH,
}
_BY_OUTCOME = {
    Outcome.REJECTED: ILLEGAL_VALUE,
    Outcome.REFUSED: DEVICE_FAILURE,
    Outcome.FAILED: NO_RESPONSE,
}


class Refusal(Exception):
    """The request is answered with this exception code."""

    def __init__(self, code: int) -> None:
        self.code = code


def for_result(result: Result) -> int:
    return _BY_CAUSE[result.cause] if result.cause else _BY_OUTCOME[result.outcome]
