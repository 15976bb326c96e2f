"""Mistakes in a site's files, collected so that the user sees them all at once, and each once."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from bridge.config.parsing.inputs import Inputs
from bridge.config.parsing.source_lines import safe_to_show
from bridge.model import UserError

_MAX_SUGGESTIONS = 100
"""Each suggestion compares a name with every candidate, so their number is limited."""
_CLOSE_ENOUGH = 0.7
_MAX_QUOTED_CHARACTERS = 60
_MAX_LINES_LISTED = 8
_JOIN_FROM_ROWS = 2
_JOIN_FROM_LINES = 4
"""Up to three like mistakes in a YAML file are told one by one, each with its line."""

_NUMBER = re.compile(r"-?[0-9][0-9.,]*")
_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")
_SUGGESTION = re.compile(r"; did you mean .*\?")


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
    detail: str = ""
    """Further lines to print: the line that is wrong, or a block to paste."""

    @property
    def headline(self) -> str:
        label = "warning: " if self.warning else ""
        return f"{self.place}: {label}{self.message}"

    def __str__(self) -> str:
        return f"{self.headline}\n{self.detail}" if self.detail else self.headline


class SiteError(UserError):
    """A site cannot be used. `findings` has all of its errors and warnings."""

    def __init__(self, findings: list[Finding]) -> None:
        super().__init__("\n".join(map(str, findings)))
        self.findings = findings


class Report:
    """Collects the findings of one attempt to load a site.

    Findings in one file are joined into one message if they are of one kind, which is to say that
    their messages differ only in values. A caller whose message also names the point passes a
    `kind` that does not.
    """

    def __init__(self) -> None:
        self.errors = 0
        """This counts repeats too, so that a caller can tell whether its own step went wrong."""
        self.yaml_lines: dict[str, list[str]] = {}
        """The lines of each YAML file that was read."""
        self.point_lists: set[str] = set()
        """The files that have rows rather than lines."""
        self.inputs = Inputs()
        self._kinds: dict[Finding, str] = {}
        self._suggestions = 0

    def error(self, place: Place, message: str, kind: str = "", detail: str = "") -> None:
        self.errors += 1
        self._kinds[Finding(place, message, detail=detail)] = kind or message

    def warn(self, place: Place, message: str, kind: str = "") -> None:
        self._kinds[Finding(place, message, warning=True)] = kind or message

    def nearest(self, name: str, candidates: Iterable[str]) -> str:
        """Return "; did you mean ...?" for the end of a message, or "" if nothing is close."""
        self._suggestions += 1
        if self._suggestions > _MAX_SUGGESTIONS:
            return ""
        by_lower_case = {candidate.lower(): candidate for candidate in candidates}
        close = difflib.get_close_matches(name[:80].lower(), by_lower_case, 1, _CLOSE_ENOUGH)
        return f"; did you mean {by_lower_case[close[0]]}?" if close else ""

    def findings(self) -> list[Finding]:
        groups: dict[tuple[str, bool, str], list[Finding]] = defaultdict(list)
        for finding in sorted(self._kinds):
            file = finding.place.file
            kind = _NUMBER.sub("", _SUGGESTION.sub("", self._kinds[finding]))
            if file in self.point_lists:
                kind = _QUOTED.sub("", kind)
            groups[file, finding.warning, kind].append(finding)
        joined = (finding for group in groups.values() for finding in self._joined(group))
        return sorted(map(self._with_its_line, joined))

    def _joined(self, group: list[Finding]) -> list[Finding]:
        first = group[0]
        lines = list(dict.fromkeys(finding.place.line for finding in group))
        in_list = first.place.file in self.point_lists
        if len(lines) < (_JOIN_FROM_ROWS if in_list else _JOIN_FROM_LINES):
            return group
        noun = "row" if in_list else "line"
        others = [str(line) for line in lines[1:]]
        if len(others) == 1:
            also = f"likewise in {noun} {others[0]}"
        else:
            also = f"likewise in {len(others):,} more {noun}s: {some_of(others)}"
        # Other rows may be wrong in another way, so the values that they hold are named too.
        quotes = (_QUOTED.search(finding.message) for finding in group)
        values = list(dict.fromkeys(quote[0] for quote in quotes if quote))
        if len(values) > 1:
            also += f"; with {some_of(values[1:])}"
        return [first._replace(message=f"{first.message} ({also})")]

    def _with_its_line(self, finding: Finding) -> Finding:
        if finding.warning or finding.detail:
            return finding
        file, number = finding.place
        line = safe_to_show(self.yaml_lines.get(file, []), number)
        return finding._replace(detail=f"{number:6} | {line}") if line else finding


def quoted(text: str) -> str:
    """Quote a user's text for a message, cut short and on one line."""
    if len(text) > _MAX_QUOTED_CHARACTERS:
        text = text[: _MAX_QUOTED_CHARACTERS - 3] + "..."
    return repr(text)


def some_of(items: list[str]) -> str:
    """List the first few items for a message."""
    if len(items) > _MAX_LINES_LISTED:
        items = [*items[:_MAX_LINES_LISTED], "..."]
    return ", ".join(items)
