"""Mistakes in a site's files, collected so that the user sees them all at once."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple

from bridge.model import UserError

_MAX_SUGGESTIONS = 100
"""Each suggestion compares a name with every candidate, so their number is limited."""
_MAX_QUOTED_CHARACTERS = 60


class Place(NamedTuple):
    """A line of a file, or a row of a point list. The first is 1."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


class Finding(NamedTuple):
    """One error or warning."""

    place: Place
    message: str
    warning: bool = False

    def __str__(self) -> str:
        if self.warning:
            return f"{self.place}: warning: {self.message}"
        return f"{self.place}: {self.message}"


class SiteError(UserError):
    """A site cannot be used. `findings` has all of its errors and warnings."""

    def __init__(self, findings: list[Finding]) -> None:
        super().__init__("\n".join(map(str, findings)))
        self.findings = findings


class Report:
    """Collects the findings of one attempt to load a site."""

    def __init__(self) -> None:
        self.errors = 0
        """This counts repeats too, so that a caller can tell whether its own step went wrong."""
        self._findings: set[Finding] = set()
        self._suggestions = 0

    def error(self, place: Place, message: str) -> None:
        self.errors += 1
        self._findings.add(Finding(place, message))

    def warn(self, place: Place, message: str) -> None:
        self._findings.add(Finding(place, message, warning=True))

    def nearest(self, name: str, candidates: Iterable[str]) -> str:
        """Return "; did you mean ...?" for the end of a message, or "" if nothing is close."""
        self._suggestions += 1
        if self._suggestions > _MAX_SUGGESTIONS:
            return ""
        close = difflib.get_close_matches(name[:80].lower(), list(candidates), n=1)
        return f"; did you mean {close[0]}?" if close else ""

    def findings(self) -> list[Finding]:
        return sorted(self._findings)


def quoted(text: str) -> str:
    """Quote a user's text for a message, cut short and on one line."""
    if len(text) > _MAX_QUOTED_CHARACTERS:
        text = text[: _MAX_QUOTED_CHARACTERS - 3] + "..."
    return repr(text)
