"""What the commissioning commands share in how they speak and end."""

import sys
from enum import IntEnum

import typer

from bridge.model import Duration, UserError, Value

_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160))}
_CENTURY_S = 3.2e9  # stands for `never`, as JSON has no infinity


class Exit(IntEnum):
    """Beside 0, 1 for a mistake, and 2 for a command line that cannot be parsed."""

    NO_RESULT = 3
    UNCERTAIN = 4


def tame(text: str) -> str:
    """Text from a device or from someone else's capture must not steer the terminal."""
    return text.translate(_CONTROLS)


def remark(text: str) -> None:
    """On stderr, so that stdout holds the result alone."""
    sys.stdout.flush()
    typer.echo(tame(text), err=True)


def quantity(value: Value, unit: str | None) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f'"{value}"' if isinstance(value, str) else f"{value} {unit or ''}".strip()


def seconds(option: str, text: str | None) -> float | None:
    try:
        return None if text is None else min(float(Duration.parse(text)), _CENTURY_S)
    except ValueError as error:
        raise UserError(f"{option}: {error}; not {text!r}") from None


def typed(argument: str) -> str:
    """An argument whose bytes are not UTF-8 cannot be sent on as it is."""
    return argument.encode(errors="replace").decode()
