"""Errors that cross the adapter contract."""


class UserError(Exception):
    """Something the user can put right. It is shown as one message, without a traceback."""


class UnknownSource(UserError):
    """A point names a source that its device lacks. The message says what the device has."""


def first_error(error: BaseException) -> BaseException:
    """Take the first error out of the groups that task groups have put around it."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error
