"""Saves a file that a command has made, without ever losing an earlier one."""

import itertools
import os
import shutil
from pathlib import Path

from bridge.cli.console import remark
from bridge.model import UserError


def save(path: Path, text: str) -> None:
    """Write the file whole or not at all. An earlier one is kept as `NAME.1`, and so on."""
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        if path.exists() and not path.is_file():
            path.write_text(text, "utf-8")
            return
        try:
            partial.write_text(text, "utf-8")
            if target.exists():
                shutil.copymode(target, partial)
                remark(f"The earlier {path} is kept as {_keep_a_copy(target).name}.")
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from error


def _keep_a_copy(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.{number}") for number in itertools.count(1))
    copy = next(name for name in names if not os.path.lexists(name))
    shutil.copy2(path, copy)
    return copy
