"""Saves a file that a command has made, without ever losing an earlier one."""

import itertools
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bridge.cli.console import remark
from bridge.model import UserError


@contextmanager
def writing(output: Path | None) -> Iterator[BinaryIO]:
    """Write a file whole or not at all. Without a path, this gives standard output."""
    try:
        if output is None:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif output.exists() and not output.is_file():
            with output.open("wb") as file:
                yield file
        else:
            target = output.resolve()
            partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
            try:
                with partial.open("wb") as file:
                    if target.exists():
                        shutil.copymode(target, partial)
                    yield file
                partial.replace(target)
            finally:
                partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise  # The reader has had enough, as `head` has. Typer then ends quietly.
    except OSError as error:
        raise UserError(f"cannot write {output or 'the output'}: {error.strerror}") from error


def save(path: Path | None, text: str) -> None:
    """Write a site file. An earlier one is kept as `NAME.1`, and so on."""
    with writing(path) as file:
        file.write(text.encode())
        if path and path.is_file() and path.stat().st_size:
            remark(f"The earlier {path} is kept as {_keep_a_copy(path).name}.")


def _keep_a_copy(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.{number}") for number in itertools.count(1))
    copy = next(name for name in names if not os.path.lexists(name))
    shutil.copy2(path, copy)
    return copy
