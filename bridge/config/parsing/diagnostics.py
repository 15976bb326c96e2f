"""Mistakes in a site's files, collected so that the user sees them all at once."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple

from bridge.model import UserError

_MAX_SUGGESTIONS = 100  # each one compares a name with every candidate


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


class Finding(NamedTuple):
    place: Place
    message: str
    warning: bool = False

    def __str__(self) -> str:
        return f"{self.place}: {'warning: ' * self.warning}{self.message}"


class SiteError(UserError):
    def __init__(self, findings: list[Finding]) -> None:
        super().__init__("\n".join(map(str, findings)))
        self.findings = findings


class Report:
    def __init__(self) -> None:
        self.errors = 0
        """Counts repeats too, so that a caller can tell whether its own step went wrong."""
        self._findings: set[Finding] = set()
        self._suggestions = 0

    def error(self, place: Place, message: str) -> None:
        self.errors += 1
        self._findings.add(Finding(place, message))

    def warn(self, place: Place, message: str) -> None:
        self._findings.add(Finding(place, message, warning=True))

    def nearest(self, name: str, candidates: Iterable[str]) -> str:
        """The end of a message about an unknown name: the nearest right one, if there is one."""
        self._suggestions += 1
        if self._suggestions > _MAX_SUGGESTIONS:
            return ""
        close = difflib.get_close_matches(name[:80].lower(), list(candidates), n=1)
        return f"; did you mean {close[0]}?" if close else ""

    def findings(self) -> list[Finding]:
        return sorted(self._findings)


def quoted(text: str) -> str:
    """A user's text, short and on one line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
